"""`solve_care_low_rank` and its steps."""

from ..._stored import old_names

__getattr__ = old_names(__name__)
