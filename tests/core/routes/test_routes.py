"""Every route against a dense density matrix."""

import numpy as np
import pytest

from core_cases import Case, brickwork, estimate, random_case, random_channel, random_label
from obppp_plugins import PauliNoise, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.actions import MIX
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import lindblad_channel, pauli_channel
from obppp_plugins._ir.observable import Observable
from obppp_plugins._ir.states import SparseState
from obppp_plugins._routes.paths import chunks
from obppp_plugins._routes.paths import run as paths
from obppp_plugins._runtime.options import Options

ROUTES = {
    "auto": {},
    "recorded": {"method": "paths"},
    "direct": {"truncation": Truncation(min_coefficient=1e-300)},
    "dense": {"method": "dense"},
    "layered": {"truncation": Truncation(max_weight=99, max_path_weight=9999)},
}
NOISES = [None, PauliNoise(0.01, 0.02, 0.04), PauliNoise.depolarizing(0.05), PauliNoise.dephasing(0.1)]
routes = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)


@routes
@pytest.mark.parametrize("channels", [0, 0.25])
def test_random_circuits(route, channels):
    for seed in range(40):
        case = random_case(seed, width=1 + seed % 5, channels=channels, parameters=seed % 3)
        noise = NOISES[seed % 4]
        result = case.run(noise=noise, **route)
        assert result.values == pytest.approx(case.expected(noise), abs=1e-12), seed
        assert result.exact and result.stds == 0 and result.error_bounds == 0


@routes
@pytest.mark.parametrize(
    "noise", [PauliNoise(1, 0, 0), PauliNoise.depolarizing(1), PauliNoise(0.5, 0.2, 0.3)]
)
def test_extreme_noise(route, noise):
    for seed in range(5):
        case = random_case(seed, depth=2)
        assert case.run(noise=noise, **route).values == pytest.approx(case.expected(noise), abs=1e-12)


@routes
def test_projectors(route):
    for seed in range(25):
        case, noise = random_case(seed, letters="XZ01+-rl"), NOISES[seed % 2]
        case.terms.append(("0-r1", [0, 1, 2, 3], 0.7))
        assert case.run(noise=noise, **route).values == pytest.approx(case.expected(noise), abs=1e-12)


def test_many_projectors_are_not_expanded():
    angles = np.linspace(0.1, 0.4, 80)
    layers = [[("turn", "Y", [qubit], angle) for qubit, angle in enumerate(angles)]]
    result = Case(80, layers, [("0" * 80, range(80), 1.0)]).run()
    assert result.values == pytest.approx(np.prod(np.cos(angles / 2) ** 2), rel=1e-12)
    assert result.peak_terms < 10


@routes
def test_pauli_channel_of_many_independent_errors(route):
    rng = np.random.default_rng(5)
    errors = {"I" * q + letter + "I" * (6 - q): 0.01 * rng.random() for q in range(7) for letter in "XZ"}
    errors["I" * 7] = 1 - sum(errors.values())
    assert pauli_channel(errors).kind == MIX
    case = random_case(2, width=7, depth=3, cliffords=0.1, words=8)
    case.layers.insert(2, [("pauli", errors, list(range(7)))])
    assert case.run(**route).values == pytest.approx(case.expected(), abs=1e-12)


@routes
@pytest.mark.parametrize("mixed", [False, True])
def test_sparse_initial_states(route, mixed):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        case, noise = random_case(seed, width=5, depth=seed % 4, channels=0.2 * (seed % 2)), NOISES[seed % 3]
        vectors = np.zeros((2 if mixed else 1, 32), complex)
        for vector in vectors:
            entries = rng.choice(32, [1, 3, 20][seed % 3], replace=False)
            vector[entries] = rng.normal(size=len(entries)) + 1j * rng.normal(size=len(entries))
        vectors /= np.linalg.norm(vectors)
        case.density = vectors.T @ vectors.conj()
        if mixed:
            case.state = SparseState.from_density(dict(np.ndenumerate(case.density)), 5)
        else:
            case.state = SparseState.from_amplitudes(dict(enumerate(vectors[0])), 5)
        assert case.run(noise=noise, **route).values == pytest.approx(case.expected(noise), abs=1e-12), seed


@pytest.mark.parametrize("route", ["recorded", "direct", "layered"])
def test_a_negative_rate_undoes_a_positive_one(route):
    case = random_case(7, cliffords=0.2)
    builder = CircuitBuilder(case.width)
    for builder.layer, layer in enumerate(case.layers):
        for _, label, qubits, angle in layer:
            builder.rotation(label, qubits, angle)
            for rate in (-0.4, 0.4):
                builder.channel(lindblad_channel("ZX", rate), [qubits[0], (qubits[0] + 1) % case.width])
    result = estimate(builder.finish(len(case.layers)), case.observable(), **ROUTES[route])
    assert result.values == pytest.approx(case.expected(), abs=1e-12)


@routes
def test_a_term_whose_share_underflows(route):
    layers = [[("turn", "Y", [0], 0.3), ("turn", "X", [1], 0.4)]]
    result = Case(2, layers, [("Z", [0], 10.0), ("Z", [1], 5e-324)]).run(**route)
    assert result.values == pytest.approx(10 * np.cos(0.3), abs=1e-12)


