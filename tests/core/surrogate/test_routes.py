"""Surrogates that are not one tape: dense parts, matrix products, and mixtures."""

import pickle
import tracemalloc

import numpy as np
import pytest

from core_cases import Case, brickwork, random_case
from obppp_plugins import PauliNoise, Truncation, TruncationWarning
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.observable import Observable
from obppp_plugins._routes.mps import frozen as products
from obppp_plugins._routes.route import Declined
from obppp_plugins._routes.tape import frozen as tapes
from obppp_plugins._runtime.options import Options
from obppp_plugins._surrogate.compiler import compile_surrogate

NOISE = PauliNoise(0.01, 0.02, 0.04)
ZERO = PauliNoise(0, 0, 0)


def parameterised(case, shared=None):
    """Make each rotation a parameter: its own, or one of `shared` many."""
    point = []
    for layer in case.layers:
        for place, (_, label, qubits, angle) in enumerate(layer):
            layer[place] = ("parameter", label, qubits, len(point) % (shared or 10**9))
            point.append(angle)
    case.point = np.array(point[:shared])
    return case


def statevector_value(case, point):
    """An oracle for the noiseless cases that are too wide for a density matrix."""
    matrices = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}

    def times(label, qubits, state):
        for letter, qubit in zip(label, qubits, strict=True):
            state = np.moveaxis(np.tensordot(matrices[letter], state, (1, qubit)), 0, qubit)
        return state

    state = np.eye(1, 2**case.width).reshape([2] * case.width)
    for _, label, qubits, index in (each for layer in case.layers for each in layer):
        state = np.cos(point[index] / 2) * state - 1j * np.sin(point[index] / 2) * times(label, qubits, state)
    return sum(c * np.vdot(state, times(word, qubits, state)).real for word, qubits, c in case.terms)


def shifted(value, point, which):
    return [(value(point + s) - value(point - s)) / 2 for s in np.pi / 2 * np.eye(len(point))[which]]


def compile_many(case, observables, at=None, **options):
    names = [f"p{index}" for index in range(len(case.point))]
    engine, shape = Engine(Options(**options)), (len(observables),)
    return compile_surrogate(
        engine, case.circuit(), [Observable.from_terms(o) for o in observables], shape, names, at
    )


@pytest.fixture
def small_tapes(monkeypatch):
    monkeypatch.setattr(tapes, "_MOST_NODES", 1e4)


@pytest.fixture
def no_uncut_products(monkeypatch):
    monkeypatch.setattr(products._Uncut, "forecast", lambda *_: Declined("of this test"))


@pytest.mark.parametrize("noise", [None, ZERO])
def test_a_deep_circuit_is_exact_without_a_tape(noise):
    case = parameterised(brickwork(11, 12))
    surrogate, which = case.compile(noise=noise), slice(5, None, 131)
    assert surrogate.exact and "dense, exact" in repr(surrogate)
    for point in (case.point, np.pi / 2 * (case.point > 0)):
        value, gradient = surrogate.value_and_gradient(point)
        assert value == pytest.approx(statevector_value(case, point), abs=1e-12)
        expected = shifted(lambda each: statevector_value(case, each), point, which)
        np.testing.assert_allclose(gradient[which], expected, rtol=0, atol=1e-12)
    assert surrogate.estimate_error(case.point) == surrogate.estimate_error(case.point, gradient=True) == 0


def test_a_wide_shallow_circuit_stays_on_a_tape():
    case = parameterised(brickwork(40, 2))
    case.terms = [("ZZ", [qubit, qubit + 1], 1.0) for qubit in range(39)]
    assert "nodes, exact" in repr(case.compile()) and "nodes, exact" in repr(case.compile(noise=NOISE))


