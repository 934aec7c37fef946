"""Designs within limits, judged from the manual's definitions."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse

import lqmanifolds as lqm
from lqmanifolds.limits import disk_margin, input_rms, peak_gain, signal_rms
from lqmanifolds.optimizers import BFGS, LBFGS, AugmentedLagrangian, Interrupted, Status
from tests.limit_checks import Judge, norm_of
from tests.solvers.gains.service import rig
from tests.solvers.gains.test_option_table import LEAVE, LIST, assert_true_levels, call, every_limit
from tests.solvers.gains.test_option_table import model as tanks
from tests.sweep.plants import Model, laplacian

DOYLE = (
    lqm.Plant([[1, 1], [0, 1]], [0, 1], [1, 0]),
    60 * np.ones((2, 2)),
    1,
    60 * np.ones((2, 2)),
    1,
)
PENDULUMS = lqm.examples.pendulum_chain(2)


def model_of(A, B, C, Q, R, W, V):
    (n, m), p = np.shape(B), len(C)
    Q, R, W, V = (
        np.eye(k) * M if np.ndim(M) < 2 else M
        for M, k in zip((Q, R, W, V), (n, m, n, p), strict=True)
    )
    return Model(A, B, C, np.zeros((p, m)), Q, R, np.zeros((n, m)), W, V, np.zeros((n, p)))


def test_an_integrator_in_closed_form():
    """``J = (1/k + k)/2`` and ``RMS² = k/2``."""
    design = lqm.lqr(0, 1, 1, 1, limits=[input_rms(0.5)])
    (level,) = design.limits
    assert design.status is Status.SOLVED_DIRECTLY and design.K.item() == pytest.approx(0.5, 1e-5)
    assert design.lower_bound == pytest.approx(1.25, 1e-9) and design.cost >= design.lower_bound
    assert level.value <= level.bound == 0.5 and level.price == pytest.approx(1.2, rel=1e-4)
    assert "limit         input RMS 0.5, with the bound 0.5 and the price 1.2" in repr(design)


def test_limits_with_room_to_spare_change_nothing():
    plain, design = (lqm.lqg(*DOYLE, limits=x) for x in ((), [input_rms(1e4), disk_margin(1e-3)]))
    assert np.array_equal(design.controller.A, plain.controller.A) and plain.limits == ()
    assert np.array_equal(design.K, plain.K) and all(x.price == 0 for x in design.limits)


@pytest.mark.parametrize("in_noise", [False, True])
@pytest.mark.parametrize("timing", [{}, {"dt": 0.25}, {"sample_time": 0.1, "delay": 0.13}], ids=str)
def test_the_dual_is_exact_and_its_prices_are_slopes(in_noise, timing):
    x, options = tanks([], timing.get("dt", 0)), {k: v for k, v in timing.items() if k != "dt"}

    def designed(inputs, signal):
        limits = [input_rms(inputs), signal_rms([0, 0, 1], signal)]
        if in_noise:
            return lqm.lqg(
                lqm.Plant(x.A, x.B, x.C, x.dt), x.Q, x.R, x.W, x.V, limits=limits, **options
            )
        return lqm.lqr(x.A, x.B, x.Q, x.R, dt=x.dt, limits=limits, **options)

    inputs, signal = (level.value for level in designed(np.inf, np.inf).limits)
    inputs, signal = inputs * [0.85, 10], 0.997 * signal
    design, looser = designed(inputs, signal), designed(inputs * [1.001, 1], signal)
    seen = x if in_noise else model_of(x.A, x.B, np.eye(3), x.Q, x.R, 1, 1)
    judge = Judge(Model(**vars(seen) | {"dt": x.dt}), design, options)
    assert (
        judge.input_rms()[0] == pytest.approx(inputs[0], 1e-5)
        and (judge.input_rms() <= inputs).all()
    )
    assert (1 - 1e-5) * signal <= judge.rms([0, 0, 1]) <= signal
    assert design.status is Status.SOLVED_DIRECTLY and (design.K is not None)
    assert design.lower_bound <= design.cost <= (1 + 1e-5) * design.lower_bound
    saved = np.log(design.cost / looser.cost) / np.log(1.001)
    assert design.limits[0].price == pytest.approx([saved, 0], rel=2e-2)


def test_a_structure_beside_slsqp_and_its_raised_bound():
    plant, pattern = PENDULUMS.plant, PENDULUMS.pattern.astype(bool)
    plain = lqm.lqr(plant, 100, 1, pattern=pattern, limits=[input_rms(np.inf)])
    bounds = plain.limits[0].value * [0.95, 1.2]
    design, free = (
        lqm.lqr(plant, 100, 1, pattern=x, limits=input_rms(bounds)) for x in (pattern, None)
    )

    def squares(entries):
        K = np.zeros(pattern.shape)
        K[pattern] = entries
        Y = scipy.linalg.solve_continuous_lyapunov(plant.A - plant.B @ K, -np.eye(4))
        return 100 * np.trace(Y), *np.diag(K @ Y @ K.T)

    room = {"type": "ineq", "fun": lambda k: bounds**2 - squares(k)[1:]}
    peer = scipy.optimize.minimize(
        lambda k: sum(squares(k)), plain.K[pattern], constraints=room, tol=1e-10
    )
    assert design.cost == pytest.approx(peer.fun, rel=1e-5) and design.converged
    assert (squares(design.K[pattern])[1:] <= bounds**2).all()
    assert plain.lower_bound < design.lower_bound == pytest.approx(free.cost, rel=1e-5)


@pytest.mark.parametrize(
    ("function", "names", "dt", "limit"),
    [
        ("lqr", ("pattern", "D", "integral_action", "delay"), 0, "at_inputs"),
        ("lqr", ("basis", "E", "decay_rate"), 0.25, "peak"),
        ("lqr", ("D", LEAVE), 0, "at_outputs"),
        ("lqr", (LIST, "sample_time", "track"), 0, "signal"),
        ("lqg", ("pattern", "integral_action"), 0, "at_outputs"),
        ("lqg", ("D", LIST, LEAVE), 0.25, "inputs"),
        ("lqg", ("sample_time", "decay_rate", "D"), 0, "peak"),
    ],
    ids=str,
)
def test_a_limit_that_binds_among_other_options(function, names, dt, limit):
    plain, models, _ = call(function, (*names, "limits"), dt, starts=1)
    index = ["inputs", "signal", "at_inputs", "at_outputs", "peak"].index(limit)
    bound = np.max(plain.limits[index].value) * (1.03 if limit.startswith("at") else 0.97)
    limits = every_limit(models[0], **{limit: bound})
    design, _, options = call(function, names, dt, limits=limits, starts=1)
    assert_true_levels(design, models, options)
    assert design.converged and design.lower_bound <= design.cost < 1.3 * plain.cost
    assert np.max(design.limits[index].value) == pytest.approx(bound, rel=1e-4)
    assert [np.any(x.price) for x in design.limits] == [i == index for i in range(5)]


def test_doyles_example_is_repaired_whatever_its_coordinates():
    plant, Q, R, W, _ = DOYLE
    T = np.array([[1e3, 2e3], [0, 1e-2]])
    U = np.linalg.inv(T)
    skewed = (
        lqm.Plant(T @ plant.A @ U, T @ plant.B, 50 * plant.C @ U),
        U.T @ Q @ U,
        R,
        T @ W @ T.T,
        2500,
    )
    design, other = (lqm.lqg(*x, limits=[disk_margin(gain_db=2)]) for x in (DOYLE, skewed))
    assert lqm.lqg(*DOYLE).disk_margin.gain_db < 0.1 and design.K is design.estimator is None
    assert other.cost == pytest.approx(design.cost, rel=1e-5)
    loop = control.ss(plant.A, plant.B, plant.C, 0) * design.controller.to_control()
    _, gain, phase = control.disk_margins(loop, np.geomspace(1e-3, 1e3, 3000))
    assert (gain, phase) == pytest.approx((2, design.disk_margin.phase_deg), rel=1e-4) and gain >= 2
    looser = lqm.lqg(
        *DOYLE, limits=[disk_margin(design.limits[0].bound / 1.01)], controller0=design
    )
    assert design.limits[0].price == pytest.approx(100 * (1 - looser.cost / design.cost), rel=0.03)


def test_the_crane_within_a_force_and_a_margin_for_every_rope():
    cranes, options = [rig.crane(rope) for rope in (0.5, 2, 8)], {"sample_time": 0.05}
    limits = [input_rms(22), disk_margin(gain_db=6)]
    design = lqm.lqg(
        cranes, rig.Q, rig.R, rig.W, rig.V, order=2, limits=limits, starts=1, **options
    )
    controller = design.controller.to_control()
    assert design.converged and controller.nstates == 2 and all(x.price > 0 for x in design.limits)
    forces = []
    for crane in cranes:
        sampled, v = control.c2d(crane, 0.05), np.sqrt(rig.V / 0.05)
        loop = controller * sampled
        assert control.disk_margins(loop, np.geomspace(1e-2, np.pi / 0.05001, 1000))[1] >= 6
        # The force is held, so its RMS is that of its samples. Van Loan's formula gives the noise.
        E = scipy.linalg.expm(
            0.05 * np.block([[-crane.A, np.diag(rig.W)], [0 * crane.A, crane.A.T]])
        )
        on_w = np.pad(np.linalg.cholesky(E[4:, 4:].T @ E[:4, 4:]), ((0, 2), (0, 0)))
        A = control.feedback(sampled, controller).A
        on_v = np.vstack([-sampled.B @ controller.D, controller.B]) * v
        B, C = np.hstack([on_w, on_v]), np.hstack([controller.D @ crane.C, controller.C])
        D = np.hstack([np.zeros((1, 4)), controller.D * v])
        forces.append(control.norm(control.ss(A, B, C, D, 0.05), 2))
    assert 21.999 < max(forces) <= 22


def test_a_consensus_network_whose_mean_is_left():
    L, B = laplacian(4), np.eye(4)[:, [0, 3]]
    options = {"marginal": "leave", "C": np.diff(np.eye(4), axis=0)}
    plain = lqm.lqr(-L, B, 100 * L, 1, limits=[input_rms(np.inf)], **options)
    limits = [
        input_rms(0.5 * plain.limits[0].value),
        signal_rms(np.ones(4), np.inf),
        disk_margin(1),
    ]
    design = lqm.lqr(-L, B, 100 * L, 1, limits=limits, starts=1, **options)
    judge = Judge(model_of(-L, B, options["C"], 100 * L, 1, 1, 1), design, options)
    assert design.limits[0].value == pytest.approx(judge.input_rms(), rel=1e-6)
    assert design.limits[1].value == np.inf and design.modes_left == 1
    assert design.disk_margin == pytest.approx(judge.margin(), rel=1e-5)
    with pytest.raises(lqm.InputError, match="sees a mode that is left"):
        lqm.lqr(-L, B, L, 1, limits=[signal_rms([1, 0, 0, 0], 1)], **options)


@pytest.mark.parametrize(
    ("A", "B", "bounds", "pattern"),
    [
        (1, 1, 1.4, None),  # stabilizing takes an RMS of √2
        (np.diag([1, -1]), [1, 1], 1.4, [1, 0]),
        (np.diag([1, 2]), np.eye(2), [1.4, np.inf], None),
    ],
)
def test_an_rms_below_the_least_that_stabilizes_is_proven_so(A, B, bounds, pattern):
    with pytest.raises(lqm.LimitsError, match=r"No design meets.*input RMS \[?1\.41") as failure:
        lqm.lqr(A, B, 1, 1, pattern=pattern, limits=[input_rms(bounds)])
    error = pickle.loads(pickle.dumps(failure.value))
    assert error.proven and not error.design.converged and "misses the bound" in repr(error.design)
    assert error.design.limits[0].value[0] == pytest.approx(np.sqrt(2), rel=2e-3)


def test_a_margin_out_of_reach_says_what_was_reached():
    """``x⁺ = 2x + u`` is stable for gains from 1 to 3, so α is at most ``4 - 2√3``."""
    with pytest.raises(lqm.LimitsError, match="one may still exist") as failure:
        lqm.lqr(2, 1, 1, 1, dt=1, limits=[disk_margin(0.6)], starts=1)
    reached = failure.value.design.limits[0].value
    assert not failure.value.proven and 0.49 < reached <= 4 - 2 * np.sqrt(3)


@pytest.mark.parametrize("structure", [{}, {"pattern": [1, 1, 0]}], ids=str)
def test_a_limit_on_a_position_that_the_cost_ignores(structure):
    """Without the limit, the cost is least where the position never returns."""
    A, B = [[0, 1, 0], [0, -1, 1], [0, 0, -2]], [0, 0, 1]
    design = lqm.lqr(A, B, [0, 1, 0], 1, limits=[signal_rms([1, 0, 0], 2)], **structure)
    (level,) = design.limits
    weighted = lqm.lqr(A, B, [level.price[0] * design.cost / 8, 1, 0], 1, **structure)
    assert design.converged and level.value == pytest.approx(2, rel=1e-5)
    assert pytest.approx(weighted.K, rel=1e-3) == design.K


@pytest.mark.filterwarnings("ignore:The limits have multiplied")
@pytest.mark.parametrize("Q", [0, 1e-8])
def test_the_least_effort_that_meets_a_limit(Q):
    """Without the limit next to nothing is fed back. ``1/(s + 1 + k)`` needs ``k = 1`` for 0.5."""
    design = lqm.lqr(-1, 1, Q, 1, limits=[peak_gain(0.5, 1, 1)], starts=1)
    assert design.converged and design.cost == pytest.approx(0.25, rel=1e-4)
    assert design.limits[0].price == pytest.approx(3, rel=1e-2)
    noisy = lqm.lqg(lqm.Plant(-1, 1, 1), Q, 1, 1, 0.01, limits=[peak_gain(0.4, 1, 1)], starts=1)
    assert noisy.converged and noisy.cost == pytest.approx(0.4008, rel=1e-3)
    local = lqm.lqr(
        -np.eye(2), np.eye(2), Q, 1, pattern=np.eye(2), limits=[signal_rms([1, 0], 0.3)]
    )
    assert local.cost == pytest.approx(0.09 * (1 / 0.18 - 1) ** 2, rel=1e-4)


def test_a_proof_covers_the_direct_term_that_a_design_lacks():
    call = {"plant": lqm.Plant(2, 1, 1, 1), "Q": 1, "R": 1, "W": 1, "V": 0.01, "starts": 1}
    assert lqm.lqg(**call, limits=[input_rms(2.5)]).converged
    with pytest.raises(lqm.LimitsError, match="one may still exist"):
        lqm.lqg(**call, limits=[input_rms(2.5)], direct=False)


def test_a_huge_bound_is_none():
    A, B, position = [[0, 1], [0, 0]], [0, 1], signal_rms([1, 0], 1)
    designs = [lqm.lqr(A, B, 1, 1, limits=[input_rms(x), position]) for x in (1e200, np.inf)]
    assert designs[0].lower_bound == designs[1].lower_bound == pytest.approx(designs[0].cost, 1e-5)


def test_dear_limits_warn():
    with pytest.warns(UserWarning, match="multiplied the cost by 250"):
        lqm.lqr(0, 1, 1, 1, limits=[input_rms(np.sqrt(1e-3))])


def test_white_noise_does_not_pass_to_a_limited_input_that_is_free():
    plant = lqm.Plant([[-1, 1], [0, -2]], np.eye(2), np.eye(2))
    call = {"order": 1, "direct": True, "starts": 1, "limits": [input_rms([1, np.inf])]}
    design = lqm.lqg(plant, 1, [0, 1], 1, [1, 0], **call, max_time=5)
    assert not design.controller.D[:, 0].any() and design.limits[0].value[0] <= 1


def test_the_same_design_from_other_optimizers_and_an_executor():
    call = {"pattern": PENDULUMS.pattern, "limits": [input_rms([7.6, 20])]}
    design = lqm.lqr(PENDULUMS.plant, 100, 1, **call)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(lqm.lqr(PENDULUMS.plant, 100, 1, **call, executor=pool).K, design.K)
    for optimizer in LBFGS(), AugmentedLagrangian():
        other = lqm.lqr(PENDULUMS.plant, 100, 1, **call, optimizer=optimizer, starts=1)
        assert other.cost == pytest.approx(design.cost, rel=1e-4) and other.limits[0].price[0] > 0


def test_ctrl_c_and_the_clock_do_not_hide_a_missed_limit():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stop:
        lqm.lqg(*DOYLE, limits=[disk_margin(0.2)], optimizer=BFGS(callback=interrupt))
    assert not stop.value.result.limits[0].is_met and stop.value.result.cost == pytest.approx(8000)
    with pytest.raises(lqm.LimitsError, match="max_time"):
        lqm.lqg(*DOYLE, limits=[disk_margin(0.2)], max_time=0)
    limits = [signal_rms([1, 0], 1e3), disk_margin(0.1)]
    start = lqm.lqg(*DOYLE, limits=[disk_margin(0.1001)], starts=1)
    with pytest.warns(lqm.ConvergenceWarning, match="max_time"):
        late = lqm.lqg(
            *DOYLE, limits=limits, controller0=start, optimizer=BFGS(max_time=0), max_time=0
        )
    assert late.limits[0].price == 0 and np.isnan(late.limits[1].price)


def test_every_dense_design_tells_its_margin_and_keeps_it():
    plant = PENDULUMS.plant
    for design in (
        lqm.lqr(plant, 1, 1),
        lqm.sparsify(plant, 1, 1, pattern=PENDULUMS.pattern, by="input").at(2),
    ):
        KC, stored = design.K.copy(), pickle.dumps(design)
        design.K[:] = 0
        true = 1 / norm_of(plant.A - plant.B @ KC, plant.B, -KC, np.eye(2) / 2, 0)
        assert "_margin" not in vars(design)
        assert pickle.loads(stored).disk_margin == design.disk_margin == pytest.approx(true, 1e-7)
    assert lqm.lqr(0.1, 1, 1e-4, 1, discount=0.5).disk_margin == 0
    assert lqm.lqr(0, 1, 1, 1).disk_margin.phase_deg == pytest.approx(90)


def test_the_margin_of_a_loop_that_cancels_a_load():
    A, B, C = np.array([[-0.5, 1], [0, 0]]), np.array([[1.0], [0]]), np.eye(1, 2)
    call = {"Q": [10, 1], "R": 1, "W": 1, "V": 1, "N": [0, 1], "marginal": "leave"}
    design = lqm.lqg(lqm.Plant(A, B, C), **call)
    true = Judge(model_of(A, B, C, 1, 1, 1, 1), design, {}).margin()
    assert design.disk_margin == pytest.approx(true, rel=1e-6)
    safer = lqm.lqg(lqm.Plant(A, B, C), **call, limits=[disk_margin(1.05 * true)], starts=1)
    reached = Judge(model_of(A, B, C, 1, 1, 1, 1), safer, {}).margin()
    assert reached == pytest.approx(1.05 * true, rel=1e-4) and safer.modes_left == 1
    with pytest.raises(lqm.InputError, match="sees a mode that is left"):
        lqm.lqg(lqm.Plant(A, B, C), **call, limits=[input_rms(9)])


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (lambda: input_rms(-1), "must be a positive number"),
        (lambda: input_rms([1, np.nan]), "must be a positive number"),
        (lambda: input_rms("high"), "must be a positive number"),
        (lambda: input_rms([1, 2, 3]), "each input, of which there are 2; got 3"),
        (lambda: input_rms([1]), "each input, of which there are 2; got 1"),
        (lambda: signal_rms(np.eye(2, 4), [1, 2, 3]), "each row of H"),
        (lambda: signal_rms([1, 0], 1), r"H must be .* \(any, 4\)"),
        (lambda: disk_margin(), "got none"),
        (lambda: disk_margin(2), "below 2"),
        (lambda: disk_margin(gain_db=np.nan), "gain_db must be a positive"),
        (lambda: disk_margin(phase_deg=90), "below 90"),
        (lambda: disk_margin(1, at="both"), "at must be one of"),
        (lambda: peak_gain(-1, 1, 1), "bound must be a positive"),
        (lambda: peak_gain(1, np.ones(4), np.ones(4), D12=[1, 2, 3]), "D12 must be"),
        (lambda: 5, "limits must be a list such as"),
    ],
)
def test_bad_limits(limit, message):
    with pytest.raises(lqm.InputError, match=message):
        lqm.lqr(PENDULUMS.plant, 1, 1, limits=[limit()])


def test_a_plant_too_large_for_limits():
    A, B = -scipy.sparse.eye_array(300_000, format="csc"), np.ones((300_000, 1))
    with pytest.raises(
        lqm.InputError, match=r"dense working memory.*cannot be combined with limits"
    ):
        lqm.lqr(A, B, 1, 1, limits=[disk_margin(0.5)])
    with pytest.raises(lqm.InputError, match="dense working memory"):
        lqm.hinf(SimpleNamespace(A=A, B=B @ [[1, 1]], C=[[1], [1]] @ B.T, D=0), 1, 1)
