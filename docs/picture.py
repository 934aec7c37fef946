"""Draw the README's picture: python docs/picture.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import lqmanifolds as lqm
from lqmanifolds.optimizers import QRNPO, NewtonStepGradient

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")

pendulums = lqm.examples.pendulum_chain(6)
K = lqm.lqr(pendulums.plant, pendulums.Q, pendulums.R, pattern=pendulums.pattern).K
lqm.plotting.pattern(K, ax=left).set(title="A decentralized gain", aspect="auto")
lqm.plotting.poles(pendulums.plant, K, ax=middle).set_title("Six pendulums under that gain")

example = lqm.examples.two_state_plant()
problem, optimizers = example.problem(), [QRNPO(), NewtonStepGradient()]
runs = lqm.compare(problem, optimizers, initial_point=example.K0, keep_points=True)
lqm.plotting.landscape(problem, (-0.5, 1), (-0.3, 1.7), runs, resolution=200, ax=right)
right.set_title("Paths through the stabilizing set")

figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