@pytest.mark.parametrize("noise", [None, NOISE])
def test_a_tape_and_dense_parts_together(monkeypatch, no_uncut_products, noise):
    """Qubits 0 to 6 are deep, and each of the other thirty is on its own."""
    monkeypatch.setattr(tapes.Tapes.runner, "price", lambda part, _: 0 if part.plan.work < 1e4 else np.inf)
    case = brickwork(7, 8)
    case.width, case.layers[0] = 37, case.layers[0] + [("turn", "Y", [q], q / 50) for q in range(7, 37)]
    case = parameterised(case)
    lone = [("Z", [qubit], -1.0) for qubit in range(7, 37)]
    observables = [[("X", [7], 2.0), ("I", [0], 0.5)], [("Z", [2], 1.0), *lone], [("I", [0], 3.0)]]
    noise = noise and PauliNoise(noise.px / 20, noise.py / 20, noise.pz / 20)
    surrogate = compile_many(case, observables, noise=noise)
    assert "nodes + dense, exact" in repr(surrogate)
    mixed = surrogate._evaluator.function(None, None).pieces[1].thawed.program
    assert {type(each).__name__ for each in mixed.programs} == {"TapeProgram", "DirectProgram"}
    for each in (surrogate, pickle.loads(pickle.dumps(surrogate))):
        for other in [None] if noise is None else [None, PauliNoise.dephasing(0.002)]:
            values, gradients = each.value_and_gradient(case.point, other)
            direct = [
                Case(37, case.layers, terms, case.point).run(noise=other or noise) for terms in observables
            ]
            np.testing.assert_allclose(values, [each.values for each in direct], rtol=0, atol=1e-12)
            expected = shifted(lambda point: each(point, other), case.point, [0, 7, 77])  # noqa: B023
            np.testing.assert_allclose(gradients[:, [0, 7, 77]].T, expected, rtol=0, atol=1e-12)


def test_an_exact_observable_stays_exact_beside_a_truncated_one(monkeypatch, small_tapes):
    monkeypatch.setattr(products.MatrixProductFreezer, "offer", lambda *_: [])
    narrow, wide = brickwork(6, 12), brickwork(20, 12, scale=0.2)
    moved = [[(*op[:2], [6 + q for q in op[2]], op[3]) for op in layer] for layer in wide.layers]
    case = parameterised(Case(26, [a + b for a, b in zip(narrow.layers, moved, strict=True)], []))
    with pytest.warns(TruncationWarning, match="is truncated"):
        surrogate = compile_many(case, [narrow.terms, [("Z", [16], 1.0)]], case.point, max_memory=4_000_000)
    assert "nodes + dense, truncated" in repr(surrogate)
    assert surrogate(case.point)[0] == pytest.approx(brickwork(6, 12).expected(), abs=1e-12)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(surrogate))(case.point), surrogate(case.point))


def test_a_tape_that_outgrows_its_budget_goes_dense(monkeypatch, small_tapes):
    monkeypatch.setattr(tapes.Tapes.runner, "price", lambda *_: 1.0)
    case = parameterised(brickwork(5, 8))
    surrogate = case.compile()
    assert "dense, exact" in repr(surrogate)
    assert surrogate(case.point) == pytest.approx(case.expected(), abs=1e-12)


def test_dense_that_does_not_fit_is_refused():
    with pytest.raises(MemoryError, match=r"dense: a gradient needs several arrays of 2\^2\d floats"):
        parameterised(brickwork(22, 24)).compile(method="dense", max_memory=10**7)


@pytest.mark.parametrize("method", ["dense", "mps"])
def test_analytic_methods_record_a_tape(method):
    case = random_case(5, parameters=2, cliffords=0.1, words=3)
    surrogate, tape = case.compile(noise=ZERO, method=method), case.compile(noise=ZERO, method="paths")
    assert "nodes" not in repr(surrogate)
    series = surrogate.by_path_weight(case.point)
    assert np.polyval(series[::-1], 0.9) == pytest.approx(
        case.expected(PauliNoise.depolarizing(0.1)), abs=1e-12
    )
    assert surrogate.count_paths(14) == tape.count_paths(14) < surrogate.count_paths() == tape.count_paths()
    assert surrogate.trig_polynomial(NOISE)(case.point) == pytest.approx(case.expected(NOISE), abs=1e-10)


