"""The example that runs on a whole fake backend."""

import numpy as np
import pytest

import device


def test_extrapolation_comes_closer_to_the_ideal_value(tmp_path, capsys):
    device.main(["--steps", "2", "--output", str(tmp_path / "plot.png")])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    printed = capsys.readouterr().out
    ideal, noisy, mitigated = (float(line.split()[1]) for line in printed.splitlines()[:3])
    assert ideal == pytest.approx(np.cos(0.5) ** 2 + np.sin(0.5) ** 2 * np.cos(0.5) ** 2, abs=1e-4)
    assert abs(mitigated - ideal) < (ideal - noisy) / 2
    assert "cz on 94, 95" in printed
