"""The command designs for the plant that was meant, or says how to settle which that is."""

import re

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose

from lqmanifolds.cli import main
from lqmanifolds.files.sampling import looks_sampled

A, B = np.array([[0.0, 1, 0], [3, -1, 1], [0, 1, -2]]), np.array([[0.0, 0], [1, 0], [0, 1]])
E = np.array([[1.0, 0.5, 0], [0, 2, 0], [0, 1, 4]])
Ad, Bd, *_ = scipy.signal.cont2discrete((A, B, np.eye(3), np.zeros((3, 2))), 0.1)
PLANT, SAMPLED, OTHER = {"A": A, "B": B}, {"A": Ad, "B": Bd}, {"A": A.T, "B": 2 * B}
BOTH = PLANT | {"Ad": Ad, "Bd": Bd, "Ts": 0.1}
TIMES = np.arange(0, 1, 0.1)
CHANNEL = {
    "B1": np.array([[1.0, 0], [1, 2], [0, 1]]),
    "C1": np.array([[1.0, 0, 0], [0, 2, 1], [0, 0, 1], [1, 0, 0]]),
    "D12": np.array([[0.0, 0], [0, 0], [1, 0], [1, 2]]),
}


def continuous(A, B):
    return B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(3), np.eye(2))


def discrete(A, B):
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(3), np.eye(2))
    return np.linalg.solve(np.eye(2) + B.T @ P @ B, B.T @ P @ A)


K, K_SAMPLED, K_OTHER = continuous(A, B), discrete(Ad, Bd), continuous(**OTHER)
K_MASS = continuous(np.linalg.solve(E, A), np.linalg.solve(E, B))


@pytest.fixture
def command(tmp_path, capsys):
    """Runs the command on variables: what it saved, or None, and all that it printed."""

    def run(variables, flags=""):
        plant, out = tmp_path / "plant.mat", tmp_path / "out.npz"
        scipy.io.savemat(plant, variables)
        status = main([str(plant), "--out", str(out), *flags.split()])
        return dict(np.load(out)) if status == 0 else None, "".join(capsys.readouterr())

    return run


# The variables, the right gain, and something that the command says.
CLEAR = {
    "mass matrix": (PLANT | {f"A{i}": A for i in range(20)} | {"E": E}, K_MASS, r"read .*E \("),
    "sparse mass matrix": (PLANT | {"E": scipy.sparse.csc_array(E)}, K_MASS, r"E \(3"),
    "mass matrix, sampled": (
        {"A": E @ Ad, "B": E @ Bd, "E": E, "dt": 0.1, "t": TIMES},
        K_SAMPLED,
        "",
    ),
    "mass matrix of a twin": (PLANT | {"model": PLANT | {"E": E}}, K_MASS, "E from model.E"),
    "E of lqr beside a twin": (PLANT | {"E": A[0], "model": PLANT | {"E": E}}, K_MASS, "model.E"),
    "E of lqr": (PLANT | {"E": [[-1 + 1j], [-1 - 1j], [-2]]}, K, r"ignored +E \("),
    "Young's modulus": (PLANT | {"E": 2e11}, K, r"ignored +E \("),
    "disturbance E": (PLANT | {"E": B}, K, r"ignored +E \("),
    "M": (PLANT | {"M": E}, K, "If M is a mass matrix"),
    "sampled, with a time axis": (SAMPLED | {"dt": 0.1, "t": TIMES}, K_SAMPLED, "discrete"),
    "sampled, with its original": (SAMPLED | {"Ac": A, "Bc": B, "Ts": 0.1}, K_SAMPLED, ""),
    "tsam": (SAMPLED | {"tsam": 0.1}, K_SAMPLED, "tsam = 0.1"),
    "two precisions": (SAMPLED | {"Ts": np.float32(0.1), "dt": 0.1}, K_SAMPLED, "= 0.1 "),
    "Ad and Bd alone": ({"Ad": Ad, "Bd": Bd}, K_SAMPLED, "assumed .*discrete"),
    "Ad and Bd without a period": (PLANT | {"Ad": Ad, "Bd": Bd}, K, "ignored +Ad, Bd"),
    "a period alone": (PLANT | {"dt": 0.1, "title": "x"}, discrete(A, B), "note .*--dt 0"),
    "no period": (SAMPLED, continuous(Ad, Bd), "note .*looks sampled"),
    "the model's own time": ({"model": PLANT | {"Ts": 0}, "dt": 0.1, "t": TIMES}, K, "continuous"),
    "a period further out": ({"run": {"model": SAMPLED, "Ts": 0.1}}, K_SAMPLED, "run.Ts"),
    "scalars beside a struct": ({"a": 1, "b": 2, "model": PLANT}, K, "A from model.A"),
    "lengths in a struct": (PLANT | {"car": {"a": 1.2, "b": 1.4}}, K, "ignored +car"),
    "a filter beside a struct": ({"a": [1, 2], "b": [1, 1], "model": PLANT}, K, ""),
    "sigma": (PLANT | {"sigma": 0.01}, K, r"ignored +sigma \("),
    "a Gramian's factor": (PLANT | {"R": np.tri(3)}, K, r"ignored +R \("),
    "a channel": (PLANT | CHANNEL, K, "note .*--h2"),
}


