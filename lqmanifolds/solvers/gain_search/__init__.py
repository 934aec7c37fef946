"""The search behind `lqr` and `stabilize`: starts, continuation, descent and diagnosis."""
