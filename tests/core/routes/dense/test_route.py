"""The dense route's values and derivatives, against density matrices."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from core_cases import Case, brickwork, estimate, matrix_of, random_case, random_channel, random_label
from obppp_plugins import PauliNoise
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import lindblad_channel, transfer
from obppp_plugins._ir.states import SparseState
from obppp_plugins._routes.dense import schedule
from obppp_plugins._routes.dense.checkpoints import repeats, reversed_inputs
from obppp_plugins._routes.dense.route import DenseRunner
from obppp_plugins._routes.problem import Problem
from obppp_plugins._routes.program import Demand
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.options import Options

NOISE = PauliNoise(0.01, 0.03, 0.02)


def only_plan(circuit, observable, **options):
    problem = Problem(circuit, Cache(), Control(Options(method="dense", **options)))
    [part] = problem.parts([observable], problem.exact_strategy(1))
    return part


def on_dense_route(cases, gradient=True, **options):
    """Return the value of each case's observable on the first one's circuit, and its gradient."""
    control, point = Control(Options(method="dense", **options)), cases[0].point
    problem, observables = (
        Problem(cases[0].circuit(), Cache(), control),
        [case.observable() for case in cases],
    )
    parts = problem.parts(observables, problem.exact_strategy(1))
    program, left = DenseRunner().prepare(parts, Demand(control.memory, len(cases), 1, gradient), control)
    assert not left
    angles = problem.angles_at(point + np.eye(len(point) + 1, len(point), -1))
    values, slopes, _ = program.evaluate(angles[:1], control, gradient)
    values = values[0] + [each.constant for each in observables]
    return values, slopes[0] @ (angles[1:] - angles[0]).T if gradient else None


def shifted_gradient(case, noise=None):
    """Return the gradient by shifting each rotation in turn, in the oracle."""
    gradient = np.zeros(len(case.point))
    for row, layer in enumerate(case.layers):
        for place, (kind, label, qubits, *index) in enumerate(layer):
            for sign in (1, -1) if kind == "parameter" else ():
                layers = [list(each) for each in case.layers]
                layers[row][place] = ("turn", label, qubits, case.point[index[0]] + sign * np.pi / 2)
                gradient[index[0]] += sign / 2 * replace(case, layers=layers).expected(noise)
    return gradient


def with_state(case, rng, vectors):
    """Start the case from a mixture of sparse vectors."""
    density = np.zeros((2**case.width,) * 2, complex)
    for _ in range(vectors):
        vector = np.zeros(2**case.width, complex)
        vector[rng.choice(len(vector), 3, replace=False)] = rng.normal(size=3) + 1j * rng.normal(size=3)
        density += np.outer(vector, vector.conj())
    density /= np.trace(density)
    entries = {(int(a), int(b)): density[a, b] for a, b in np.argwhere(density)}
    return replace(case, state=SparseState.from_density(entries, case.width), density=density)


def varied_case(seed, width=4, **keywords):
    rng = np.random.default_rng(seed)
    letters = "XYZ" if seed % 4 else "XZ01+-rl"
    case = random_case(seed, width, parameters=5, cliffords=0.3, words=6, letters=letters, **keywords)
    if seed % 5 == 0:
        case.point = rng.integers(-2, 3, 5) * np.pi / 2
    return with_state(case, rng, seed % 3) if seed % 3 else case


def check(case, noise=None, **options):
    other = replace(case, terms=[(word, qubits, c * c) for word, qubits, c in case.terms[1:]])
    values, gradients = on_dense_route([case, other], noise=noise, **options)
    np.testing.assert_allclose(values, [case.expected(noise), other.expected(noise)], rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        on_dense_route([case, other], False, noise=noise, **options)[0], values, 0, 1e-12
    )
    np.testing.assert_allclose(gradients[1], shifted_gradient(other, noise), rtol=0, atol=1e-11)


@pytest.mark.parametrize("seed", range(24))
def test_states(seed):
    check(varied_case(seed))


@pytest.mark.parametrize("seed", range(24))
def test_channels(seed):
    check(varied_case(seed, channels=0.2, depth=5), NOISE if seed % 2 else None)


def test_noise_that_erases_everything_is_not_undone():
    check(varied_case(1), PauliNoise.dephasing(0.5))


def on_tensor(case):
    """Return a case's value from a state vector for each sequence of Kraus operators."""

    def applied(matrix, qubits, states):
        axes, front = [1 + qubit for qubit in qubits], range(len(qubits))
        product = np.tensordot(
            matrix.reshape([2] * 2 * len(qubits)), states, ([len(qubits) + k for k in front], axes)
        )
        return np.moveaxis(product, front, axes)

    states = np.zeros((1, *[2] * case.width), complex)
    states.flat[0] = 1
    for kind, data, qubits, *angle in (operation for layer in case.layers for operation in layer):
        local = Case(len(qubits), [], [])
        matrices = local.kraus_operators((kind, data, list(range(len(qubits)))[::-1], *angle), case.point)
        states = np.concatenate([applied(matrix, qubits, states) for matrix in matrices])
    return sum(c * np.vdot(states, applied(matrix_of(w), qubits, states)).real for w, qubits, c in case.terms)


