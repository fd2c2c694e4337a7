import hashlib
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from core_cases import random_case
from obppp_plugins import PauliNoise, Surrogate, Truncation
from obppp_plugins._ir.states import SparseState

VERSION_1 = Path(__file__).with_name("version1.obppp")
NOISE = PauliNoise(0.01, 0.02, 0.04)


def stored_case():
    """What version1.obppp holds, truncated at a path weight of 9 so that the circuit is stored too."""
    case = random_case(8, width=3, depth=4, channels=0.2, cliffords=0.1, parameters=2)
    case.state = SparseState.from_amplitudes({0: 0.6, 5: 0.8j}, 3)
    vector = np.array([0.6, 0, 0, 0, 0, 0.8j, 0, 0])
    case.density = np.outer(vector, vector.conj())
    return case


def sealed(body):
    return bytes(body) + hashlib.sha256(body).digest()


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


@pytest.mark.parametrize("seed", range(12))
def test_round_trip(tmp_path, seed):
    case = random_case(
        seed, depth=seed % 6, channels=0.2, parameters=seed % 3, words=seed % 5, letters="XYZ0+"
    )
    surrogate = case.compile(
        noise=NOISE if seed % 2 else None, truncation=Truncation(0.05) if seed % 4 < 2 else None
    )
    surrogate.save(tmp_path / "file")
    loaded = Surrogate.load(str(tmp_path / "file"))
    assert loaded(case.point) == surrogate(case.point) and loaded.exact == surrogate.exact
    assert loaded.estimate_error(case.point) == surrogate.estimate_error(case.point)
    assert [each.name for each in tmp_path.iterdir()] == ["file"]


def test_loading_imports_no_framework():
    program = (
        f"import sys, obppp_plugins; obppp_plugins.Surrogate.load({str(VERSION_1)!r})([0.1, 0.2]); "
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
        (lambda data: sealed(data[:8] + struct.pack("<Q", 3) + data[16:-32]), "version 3.*newer release"),
    ],
)
def test_bad_files(tmp_path, change, message):
    (tmp_path / "file").write_bytes(change(VERSION_1.read_bytes()))
    with pytest.raises(ValueError, match=message):
        Surrogate.load(tmp_path / "file")


def test_damage_under_a_valid_checksum_is_refused_or_harmless(tmp_path):
    original, rng, refused = VERSION_1.read_bytes()[:-32], np.random.default_rng(0), 0
    header_end = 24 + struct.unpack("<Q", original[16:24])[0]
    for _ in range(600):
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
            with np.errstate(all="ignore"):
                assert surrogate.gradient([0.1, 0.2]).shape == (2,)
    assert refused > 150
