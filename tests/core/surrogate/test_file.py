import contextlib
import hashlib
import pickle
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from core_cases import random_case
from obppp_plugins import PauliNoise, Surrogate, Truncation
from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.builder import CircuitBuilder
from obppp_plugins._ir.channels import lindblad_channel, transfer
from obppp_plugins._ir.feed_forward import FeedForward
from obppp_plugins._ir.observable import Observable
from obppp_plugins._ir.states import SparseState
from obppp_plugins._runtime.options import Options
from obppp_plugins._surrogate.compiler import compile_surrogate
from surrogate_cases import ising_ansatz

VERSION_1 = Path(__file__).with_name("version1.obppp")
VERSION_2 = {method: Path(__file__).with_name(f"version2_{method}.obppp") for method in ("dense", "mps")}
VERSION_3 = Path(__file__).with_name("version3.obppp")
NOISE = PauliNoise(0.01, 0.02, 0.04)


def stored_case():
    """What version1.obppp holds, truncated at a path weight of 9 so that the circuit is stored too.

    The files of version 2 hold it uncut, on the route of their name, with `at=case.point`.
    """
    case = random_case(8, width=3, depth=4, channels=0.2, cliffords=0.1, parameters=2)
    case.state = SparseState.from_amplitudes({0: 0.6, 5: 0.8j}, 3)
    vector = np.array([0.6, 0, 0, 0, 0, 0.8j, 0, 0])
    case.density = np.outer(vector, vector.conj())
    return case


def sealed(body):
    return bytes(body) + hashlib.sha256(body).digest()


def relabelled(data, version):
    return sealed(data[:8] + struct.pack("<Q", version) + data[16:-32])


def test_version_1_still_opens_whole():
    surrogate, case = Surrogate.load(VERSION_1), stored_case()
    fresh = case.compile(noise=NOISE, truncation=Truncation(max_path_weight=9))
    assert (surrogate.parameters, surrogate.shape, surrogate.noise, surrogate.exact) == (
        ("p0", "p1"),
        (),
        NOISE,
        False,
    )
    value, gradient = surrogate.value_and_gradient(case.point, PauliNoise.depolarizing(0.1))
    assert (
        value == pytest.approx(fresh(case.point, PauliNoise.depolarizing(0.1)), abs=1e-13) and gradient.any()
    )
    np.testing.assert_allclose(
        gradient, fresh.gradient(case.point, PauliNoise.depolarizing(0.1)), rtol=0, atol=1e-13
    )
    assert surrogate.estimate_error(case.point) == pytest.approx(
        abs(surrogate(case.point) - case.expected(NOISE))
    )
    assert surrogate.count_paths(9) == fresh.count_paths(9)


@pytest.mark.parametrize("method", VERSION_2)
def test_version_2_still_opens_whole(method):
    surrogate, case = Surrogate.load(VERSION_2[method]), stored_case()
    assert version_of(VERSION_2[method]) == 2 and "nodes" not in repr(surrogate)
    assert (surrogate.parameters, surrogate.noise, surrogate.exact) == (("p0", "p1"), NOISE, True)
    tape = case.compile(noise=NOISE, method="paths")
    for noise in (NOISE, PauliNoise.depolarizing(0.1)):
        value, gradient = surrogate.value_and_gradient(case.point, noise)
        assert value == pytest.approx(case.expected(noise), abs=1e-12)
        np.testing.assert_allclose(gradient, tape.gradient(case.point, noise), rtol=0, atol=1e-10)
    assert surrogate.count_paths(9) == tape.count_paths(9)


def test_version_3_still_opens_whole():
    """It holds `ising_ansatz(8, 2)` at five times its point, as a network to the precision 0.02."""
    surrogate, case = Surrogate.load(VERSION_3), ising_ansatz(8, 2)
    point, exact = 5 * case.point, case.compile()
    assert version_of(VERSION_3) == 3 and "network" in repr(surrogate) and not surrogate.exact
    assert abs(surrogate(point) - case.expected(point=point)) <= surrogate.error + 1e-9 <= 0.02
    np.testing.assert_allclose(surrogate.gradient(point), exact.gradient(point), rtol=0, atol=0.1)
    assert surrogate.minimize(point).fun < exact.minimize(point).fun + 0.02


