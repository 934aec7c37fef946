"""Plants and equations built from formulas."""
