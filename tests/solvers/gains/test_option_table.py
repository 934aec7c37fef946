"""The manual's table of options: each pair that it allows is right, and the rest are refused."""

import itertools
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg

import lqmanifolds as lqm
from tests.limit_checks import Judge
from tests.sweep.held import as_controller, cost_of, settled_outputs
from tests.sweep.plants import Model

PAGE = (Path(__file__).parents[3] / "docs/designing-gains.md").read_text("utf-8")
HEAD, _, *ROWS = (
    [cell.strip().replace("`", "") for cell in line.split("|")[1:-1]]
    for line in re.search(r"## Which options combine\n\n(.*?)\n\n", PAGE, re.S)[1].splitlines()
)
FUNCTIONS = HEAD[1:-1]
TABLE = {row[0]: dict(zip(HEAD[1:], row[1:], strict=True)) for row in ROWS}
LEAVE, LIST, PROJECTION = 'marginal="leave"', "A list of plants", 'method="projection"'
PROBES = 'method="probes"'
HELD = {"sample_time", "delay"}  # these take a continuous plant


def excludes(first, second):
    return second in TABLE[first]["Not with"].split(", ")


def pairs(are_allowed):
    for function in FUNCTIONS:
        names = [name for name, row in TABLE.items() if row[function] != "no"]
        for pair in itertools.combinations(names, 2):
            has_no_system = pair == ("D", "E") and function in ("lqg", "stabilize")
            is_one_argument = pair == (PROJECTION, PROBES)
            if excludes(*pair) != are_allowed and not (has_no_system or is_one_argument):
                yield function, pair


def model(names, dt):
    """Two coupled tanks, one of them unstable, behind a valve. Perhaps a total that is not seen."""
    A, B = np.array([[0.2, 0.5, 0], [0.5, -2, 1], [0, 0, -3]]), np.array([[1.0, 0], [0, 0], [0, 2]])
    C, n = np.array([[1.0, 0, 0], [0, 1, 0.5]]), 3 + (LEAVE in names)
    Q, weight = np.diag([2.0, 1, 1, 0][:n]), np.eye(int("integral_action" in names))
    if LEAVE in names:
        A, B, C = np.pad(A, (0, 1)), np.pad(B, ((0, 1), (0, 0))), np.pad(C, ((0, 0), (0, 1)))
        A[3, 1] = 1
    D, Q = np.array([[0.1, 0.2], [0, -0.1]]) * ("D" in names), scipy.linalg.block_diag(Q, weight)
    x = Model(A, B, C, D, Q, np.eye(2), 0 * Q[:, :2], np.eye(n), np.eye(2), np.zeros((n, 2)))
    x = x.sampled(dt) if dt else x
    E = np.diag(np.arange(1.0, n + 1))
    return replace(x, A=E @ x.A, B=E @ x.B, E=E) if "E" in names else x


def channel(x):
    """The matrices of `peak_gain`, with every feedthrough."""
    B1, C1 = np.eye(len(x.A), 2, -1), np.eye(1, len(x.A))
    return B1, C1, np.array([[0.1, 0]]), np.array([[0.2, -0.1]]), np.array([[0, 0.3], [0.1, 0]])


def every_limit(x, inputs=1e3, signal=1e3, at_inputs=1e-3, at_outputs=1e-3, peak=1e3):
    return [
        lqm.limits.input_rms(inputs),
        lqm.limits.signal_rms(np.eye(1, len(x.A), 1), signal),
        lqm.limits.disk_margin(at_inputs),
        lqm.limits.disk_margin(at_outputs, at="outputs"),
        lqm.limits.peak_gain(peak, *channel(x)),
    ]


def assert_true_levels(design, models, options):
    """For a design under `every_limit`."""
    judges = [Judge(x, design, options) for x in models]
    true = [
        np.max([judge.input_rms() for judge in judges], axis=0),
        max(judge.rms([0, 1]) for judge in judges),
        *(min(judge.margin(at) for judge in judges) for at in ("inputs", "outputs")),
        max(judge.peak_gain(*channel(judge.x)) for judge in judges),
    ]
    for level, value in zip(design.limits, true, strict=True):
        assert level.is_met and level.value == pytest.approx(value, rel=1e-6), level
    assert design.disk_margin == pytest.approx(true[2], rel=1e-6)


