"""The steps behind `solve_care_low_rank`."""