@pytest.mark.parametrize("name", CLEAR)
def test_a_clear_workspace(name, command):
    variables, gain, remark = CLEAR[name]
    saved, text = command(variables)
    assert saved and re.search(remark, text), text
    assert_allclose(saved["K"], gain, rtol=1e-7, atol=1e-10)


# The variables, and the gain under each of the flags that the refusal must offer.
AMBIGUOUS = {
    "simulation step": (PLANT | {"dt": 0.1, "t": TIMES}, {"--dt 0": K, "--dt 0.1": discrete(A, B)}),
    "step and end time": (PLANT | {"Ts": 0.1, "t_end": 5}, {"--dt 0": K}),
    "tsam for c2d": (PLANT | {"tsam": 0.1, "x0": [1, 0, 0]}, {"--dt 0": K}),
    "step beside a struct": ({"model": PLANT, "dt": 0.1, "t": TIMES}, {"--dt 0": K}),
    "sampled copy": (BOTH, {"--dt 0": K, "--ignore A": K_SAMPLED}),
    "Phi and Gamma": (PLANT | {"Phi": Ad, "Gamma": Bd, "dt": 0.1}, {"--ignore A": K_SAMPLED}),
    "two times": (PLANT | {"Ts": 0, "dt": 0.1}, {"--dt": None}),
    "a period called T": (SAMPLED | {"T": 0.1}, {"--dt 0": continuous(Ad, Bd)}),
    "a period among the settings": (SAMPLED | {"settings": {"Ts": 0.1}}, {"--dt": None}),
    "two structs": (
        {"one": PLANT, "two": OTHER},
        {"--ignore two": K, "--ignore one": K_OTHER, "--model two": K_OTHER},
    ),
    "two structs that differ in E": (
        {"one": PLANT | {"E": E}, "two": PLANT},
        {"--model two": K, "--ignore two": K_MASS},
    ),
    "matA": ({"matA": A, "matB": B, "matC": B.T}, {"--names A=matA,B=matB": K}),
    "F and G": ({"F": A, "G": B, "t": TIMES}, {"--names A=F,B=G": K}),
    "Ac in a struct": ({"p": {"Ac": A, "Bc": B, "E": E}}, {"--names A=p.Ac,B=p.Bc": K_MASS}),
    "Bu": ({"A": A, "Bu": B, "Bw": 2 * B}, {"--names A=A,B=Bu": K}),
    "a struct and the top level": (
        PLANT | {"E": E, "two": OTHER},
        {"--ignore two": K_MASS, "--ignore A": K_OTHER},
    ),
    "three plants": (
        {"one": PLANT, "two": OTHER, "three": SAMPLED},
        {"--ignore two,three": K},
    ),
    "E of another size": (PLANT | {"E": np.eye(2)}, {"--ignore E": K}),
    "R of another size": (PLANT | {"Q": 1, "R": np.eye(3)}, {"--ignore R": K}),
    "a field of another size": ({"model": PLANT | {"C": 4.7}}, {"--ignore model.C": K}),
    "a cell": (PLANT | {"Q": np.array([1, "a"], object)}, {"--ignore Q": K}),
    "the delay of a twin": (
        PLANT | {"model": PLANT | {"OutputDelay": 1}},
        {"--ignore model.OutputDelay": K},
    ),
    "a delay": (PLANT | {"InputDelay": [0, 0.2]}, {"--ignore InputDelay": K}),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_refusal_names_the_flags_that_settle_it(name, command):
    variables, choices = AMBIGUOUS[name]
    saved, text = command(variables)
    assert saved is None
    for flags, gain in choices.items():
        assert flags in text
        if gain is not None:
            assert_allclose(command(variables, flags)[0]["K"], gain, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("period", [0.1, -1])
def test_dt_overrules_the_file(period, command):
    saved, _ = command(SAMPLED | {"Ts": 0, "dt": TIMES}, f"--dt {period}")
    assert saved["Ts"] == period
    assert_allclose(saved["K"], K_SAMPLED, rtol=1e-7)


# The variables, the period of --dt, and the note that it gets.
AGAINST_DT = {
    "continuous": (PLANT, 0.1, "A does not look sampled"),
    "continuous, period unknown": (PLANT, -1, "A does not look sampled"),
    "continuous, with that period": (PLANT | {"Ts": 0.1}, 0.1, "A does not look sampled"),
    "said to be continuous": (SAMPLED | {"Ts": 0}, 0.1, "Ts = 0 says .* continuous"),
    "sampled": (SAMPLED, 0, "A looks sampled"),
    "said to be sampled": (PLANT | {"Ts": -1}, 0, "Ts = -1 says .* sampled"),
    "named as sampled": ({"Ad": A, "Bd": B}, 0, "named as a sampled plant"),
    "another period": (SAMPLED | {"Ts": 0.1}, 0.2, "Ts = 0.1 says .* does not convert"),
    "agreed, continuous": (PLANT, 0, None),
    "agreed, a simulation's step": (PLANT | {"dt": 0.1}, 0, None),
    "agreed, sampled": (SAMPLED | {"Ts": -1}, 0.1, None),
    "agreed by name": ({"Ad": A, "Bd": B}, 0.1, None),
}


@pytest.mark.parametrize("name", AGAINST_DT)
def test_dt_gets_a_note_where_the_file_contradicts_it(name, command):
    variables, period, note = AGAINST_DT[name]
    saved, text = command(variables, f"--dt {period}")
    assert re.search(f"note .*{note}", text) if note else "\nnote" not in text
    gain = (discrete if period else continuous)(*list(variables.values())[:2])
    assert_allclose(saved["K"], gain, rtol=1e-7, atol=1e-10)


# The variables, the value of --names, and the right gain.
NAMED = {
    "in place of A and B": (PLANT | {"A2": A.T, "B2": 2 * B}, "A=A2,B=B2", K_OTHER),
    "B alone": ({"model": {"A": A}, "G": B}, "B=G", K),
    "A alone": ({"A0": A, "b": B}, "A=A0", K),
    "exchanged": ({"A": B, "B": A}, "A=B,B=A", K),
    "from two structs": ({"one": {"F": A}, "two": {"G": B}}, "A=F --names B=G", K),
    "mass matrix": (PLANT | {"M": E, "E": 2 * E}, "E=M", K_MASS),
    "the sampled copy": (BOTH, "A=Ad,B=Bd", K_SAMPLED),
    "sampled by name": (PLANT | {"Phi": Ad, "Gamma": Bd}, "A=Phi,B=Gamma", K_SAMPLED),
    "a filter's Q and R": (PLANT | {"Q": 5, "R": 7}, "W=Q,V=R", K),
    "a small letter": (PLANT | {"Q": 3, "r": 3}, "R=r", K),
}


@pytest.mark.parametrize("name", NAMED)
def test_names(name, command):
    variables, names, gain = NAMED[name]
    saved, text = command(variables, f"--names {names}")
    assert saved, text
    assert_allclose(saved["K"], gain, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--names Q=q", "--names must name one of its variables (A, B, x, one"),
        ("--names A=F", "(one.F, two.F), got F"),
        ("--names A=one.F", "no B beside one.F"),
        ("--names E=x", "x must be of a size that fits"),
        ("--names Q=A", "names no new one"),
        ("--names A=one.F,B=B --model two", "different plants"),
        ("--model one", "--model must name one of its plants (A), got one"),
    ],
)
def test_names_that_cannot_be_followed(flags, cause, command):
    saved, text = command(PLANT | {"x": TIMES, "one": {"F": A}, "two": {"F": A}}, flags)
    assert saved is None and cause in text


def test_a_period_does_not_choose_between_two_plants(command):
    assert "two plants" in command(BOTH, "--dt 0.1")[1]


def test_the_sampled_copy_does_not_inherit_a_mass_matrix(command):
    assert "--ignore E" in command(BOTH | {"E": E}, "--ignore A")[1]
    assert_allclose(command(BOTH | {"E": E}, "--ignore A --ignore E")[0]["K"], K_SAMPLED, rtol=1e-7)


def test_a_misspelt_name_is_not_ignored(command):
    saved, text = command(PLANT | {"E": E}, "--ignore e")
    assert saved is None and "(A, B, E), got e" in text


def test_physical_plants_look_sampled_only_when_they_are():
    rng = np.random.default_rng(0)
    for _ in range(200):
        n, scale = rng.integers(1, 6), 10 ** rng.uniform(-2, 2)
        stiffness = scale**2 * np.diag(rng.choice([-1, 0, 1], n) * rng.random(n))
        damping = scale * rng.choice([0, 0.01, 1]) * np.eye(n)
        poles = np.linalg.eigvals(np.block([[0 * damping, np.eye(n)], [-stiffness, -damping]]))
        assert not looks_sampled(poles)
        assert looks_sampled(np.exp(poles * rng.uniform(0.001, 0.5) / scale))


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("mass", [np.eye(3), E], ids=["plain", "mass"])
def test_h2_minimizes_the_norm_of_the_channel(mass, dt, command):
    A0, B0 = (Ad, Bd) if dt else (A, B)
    B1, C1, D12 = CHANNEL.values()
    C = np.array([[1.0, 1, 0], [0, 0, 1]])
    variables = CHANNEL | {"A": mass @ A0, "B": mass @ B0, "B1": mass @ B1, "E": mass, "C": C}
    saved, text = command(
        variables | {"Ts": dt, "Q": 7, "D21": np.zeros((2, 2))}, "--h2 --starts 2"
    )
    assert "Q (--h2)" in text

    def squared_norm(K):
        F, H = A0 - B0 @ K @ C, C1 - D12 @ K @ C
        if dt:
            return np.trace(H @ scipy.linalg.solve_discrete_lyapunov(F, B1 @ B1.T) @ H.T)
        return np.trace(H @ scipy.linalg.solve_continuous_lyapunov(F, -B1 @ B1.T) @ H.T)

    assert_allclose(saved["cost"], squared_norm(saved["K"]))
    for step in 1e-2 * np.random.default_rng(0).standard_normal((10, 2, 2)):
        assert squared_norm(saved["K"] + step) > saved["cost"]


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({}, "no B1"),
        (CHANNEL | {"D12": np.zeros((4, 2))}, "D12 of full column rank"),
        (CHANNEL | {"D12": np.ones((3, 2))}, "D12 must be"),
        (CHANNEL | {"C": np.eye(3), "D21": np.ones((3, 2))}, "--ignore D21"),
    ],
)
def test_h2_refuses_a_channel_that_it_cannot_weigh(variables, cause, command):
    saved, text = command(PLANT | variables, "--h2")
    assert saved is None and cause in text


def test_marginal_leaves_the_mean_of_a_network(command):
    L = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    network = {"A": np.zeros((3, 3)), "B": np.eye(3), "Q": L}
    values, vectors = np.linalg.eigh(L)
    root = vectors[:, 1:] * np.sqrt(values[1:]) @ vectors[:, 1:].T
    assert_allclose(command(network, "--marginal leave")[0]["K"], root, atol=1e-7)
    saved, text = command(network)
    assert saved["poles"].real.max() < 0 and "--marginal leave" in text
