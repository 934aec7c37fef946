"""Store what users store, with whichever release is installed: ``python write.py FOLDER``."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

import lqmanifolds as lqm

folder = Path(sys.argv[1])
example = lqm.examples.pendulum_chain(2)
plant, problem = example.plant, example.problem()
design = lqm.lqr(plant, 1, 1, pattern=example.pattern)
start = 2 * design.K
refusing = lqm.optimizers.RankOneSubspaceDescent()
objects = {
    "plant": plant,
    "sampled plant": lqm.Plant([[1, 0.1], [0, 1]], [0, 0.1], [[1, 0.5]], 0.1),
    "example": example,
    "design": design,
    "sampled design": lqm.lqr([[1, 0.1], [0, 1]], [0, 0.1], 1, 1, dt=0.1),
    "care": lqm.solve_care(plant.A, plant.B, 1, 1),
    "nme": lqm.solve_nme(0.4, 1),
    "low rank": lqm.solve_care_low_rank(-np.diag([1, 2, 3]), np.ones(3), np.ones(3)),
    "result": lqm.optimizers.LBFGS(keep_points=True).run(problem, initial_point=start),
    "comparison": lqm.compare(problem, [lqm.optimizers.QRNPO(), refusing], initial_point=start),
    "trajectory": lqm.optimizers.gradient_flow(problem, start, 0.1),
}
if hasattr(lqm, "lqg"):  # from the second release on
    A, B, C, E = lqm.examples.finite_element_heat(15)
    large, sampled = lqm.Plant(A, B, C, E=E), objects["sampled plant"]
    objects |= {
        "large plant": large,
        "controller design": lqm.lqg(sampled, 1, 1, 1, 1),
        "joint controller design": lqm.lqg([sampled, sampled], 1, 1, 1, 1, order=1),
        "controller problem": lqm.problems.LQGProblem(sampled, 1, 1, 1, 1),
        "path": lqm.sparsify(plant, 1, 1),
        "projected design": lqm.lqr(large, E, 1, method="projection"),
        "projected controller design": lqm.lqg(large, E, 1, 1, 1, order=1, method="projection"),
    }
(folder / "objects.pickle").write_bytes(pickle.dumps(objects, protocol=4))
for suffix in ("mat", "npz"):
    out = folder / f"gain.{suffix}"
    subprocess.run([sys.executable, "-m", "lqmanifolds", "--out", out], check=True)