def test_nothing_is_silently_truncated_when_that_tape_is_too_large(small_tapes):
    case = parameterised(brickwork(10, 12, scale=0.1), shared=1)
    surrogate = case.compile(noise=ZERO, at=case.point, max_memory=4_000_000)
    assert surrogate.exact
    with pytest.warns(TruncationWarning, match="For by_path_weight this surrogate needs a tape"):
        assert surrogate.by_path_weight(case.point).sum() == pytest.approx(surrogate(case.point), abs=0.1)
    with pytest.warns(TruncationWarning, match="For noise= this surrogate needs a tape"):
        surrogate(case.point, NOISE)
    with pytest.raises(ValueError, match="too many to record"):
        surrogate.count_paths()
    assert surrogate.trig_polynomial()([1.234]) == pytest.approx(statevector_value(case, [1.234]), abs=1e-11)


@pytest.mark.parametrize("noise", [None, NOISE])
@pytest.mark.parametrize("truncation", [None, Truncation(), Truncation(max_bond=64)])
def test_an_uncut_matrix_product(noise, truncation):
    case = parameterised(brickwork(5, 4))
    case.terms += [("XY", [0, 3], 0.5), ("I", [0], 2.0)]
    surrogate, which = case.compile(method="mps", noise=noise, truncation=truncation), slice(None, None, 9)
    assert "matrix product, exact" in repr(surrogate)
    for point in (case.point, np.zeros(len(case.point)), np.full(len(case.point), np.pi / 2)):
        value, gradient = surrogate.value_and_gradient(point)
        assert value == pytest.approx(case.expected(noise, point), abs=1e-11)
        expected = shifted(lambda each: case.expected(noise, each), point, which)
        np.testing.assert_allclose(gradient[which], expected, rtol=0, atol=1e-10)


def test_a_long_chain_takes_a_matrix_product_by_itself():
    case = parameterised(brickwork(26, 10))
    case.terms = [("Z" * 26, list(range(26)), 1.0), ("X", [13], 1.0)]
    surrogate = case.compile(max_memory=10**7)
    assert "matrix product, exact" in repr(surrogate)
    assert surrogate(case.point) == pytest.approx(case.run(method="mps").values, abs=1e-6)


def test_max_bond_is_obeyed_as_by_a_run():
    case, cut = parameterised(brickwork(8, 8, scale=0.5)), Truncation(max_bond=3)
    surrogate, right = case.compile(truncation=cut), statevector_value(case, case.point)
    assert not surrogate.exact and abs(surrogate(case.point) - right) > 1e-6
    assert surrogate(case.point) == pytest.approx(case.run(truncation=cut).values, abs=1e-12)
    assert surrogate.estimate_error(case.point) == pytest.approx(
        abs(surrogate(case.point) - right), abs=1e-12
    )


def test_a_matrix_product_that_was_good_at_one_point_warns_at_another(monkeypatch, no_uncut_products):
    monkeypatch.setattr(products, "_ROOM", 0)
    case = parameterised(brickwork(14, 14))
    near = np.zeros(len(case.point))
    with pytest.warns(TruncationWarning, match=r"truncated \(matrix product\)"):
        surrogate = case.compile(method="mps", at=near)
    assert surrogate(near) == pytest.approx(1, abs=1e-12)
    assert not surrogate.exact
    for each in (surrogate, pickle.loads(pickle.dumps(surrogate))):
        with pytest.warns(TruncationWarning, match="has left the region"):
            each.value_and_gradient([near, case.point])


def test_a_matrix_product_is_cut_to_suit_the_gradient(monkeypatch, no_uncut_products):
    monkeypatch.setattr(products, "_ROOM", 0)
    case = parameterised(brickwork(14, 12, scale=0.4))
    with pytest.warns(TruncationWarning, match=r"truncated \(matrix product\)"):
        surrogate = case.compile(method="mps", at=case.point)
    right = case.compile(method="dense").gradient(case.point)
    assert 0 < np.linalg.norm(surrogate.gradient(case.point) - right) < 2e-4 * np.linalg.norm(right)


