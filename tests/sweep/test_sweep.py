"""A sample of the long sweep, and the oracle against closed forms."""

import numpy as np
import pytest

from tests.sweep.cases import PAIRS, Case
from tests.sweep.checks import check
from tests.sweep.oracle import Loop
from tests.sweep.plants import Model

# Modes that rounding puts just inside the boundary, gives a trace of motion or of noise, or leaves
# with a trace of themselves after one sample. A plant so stiff that its residuals stay large.
RARE = {
    1938: ("lqg", ("list", "no direct")),
    1950: ("lqg", ("singular W", "no direct")),
    2172: ("lqg", ("leave", "list")),
    2592: ("lqg", ("list", "exact sensor")),
    3093: ("lqg", ("leave", "exact sensor")),
    4770: ("lqg", ("order", "direct")),
}


@pytest.mark.parametrize("seed", range(100), ids=lambda seed: f"{seed}: {Case.drawn(seed).name}")
def test_a_pair_of_options(seed):
    check(seed)


@pytest.mark.parametrize("seed", RARE)
def test_a_rare_case(seed):
    check(seed, RARE[seed])


def test_the_seeds_walk_through_every_pair_in_both_time_domains():
    assert len({Case.pair(seed) for seed in range(2 * len(PAIRS))}) == 2 * len(PAIRS)


@pytest.mark.parametrize(
    ("dt", "in_noise", "rate", "cost"),
    [
        (0, False, 0, 3 / 2 / 0.5),
        (0, False, 0.25, 3 / 2 / 0.25),
        (0, False, 1, np.inf),
        (0, True, 0, np.inf),
        (1, False, 0, 3 / 0.75),
        (1, True, 0, 3 * 2 / 0.75 + 2),
        (1, True, np.log(1.5), 3 * 2 * 2.25 / (1 - 0.75**2) + 2),
    ],
)
def test_the_oracle_on_a_scalar_loop(dt, in_noise, rate, cost):
    """The gain 1 puts the pole at -0.5, and with R = 2 the stage weight is 3."""
    x = Model(*np.reshape([0.5, 1, 1, 0, 1, 2, 0, 1, 1, 0], (-1, 1, 1)), dt)
    gain = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.eye(1)
    assert Loop(x, gain, in_noise).cost(rate) == pytest.approx(cost)