def check_along_a_line(case, oracle, **options):
    """Check the value, and the derivative in one random direction."""
    line, step = np.random.default_rng(0).normal(size=len(case.point)), 1e-5
    ahead, behind = (oracle(replace(case, point=case.point + sign * step * line)) for sign in (1, -1))
    [value], [gradient] = on_dense_route([case], threads=1, **options)
    assert value == pytest.approx(oracle(case), abs=1e-12)
    assert on_dense_route([case], False, **options)[0][0] == pytest.approx(value, abs=1e-12)
    assert gradient @ line == pytest.approx((ahead - behind) / (2 * step), abs=1e-6)
    assert abs(gradient @ line) > 1e-5
    return value, gradient


@pytest.mark.parametrize("seed", range(6))
def test_a_few_channels_keep_a_state_vector(seed):
    rng = np.random.default_rng(seed)
    case = random_case(seed, 10, 10, cliffords=0.3, parameters=6, letters="XYZ" if seed % 2 else "XZ0+r")
    for place, qubits in [(3, [1]), (6, [4, 2][: 1 + seed % 2])]:
        case.layers.insert(place, [random_channel(rng, qubits)])
    case.terms = [(case.terms[1][0][0] * 3, [1, 2, 4], 1.0)] if seed % 2 == 0 else case.terms
    check_along_a_line(case, on_tensor)
    problem = Problem(case.circuit(), Cache(), Control(Options(method="dense")))
    parts = problem.parts([case.observable()], problem.exact_strategy(1))
    assert all(part.plan.dense.unitary and part.plan.dense.channels for part in parts)


@pytest.mark.parametrize("kind", ["negative rate", "readout"])
def test_maps_that_are_not_channels(kind):
    """The value is linear in the map, which is written as a signed sum of things that the oracle can do."""
    case, builder = brickwork(5, 4), CircuitBuilder(5, 0)
    for builder.layer, layer in enumerate(case.layers):
        for _, label, qubits, angle in layer:
            builder.rotation(label, qubits, angle)
        if kind == "negative rate" and builder.layer == 5:
            builder.channel(lindblad_channel("X", -0.1), [2])
    if kind == "readout":
        builder.layer = len(case.layers)
        builder.channel(transfer(np.column_stack([[1, 0.1, 0.1, 0.1], 0.8 * np.eye(4)[:, 1:]])), [2])
        expected = 0.8 * case.expected() + 0.1
    else:
        flipped = replace(case, layers=[*case.layers[:6], [("turn", "X", [2], np.pi)], *case.layers[6:]])
        expected = case.expected() + (1 - np.exp(0.2)) / 2 * (flipped.expected() - case.expected())
    result = estimate(builder.finish(len(case.layers)), case.observable(), method="dense")
    assert result.values == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_wide_channels(seed):
    """A dense channel on three qubits, and Pauli errors too many for a table."""
    rng, case = (
        np.random.default_rng(seed),
        random_case(seed, 7 if seed else 4, 4, cliffords=0.2, parameters=4),
    )
    isometry, _ = np.linalg.qr(rng.normal(size=(24, 8)) + 1j * rng.normal(size=(24, 8)))
    errors = {random_label(rng, case.width, "IXYZ"): 0.005 for _ in range(20)}
    errors["I" * case.width] = 1 - sum(errors.values())
    case.layers.insert(2, [("kraus", np.split(isometry, 3), [3, 0, 2])])
    case.layers.insert(4, [("pauli", errors, list(range(case.width)))])
    check_along_a_line(case, on_tensor)