def test_a_width_that_a_small_file_claims_costs_no_memory(tmp_path):
    small = CircuitBuilder(3, 1)
    small.rotation("X", [2], small.angles.parameter(0))
    word = Observable.from_terms([("Z", [2], 1.0)])
    compile_surrogate(Engine(Options(method="dense")), small.finish(1), [word], (), ["t"]).save(
        tmp_path / "file"
    )
    data = (tmp_path / "file").read_bytes()[:-32]
    wider = data[24:].replace(b'"num_qubits": 3', b'"num_qubits": 10000000')
    length = struct.unpack("<Q", data[16:24])[0] + 7
    (tmp_path / "file").write_bytes(sealed(data[:16] + struct.pack("<Q", length) + wider))
    tracemalloc.start()
    value, peak = Surrogate.load(tmp_path / "file")([0.3]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == pytest.approx(np.cos(0.3)) and peak < 20e6


def version_of(path):
    return struct.unpack("<Q", path.read_bytes()[8:16])[0]


def add_readout(builder):
    builder.layer = 1
    builder.channel(transfer(np.array([[1, 0, 0, 0], [0.1, 0.8, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])), [0])


def add_feed_forward(builder):
    control = FeedForward(builder)
    with control.when(control.measure("Z", [0])):
        control.rotation("X", [0], 0.3)


@pytest.mark.parametrize(
    ("add", "version"),
    [
        (lambda builder: None, 1),
        (lambda builder: builder.channel(lindblad_channel("X", -0.1), [0]), 1),
        (
            lambda builder: builder.rotation(
                "X", [0], builder.angles.apply("tanh", builder.angles.parameter(0))
            ),
            2,
        ),
        (add_readout, 2),
        (add_feed_forward, 2),
    ],
)
def test_a_tape_is_written_in_the_oldest_version_that_holds_it(tmp_path, add, version):
    builder = CircuitBuilder(1, 1)
    builder.layer = 0
    builder.rotation("X", [0], builder.angles.parameter(0))
    builder.rotation("Y", [0], 0.1)
    add(builder)
    observables = [Observable.from_terms([("Z", [0], 1.0), ("Y", [0], 0.01)])]
    engine = Engine(Options(noise=NOISE, truncation=Truncation(max_path_weight=1)))
    surrogate = compile_surrogate(engine, builder.finish(1), observables, (), "t")
    surrogate.save(tmp_path / "file")
    loaded = Surrogate.load(tmp_path / "file")
    assert version_of(tmp_path / "file") == version and loaded([0.7]) == surrogate([0.7])
    assert loaded.estimate_error([0.7]) == surrogate.estimate_error([0.7]) > 0


def test_a_pickle_holds_the_file(tmp_path):
    surrogate = stored_case().compile(method="dense", threads=1)
    surrogate.save(tmp_path / "file")
    assert (tmp_path / "file").read_bytes() in pickle.dumps(surrogate)
    assert pickle.loads(pickle.dumps(surrogate))._evaluator.resources.threads == 1


@pytest.mark.parametrize("seed", range(12))
def test_round_trip(tmp_path, seed):
    case = random_case(
        seed, depth=seed % 6, channels=0.2, parameters=seed % 3, words=seed % 5, letters="XYZ0+"
    )
    options = [
        {"truncation": Truncation(0.05)},
        {},
        {"method": "dense"},
        {"truncation": Truncation(max_bond=2)},
    ]
    surrogate = case.compile(noise=NOISE if seed % 2 else None, **options[seed // 3])
    surrogate.save(tmp_path / "file")
    loaded = Surrogate.load(str(tmp_path / "file"))
    assert loaded(case.point) == surrogate(case.point) and loaded.exact == surrogate.exact
    assert loaded.estimate_error(case.point) == surrogate.estimate_error(case.point)
    assert [each.name for each in tmp_path.iterdir()] == ["file"]


def test_loading_imports_no_framework():
    program = (
        f"import sys, obppp_plugins; obppp_plugins.Surrogate.load({str(VERSION_1)!r})([0.1, 0.2]); "
        f"obppp_plugins.Surrogate.load({str(VERSION_2['dense'])!r}).gradient([0.1, 0.2]); "
        "assert not {'qiskit', 'cirq'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, surrogate = tmp_path / "file", Surrogate.load(VERSION_1)
    path.write_bytes(b"old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space left"):
        surrogate.save(path)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: b"", "not a surrogate file"),
        (lambda data: b"PK\x03\x04" + data, "not a surrogate file"),
        (lambda data: data[:10], "damaged"),
        (lambda data: data[:-1], "damaged"),
        (lambda data: data + b"\n", "damaged"),
        (lambda data: data[:-100] + bytes([data[-100] ^ 1]) + data[-99:], "checksum"),
        (lambda _: relabelled(VERSION_2["dense"].read_bytes(), 1), "more than version 1"),
        (lambda data: relabelled(data, 4), "version 4.*newer release"),
    ],
)
def test_bad_files(tmp_path, change, message):
    (tmp_path / "file").write_bytes(change(VERSION_1.read_bytes()))
    with pytest.raises(ValueError, match=message):
        Surrogate.load(tmp_path / "file")


@pytest.mark.parametrize(
    ("path", "trials"), [(VERSION_1, 600), (VERSION_3, 150), *((each, 150) for each in VERSION_2.values())]
)
@pytest.mark.filterwarnings("ignore::obppp_plugins.TruncationWarning")
def test_damage_under_a_valid_checksum_is_refused_or_harmless(tmp_path, path, trials):
    original, rng, refused = path.read_bytes()[:-32], np.random.default_rng(0), 0
    header_end = 24 + struct.unpack("<Q", original[16:24])[0]
    for _ in range(trials):
        body = bytearray(original)
        place = int(rng.integers(16, len(body)))
        body[place] = rng.choice(list(b"0129-X[") if place < header_end else [1, 7, 127, 255])
        (tmp_path / "file").write_bytes(sealed(body))
        try:
            surrogate = Surrogate.load(tmp_path / "file")
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
        else:
            with contextlib.suppress(ValueError):  # a damaged number may overflow
                assert np.isfinite(surrogate.gradient([0.1] * len(surrogate.parameters))).all()
    assert refused > trials / 4
