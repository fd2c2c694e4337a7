"""The example that runs on a whole fake backend."""

import numpy as np
import pytest

import device


def test_extrapolation_comes_closer_to_the_ideal_value(tmp_path, capsys):
    device.main(["--steps", "2", "--output", str(tmp_path / "plot.png")])
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    rows = np.array([line.split() for line in capsys.readouterr().out.splitlines()[1:3]], dtype=float)
    _, _, ideal, noisy, extrapolated, _ = rows.T
    assert ideal[0] == pytest.approx(np.cos(0.5), abs=1e-4)
    assert (np.abs(extrapolated - ideal) < (ideal - noisy) / 2).all()
