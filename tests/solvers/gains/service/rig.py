"""A crane, and a fine simulation of a continuous plant under a digital controller."""

import control
import numpy as np
import scipy.linalg

Q, R = 1 / np.array([0.5, 1, 0.05, 0.5]) ** 2, 1 / 50**2
W, V = np.array([1e-4, 0.1, 1e-4, 0.02]), np.array([1e-4, 1e-5])
NAMES = {
    "states": ["position", "speed", "angle", "rate"],
    "inputs": ["force"],
    "outputs": ["position", "angle"],
}


def crane(rope=2.0, **names):
    acceleration = np.array([0, -0.5, 19.62, 0])
    A = [[0, 1, 0, 0], acceleration, [0, 0, 0, 1], -np.add(acceleration, [0, 0, 9.81, 0]) / rope]
    return control.ss(A, [[0], [0.1], [0], [-0.1 / rope]], np.eye(4)[::2], 0, **names)


def simulated(system, controller, x0, periods, delay, r=(), steps=10):
    """Times, states and acting inputs, at `steps` times in a period. `delay` is whole steps."""
    (n, m), step = system.B.shape, controller.dt / steps
    motion = scipy.linalg.expm(step * np.pad(np.hstack([system.A, system.B]), ((0, m), (0, 0))))
    x, own, waiting = np.array(x0, float), np.zeros(controller.order), round(delay / step)
    states, inputs = [], [np.zeros(m)] * waiting
    for k in range(periods * steps):
        if k % steps == 0:
            y = np.append(system.C @ x + (system.D @ inputs[k] if waiting else 0), r)
            inputs += [-controller.C @ own - controller.D @ y] * steps
            own = controller.A @ own + controller.B @ y
        states.append(x)
        x = motion[:n] @ np.append(x, inputs[k])
    return step * np.arange(len(states)), np.array(states), np.array(inputs[: len(states)])