def call(function, names, dt, **changes):
    """The result, the models and the options of a call with these `names` from the table."""
    x, period = model(names, dt), 0.05
    models = [x, replace(x, B=0.8 * x.B)][: 1 + (LIST in names)]
    mask = np.array([[1, 0, 1], [1, 1, 0]])[:, : 2 + ("integral_action" in names)]
    values = {
        "pattern": {"stations": [([0], [0], 1), ([1], [0, 1], 1)]},
        "basis": {"basis": [mask * np.array([[1], [0]]), np.eye(*mask.shape)]},
        "integral_action": {"integral_action": [[1, 0]]},
        "decay_rate": {"decay_rate": 0.3},
        "discount": {"discount": 0.8},
        "sample_time": {"sample_time": period},
        "delay": {
            "sample_time": period,
            "delay": (0.6 if function == "sparsify" else 1.25) * period,
        },
        "track": {"track": [[1, 0]]},
        "limits": {"limits": every_limit(x)},
        LEAVE: {"marginal": "leave"},
        PROJECTION: {"method": "projection"},
        PROBES: {"method": "probes"},
    }
    values["pattern"] = values["pattern"] if function == "lqg" else {"pattern": mask}
    options = {key: value for name in names for key, value in values.get(name, {}).items()}
    options |= changes
    systems = [
        SimpleNamespace(**vars(x)) if "D" in names else lqm.Plant(x.A, x.B, x.C, dt, E=x.E)
        for x in models
    ]
    arguments, more = [systems if LIST in names else systems[0]], {"output_feedback": True}
    if {"D", "E"} <= set(names):
        arguments, more = [x.A, x.B], {"C": x.C, "D": x.D, "E": x.E, "dt": dt}
    if function == "lqg":
        arguments += [x.Q, x.R, x.W, x.V]
        more = {} if "pattern" in names else {"order": 1}
    elif function != "stabilize":
        arguments += [x.Q, x.R]
    return getattr(lqm, function)(*arguments, **more | {"starts": 2} | options), models, options


@pytest.mark.parametrize(
    ("function", "pair", "dt"),
    [(*x, dt) for x in pairs(are_allowed=True) for dt in ([0] if HELD & {*x[1]} else [0, 0.25])],
    ids=str,
)
def test_a_pair_that_combines(function, pair, dt):
    result, models, options = call(function, pair, dt)
    design = result.at(result.counts[0] - 1) if function == "sparsify" else result
    H, left = np.reshape(options.get("integral_action", []), (-1, 2)), int(LEAVE in pair)
    if "limits" in pair:
        assert_true_levels(design, models, options)
    if function == "lqg":
        controller = [getattr(design.controller, name) for name in "ABCD"]
    else:
        K = getattr(design, "K", design)
        K = K.toarray() if function == "stabilize" and PROBES in pair else K
        controller = as_controller(K, H, models[0].dt, options.get("sample_time"))
        models = [replace(x, W=np.eye(len(x.Q))) for x in models]
        assert not (K[:, : 2 + len(H)] * (1 - options.get("pattern", 1))).any()

    def cost(factor=1, weighted=True):
        scaled = [*controller[:2], factor * controller[2], factor * controller[3]]
        return np.mean(
            [cost_of(x, scaled, function == "lqg", options, left, weighted) for x in models]
        )

    least = cost()
    assert least < np.inf
    if function != "stabilize":
        plain = cost(weighted=False) if "decay_rate" in options else least
        assert design.converged and np.all(np.equal(design.modes_left, left))
        assert design.lower_bound <= design.cost == pytest.approx(plain, rel=1e-6)
        assert least < min(cost(0.99), cost(1.01))
    if function != "stabilize" and {"track", "integral_action"} & set(pair):
        assert settled_outputs(models[0], design.servo, options, left)[0] == pytest.approx(1)


@pytest.mark.parametrize(("function", "pair"), list(pairs(are_allowed=False)), ids=str)
def test_a_pair_that_is_refused(function, pair):
    assert excludes(*reversed(pair))
    with pytest.raises(lqm.InputError, match=r"cannot be combined|got both"):
        call(function, pair, 0)


@pytest.mark.parametrize(
    ("function", "name"), [(f, x) for f in FUNCTIONS for x in TABLE if TABLE[x][f] == "no"]
)
def test_an_option_that_a_function_lacks(function, name):
    with pytest.raises(
        (TypeError, lqm.InputError), match=r"unexpected keyword|one plant|method must"
    ):
        call(function, [name], 0)


@pytest.mark.parametrize("solver", [lqm.lqr, lqm.sparsify])
def test_a_pattern_through_a_feedthrough_does_not_end_at_an_infinite_gain(solver):
    A, eye = [[1, 0.3], [0.3, -1]], np.eye(2)
    result = solver(A, eye, 1, 1, C=eye, D=2 * eye, pattern=eye)
    design = result.at(2) if solver is lqm.sparsify else result
    inner = lqm.lqr(A, eye, 1, 1, pattern=eye)  # a diagonal D keeps the pattern
    assert design.cost == pytest.approx(inner.cost, rel=1e-9)
    assert pytest.approx(np.linalg.solve(eye - 2 * inner.K, inner.K), rel=1e-3) == design.K


@pytest.mark.parametrize("dt", [0, 1])
def test_a_discounted_load_need_not_be_cancelled_by_a_controller(dt):
    lag = lqm.Plant(np.array([[-0.5, 1], [0, 0]]) + dt * np.eye(2), [1, 0], [1, 0], dt)
    weights = {"Q": [10, 1], "R": 1, "W": 1, "V": 1, "N": [0, 1], "order": 1, "discount": 0.8}
    left = lqm.lqg(lag, **weights, marginal="leave")
    assert left.modes_left == 0 and left.cost == pytest.approx(lqm.lqg(lag, **weights).cost)
