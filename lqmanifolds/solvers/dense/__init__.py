"""The parts of `solve_care`, `solve_dare` and `solve_nme`: scale, solve, refine, verify."""