@pytest.mark.parametrize("seed", range(6))
def test_many_tiles_on_any_number_of_threads(seed, monkeypatch):
    noisy = seed % 3 == 2
    for name, value in [
        ("TILE_BITS", 12),
        ("REVERSE_TILE_BITS", 11),
        ("TASK_COST", 1000),
        ("_TABLE_SHARE", 0),
    ]:
        monkeypatch.setattr(schedule, name, value)
    case = random_case(seed, 8 if noisy else 15, 12, cliffords=0.3 * (seed % 2), parameters=9, words=12)
    for place in range(1, 12 * noisy, 2):
        case.layers[place].append(("pauli", {"I": 0.9, "X": 0.1}, [place % 8]))
    case.layers.insert(9, [("kraus", [np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]])], [5])])
    case.terms += [("ZZ", [qubit, qubit + 1], 1.0) for qubit in range(case.width - 1)]
    value, gradient = check_along_a_line(case, on_tensor)
    values, gradients = on_dense_route([case], threads=3)
    assert (values[0], gradients[0].tolist()) == (value, gradient.tolist())


def test_many_words_on_a_real_state():
    rng = np.random.default_rng(0)
    layers = [
        [("parameter", "YXZ"[: 1 + k % 3], rng.permutation(14)[: 1 + k % 3].tolist(), k % 7)]
        for k in range(80)
    ]
    terms = [
        (random_label(rng, 5, "ZZZZZZXY"), rng.permutation(14)[:5].tolist(), rng.normal()) for _ in range(200)
    ]
    check_along_a_line(Case(14, layers, terms, rng.normal(size=7)), on_tensor)


def test_checkpoints_change_no_slope_and_stay_inside_the_memory():
    case = random_case(3, 9, 14, cliffords=0.2, parameters=8, words=1)
    case.terms = [("ZXZ", [2, 4, 7], 1.0)]
    part = only_plan(case.circuit(), case.observable(), noise=NOISE)
    assert part.plan.dense.entries == 4**9
    _, ample = on_dense_route([case], noise=NOISE)
    limit = 12 << 20
    tracemalloc.start()
    _, tight = on_dense_route([case], noise=NOISE, max_memory=limit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert tight.tolist() == ample.tolist() and ample.any()
    assert peak < 1.2 * limit
    route = DenseRunner()
    assert route.price(part, Demand(1 << 30, gradient=True)) < route.price(part, Demand(limit, gradient=True))
    assert route.price(part, Demand(4 << 20)) < route.price(part, Demand(4 << 20, gradient=True)) == np.inf


@pytest.mark.parametrize("noise", [None, NOISE])
def test_kept_memory_carries_nothing_between_points_threads_or_pickles(noise):
    case, control = brickwork(6, 5), Control(Options(threads=3))
    part = only_plan(case.circuit(), case.observable(), noise=noise)
    program, _ = DenseRunner().prepare([part], Demand(1 << 30, gradient=True), control)
    points = list(np.random.default_rng(0).normal(size=(6, 1, part.angles.max() + 1)))
    stored = pickle.dumps(program)
    fresh = [pickle.loads(stored).evaluate(angles, control, True).slopes.tolist() for angles in points]
    assert (
        control.map(lambda angles: program.evaluate(angles, control, True).slopes.tolist(), points) == fresh
    )
    assert len(pickle.dumps(program)) == len(stored)


@pytest.mark.parametrize(("stages", "slots"), [(1, 1), (7, 1), (20, 3), (100, 4), (30, 40)])
def test_checkpoints_stay_within_their_slots(stages, slots):
    runs, held = np.zeros(stages), {0}

    def advance(state, start, stop):
        assert state == start
        runs[start:stop] += 1
        held.add(stop)
        assert len(held) <= slots + 1
        return stop

    visited = []
    for stage, state in reversed_inputs(0, stages, slots, advance):
        visited.append((stage, state))
        held.remove(state)
    assert visited == [(stage, stage) for stage in reversed(range(stages))]
    assert runs.max() <= repeats(stages, slots)