@pytest.mark.filterwarnings("ignore:The surrogate has left the region")
@pytest.mark.parametrize("shared", [3, None])
@pytest.mark.parametrize("exact_reference", [True, False])
def test_the_error_of_a_gradient(monkeypatch, shared, exact_reference):
    case = parameterised(brickwork(6, 6, scale=0.5), shared)
    surrogate = case.compile(at=case.point, truncation=Truncation(0.03))
    points = np.array([case.point, case.point + 0.4])
    errors = np.linalg.norm(surrogate.gradient(points) - case.compile().gradient(points), axis=1)
    if not exact_reference:
        monkeypatch.setattr("obppp_plugins._surrogate.evaluator.Evaluator.exact_function", lambda *_: None)
    ratios = surrogate.estimate_error(points, gradient=True) / errors
    assert errors.min() > 1e-3
    np.testing.assert_allclose(
        np.log(ratios), 0, rtol=0, atol=1e-4 if exact_reference or shared else np.log(2)
    )


def test_the_error_of_a_matrix_products_gradient(monkeypatch):
    case = parameterised(brickwork(10, 10, scale=0.8))
    surrogate = case.compile(truncation=Truncation(max_bond=3))
    error = np.linalg.norm(surrogate.gradient(case.point) - case.compile().gradient(case.point))
    monkeypatch.setattr("obppp_plugins._surrogate.evaluator.Evaluator.exact_function", lambda *_: None)
    assert error > 1e-3 and error / 2 < surrogate.estimate_error(case.point, gradient=True) < 2 * error


@pytest.mark.parametrize("gradient", [False, True])
def test_a_reference_that_knows_nothing_is_no_small_error(monkeypatch, gradient):
    """The direct run agrees with the surrogate here, but admits that it may be off by the whole scale."""
    case = parameterised(brickwork(4, 4))
    surrogate, estimate = case.compile(truncation=Truncation(max_path_weight=0)), Engine.estimate

    def uninformed(*arguments):
        result = estimate(*arguments)
        ones = np.ones(result.values.shape)
        return type(result)(0 * ones, ones / 3, ones, ones == 0, 1, "paths")

    monkeypatch.setattr(Engine, "estimate", uninformed)
    monkeypatch.setattr("obppp_plugins._surrogate.evaluator.Evaluator.exact_function", lambda *_: None)
    assert surrogate(case.point) == 0 and surrogate.estimate_error(case.point, gradient=gradient) >= 1


@pytest.mark.parametrize("method", ["paths", "dense", "mps"])
def test_no_nan_or_infinity_comes_back(method):
    builder = CircuitBuilder(2, 1)
    builder.layer = 0
    for qubit in (0, 1):
        builder.rotation("X", [qubit], 2 * builder.angles.parameter(0))
    engine, circuit = Engine(Options(method=method, noise=ZERO)), builder.finish(1)
    plain, vast = (
        compile_surrogate(engine, circuit, [Observable.from_terms([("Z", [0], c), ("Z", [1], c)])], (), "t")
        for c in (1.0, 1.5e308)
    )
    calls = [plain, plain.gradient, plain.estimate_error, plain.by_path_weight, plain.trig_polynomial()]
    for call in calls:
        for bad in (1e308, np.nan, np.inf):
            with pytest.raises(ValueError, match="An angle"):
                call([bad])
    for call in (vast, vast.gradient, vast.by_path_weight, lambda _: vast.trig_polynomial()):
        with pytest.raises(ValueError, match=r"too large for a float|no finite derivative"):
            call([0.3])


@pytest.mark.parametrize("layout", ["single precision", "broadcast"])
def test_points_are_never_copied_whole(layout):
    case = parameterised(brickwork(20, 1))
    surrogate, shape = case.compile(max_memory=2_000_000), (100, 400, len(case.point))
    points = np.broadcast_to(case.point, shape)
    points = points.astype(np.float32) if layout == "single precision" else points
    expected = surrogate(points[:2])[0, 0]
    tracemalloc.start()
    values = surrogate(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000 < points.size * 8 / 5
    np.testing.assert_allclose(values, np.full(shape[:2], expected), rtol=0, atol=1e-14)


def test_the_series_under_dephasing_is_for_dephasing():
    case = random_case(3, cliffords=0.1)
    series = case.compile(noise=PauliNoise.dephasing(0.01)).by_path_weight()
    assert np.polyval(series[::-1], 1 - 2 * 0.2) == pytest.approx(case.expected(PauliNoise.dephasing(0.2)))
