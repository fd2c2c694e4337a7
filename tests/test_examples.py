"""Each example, at a small size: what it computes, and that it saves its plot."""

import re
from itertools import combinations

import numpy as np
import pytest

import cost_study
import eagle
import everyday
import floquet
import ion_qaoa
import qaoa_maxcut
import vqe_cirq
import workloads
from obppp_plugins import OBPPPEstimator, PauliNoise, Truncation


@pytest.fixture
def run(tmp_path, capsys):
    """Return a function that runs an example, checks that it saved a PNG, and returns what it printed."""

    def run_example(example, *arguments):
        output = tmp_path / "plot.png"
        example.main([*map(str, arguments), "--output", str(output)])
        assert output.read_bytes().startswith(b"\x89PNG")
        return capsys.readouterr().out

    return run_example


def table(printed):
    """Return the numbers of the printed lines that start with one."""
    lines = [line.replace("±", "") for line in printed.splitlines() if re.match(r" *-?\d", line)]
    return np.array([line.split() for line in lines], dtype=float)


def numbers(pattern, printed):
    return [float(found) for found in re.findall(pattern, printed)]


def test_eagle_needs_no_arguments(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    eagle.main([])
    printed = capsys.readouterr().out
    angles, noiseless, noisy = table(printed).T
    assert angles == pytest.approx(workloads.EAGLE_ANGLES, abs=1e-4)
    # The exact value of Begušić, Gray and Chan, arXiv:2308.05077.
    assert noiseless[12] == pytest.approx(0.3174750564, abs=1e-9)
    # At the Clifford point there is one path, of weight 94.
    assert [noiseless[-1], noisy[-1]] == pytest.approx([1, 0.992**94], abs=1e-9)
    assert printed.count(": exact") == 2
    assert (tmp_path / "eagle.png").exists()


def test_eagle_says_when_it_is_approximate(run):
    printed = run(eagle, "--case", "e", "--angles", 3, "--max-path-weight", 120)
    _, values, stds, *_ = table(printed).T
    assert values[0] == 1
    assert stds[1] > 0
    assert printed.count("approximate (min_coefficient=0.001, max_path_weight=120)") == 2


def test_eagle_recovers_the_rate_of_simulated_points_on_given_layers(run, tmp_path):
    layers, angles = workloads.heavy_hex_layers()[::-1], np.array([0.2, 0.6, 1.0])
    points = eagle.compute_curve(workloads.eagle("a", layers), angles, 0.013, None, "simulated").values
    rows = [f"{value:.12f};{angle};0.001" for angle, value in zip(angles, points, strict=True)]
    simulated, bonds = tmp_path / "simulated.csv", tmp_path / "layers.csv"
    simulated.write_text("\n".join(["value;theta;error", *rows]).replace(".", ","), encoding="utf-16")
    bonds.write_text("".join(f"{k},{a},{b}\n" for k, layer in enumerate(layers) for a, b in layer))
    printed = run(eagle, "--case", "a", "--angles", 2, "--layers", bonds, "--measurements", simulated)
    assert re.search(r"λ = 0\.01300 ± 0\.0000\d, residual 0\.00000", printed)
    assert table(printed)[0, 1:] == pytest.approx([1, 0.987**21], abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--measurements", "absent.csv"], "Cannot read absent.csv"),
        (["--layers", "absent.csv"], "Cannot read absent.csv"),
        (["--rate", "nan"], "between 0 and 1"),
        (["--max-path-weight", "-1"], "at least 0"),
        (["--output", "absent/eagle.png"], "no folder absent"),
    ],
)
def test_eagle_explains_bad_arguments(arguments, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        eagle.main(arguments)
    assert message in capsys.readouterr().err


def test_ion_qaoa_gives_the_known_values(run):
    rows = table(run(ion_qaoa))[[0, 2, 6, 12]]
    assert rows[:, 0].tolist() == [-0.1, 0, 0.2, 0.5]
    assert rows[:, 1].tolist() == [0.7656, 0.8751, 0.9551, 0.8456]
    # At γ = 0 only the field counts, and each Y is damped at all 15 layer boundaries.
    energy = -3 * (1 - ion_qaoa.PAPER_RATE) ** 15
    assert rows[1, 2] == pytest.approx((28.250762 - energy) / (28.250762 + 7.461663), abs=1e-4)


def test_ion_ansatz_couples_every_pair_once_in_fourteen_layers():
    circuit = ion_qaoa.ansatz(12)
    pairs = [
        sorted(circuit.find_bit(q).index for q in gate.qubits) for gate in circuit.get_instructions("rxx")
    ]
    assert sorted(map(tuple, pairs)) == list(combinations(range(12), 2))
    assert circuit.depth() == 14


def test_qaoa_maxcut_finds_the_known_optimum_of_one_round_and_ends_with_cuts(run):
    printed = run(qaoa_maxcut, "--qubits", 14, "--rounds", 1)
    cuts = numbers(r"cut (\S+) after", printed)
    assert cuts[0] == pytest.approx(1 / 2 + 1 / (3 * np.sqrt(3)), abs=1e-5)  # For no triangles and degree 3.
    assert cuts[0] > cuts[1] > cuts[2] > 0.5
    every = np.arange(1 << 14)[:, None] >> np.arange(14) & 1
    best = qaoa_maxcut.cut_sizes(qaoa_maxcut.random_graph(14), every).max()
    assert numbers(r"(\d+) of 21 edges", printed) == [best] * 3


def test_floquet_gives_each_cycle_and_says_what_is_unknown(run):
    printed = run(floquet, "--cycles", 2, "--precision", 1e-4)
    exact = OBPPPEstimator(truncation=Truncation()).run([everyday.floquet(1)]).result()[0].data.evs
    cycles, values, stds = table(printed).T
    assert cycles.tolist() == [1, 2] and stds.max() <= 1e-4
    assert values[0] == pytest.approx(exact, abs=3e-4)
    assert "No exact value is known" in printed


def test_cost_study_stays_under_the_bound(run):
    ratios = numbers(r"ratio to the bound: (\S+)", run(cost_study, "--small"))
    assert len(ratios) == 2
    assert all(0 < ratio < 1 for ratio in ratios)


def test_cost_study_counts_one_path_an_edge_at_the_least_weight():
    assert cost_study.count_paths(6, 4, [9, 10], seed=0) == [0, len(cost_study.maxcut(6, 0))]


def test_cost_study_errors_are_those_of_the_cut():
    circuit, observable = workloads.chain(4, 1)[0], cost_study.maxcut(4, 0)
    pub = (circuit, observable, np.random.default_rng(0).uniform(-np.pi, np.pi, (5, circuit.num_parameters)))
    exact, cut = (
        OBPPPEstimator(noise=PauliNoise.depolarizing(0.05), truncation=truncation).run([pub]).result()[0]
        for truncation in (None, Truncation(max_path_weight=14))
    )
    expected = np.mean((exact.data.evs - cut.data.evs) ** 2) / len(observable) ** 2
    assert cost_study.mean_square_errors(4, 1, 5, seed=0)[0.05][14] == pytest.approx(expected)


def test_vqe_cirq_approaches_the_ground_energy(run):
    exact, *energies = numbers(r": (-\d\.\d+)", run(vqe_cirq, "--qubits", 6))
    assert exact <= energies[0] < 0.97 * exact
    assert energies[0] < energies[1] < energies[2]