def test_wide_ghz_state():
    width = 300
    state = SparseState.from_amplitudes({0: 0.6, 2**width - 1: 0.8}, width)
    case = Case(width, [[("turn", "Z", [7], 0.5)]], [("X" * width, range(width), 1.0)], state=state)
    assert case.run().values == pytest.approx(2 * 0.6 * 0.8 * np.cos(0.5), abs=1e-12)


@pytest.mark.parametrize("route", ["recorded", "direct", "layered"])
@pytest.mark.parametrize("width", [1, 31, 32, 33, 63, 64, 65, 129])
def test_keys_of_every_length(route, width):
    """A product of independent blocks, scattered over the register, is the product of their values."""
    rng = np.random.default_rng(width)
    places, noise = rng.permutation(width).tolist(), PauliNoise(0.001, 0.002, 0.0005)
    layers, letters, qubits, expected = [[], [], []], "", [], 1.0
    for start in range(0, width, 2):
        own = places[start : start + 2]
        # In layer order all blocks branch at once, so only a few of them may turn by a free angle.
        angle = rng.uniform(0.1, 0.3) if route != "layered" or start in (0, 32, 62) else np.pi
        local = [[("turn", random_label(rng, len(own)), list(range(len(own))), angle)] for _ in layers]
        expected *= Case(len(own), local, [("Z" * len(own), list(range(len(own))), 1.0)]).expected(noise)
        for layer, [(kind, label, _, angle)] in zip(layers, local, strict=True):
            layer.append((kind, label, own, angle))
        letters, qubits = letters + "Z" * len(own), qubits + own
    options = (
        {"truncation": Truncation(max_weight=999, max_path_weight=9999)}
        if route == "layered"
        else ROUTES[route]
    )
    result = Case(width, layers, [(letters, qubits, 1.0)]).run(noise=noise, **options)
    assert result.values == pytest.approx(expected, rel=1e-10)


def test_idle_qubits_change_nothing():
    case, spread = random_case(3, channels=0.2), [999, 64, 5, 500]
    result = estimate(case.circuit(spread, 1000), case.observable(spread), noise=NOISES[1])
    assert result.values == pytest.approx(case.expected(NOISES[1]), abs=1e-12)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("noise", NOISES[:2])
def test_sums_large_enough_for_buckets(threads, noise):
    case = brickwork(10, 11)
    case.layers[9].append(("kraus", [np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]])], [4]))
    result = case.run(noise=noise, threads=threads, **ROUTES["direct"])
    assert result.peak_terms > 100_000
    assert result.values == pytest.approx(case.run(noise=noise, method="dense").values, abs=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_long_keys_that_shorten_between_small_buckets(monkeypatch, seed):
    """A recording, which uses one table and never shortens its keys, gives the reference."""
    monkeypatch.setattr(paths, "_BUCKET_BYTES", 0)
    rng, width = np.random.default_rng(seed), 75
    case = brickwork(width, 5, seed, scale=0.1)
    case.terms = [("Z" * width, range(width), 1.0)]
    case.layers.insert(4, [random_channel(rng, [3, 4]), random_channel(rng, [40])])
    if seed % 2:
        case.state = SparseState.from_amplitudes({0: 0.6, 3 << 20: 0.48j, 1 << 74: 0.64}, width)
    noise, shortened = PauliNoise(1e-4, 2e-4, 0) if seed % 3 else None, []
    without_rows = chunks.Chunk.without_rows
    monkeypatch.setattr(
        chunks.Chunk, "without_rows", lambda *given: shortened.append(1) or without_rows(*given)
    )
    result = case.run(noise=noise, threads=2, **ROUTES["direct"])
    assert shortened and abs(result.values) > 1e-6
    assert result.values == pytest.approx(case.compile(noise=noise, truncation=Truncation())(), rel=1e-9)


def test_auto_takes_the_dense_route_on_deep_narrow_circuits():
    result = brickwork(14, 30).run()
    assert result.method == "dense" and result.exact


@pytest.mark.parametrize("zipped", [False, True])
@routes
def test_many_observables_at_many_points(route, zipped):
    case, rng = random_case(11, parameters=3, words=8, cliffords=0.2), np.random.default_rng(0)
    points = rng.uniform(-3, 3, (11, 3))
    term_lists = [case.terms[k : k + 3] for k in range(9)] + [[], [(*case.terms[1][:2], -1e-30)]]
    rows, columns = (np.arange(11), np.arange(11)[::-1]) if zipped else np.indices((11, 11))
    observables = [Observable.from_terms(terms) for terms in term_lists]
    result = Engine(Options(**route)).estimate(case.circuit(), observables, points, rows, columns)
    expected = [
        Case(4, case.layers, term_lists[column]).expected(point=points[row])
        for row, column in zip(rows.ravel(), columns.ravel(), strict=True)
    ]
    assert result.values.shape == rows.shape
    np.testing.assert_allclose(result.values.ravel(), expected, rtol=0, atol=1e-12)
