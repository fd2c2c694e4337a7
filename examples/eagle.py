"""IBM's 127-qubit kicked Ising experiment: an observable against the kick angle, with and without noise.

Given measurements, the depolarizing rate λ is fitted to them, and the noiseless curve is their zero-noise
limit. The circuit is that of Kim et al., Nature 618, 500 (2023).
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from measurements import Measurements, TableError, read_layers, read_measurements
from obppp_plugins import NoiseFit, OBPPPEstimator, PauliNoise, Truncation, fit_noise
from workloads import EAGLE_ANGLES, Workload, eagle, heavy_hex_layers

RATE = 0.008
TITLES = {
    "a": "magnetisation after 5 steps",
    "b": "a product of 10 Paulis after 5 steps",
    "c": "a product of 17 Paulis after 5 steps",
    "d": "a product of 17 Paulis after 5 steps and a kick",
    "e": "Z on qubit 62 after 20 steps",
    "f": "Z on qubit 62 after 20 steps of RZZ(−π/4)",
}
TRUNCATIONS = {
    "d": Truncation(min_coefficient=3e-5),
    "e": Truncation(min_coefficient=1e-3, max_path_weight=210),
    "f": Truncation(min_coefficient=5e-4),
}
"""The cuts of the cases whose two curves are too costly to get exactly."""
FIT_TRUNCATIONS = TRUNCATIONS | dict.fromkeys("cd", Truncation(min_coefficient=1e-4))
"""A fit stores its paths in a surrogate, so it affords fewer of them than a curve does."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Expectation values by angle, with their estimated truncation errors."""

    label: str
    values: NDArray[np.float64]
    stds: NDArray[np.float64]
    exact: bool


def compute_curve(
    workload: Workload, angles: NDArray[np.float64], rate: float, truncation: Truncation | None, label: str
) -> Curve:
    """Return the curve under depolarizing noise of this rate."""
    estimator = OBPPPEstimator(noise=PauliNoise.depolarizing(rate) if rate else None, truncation=truncation)
    [result] = estimator.run([(*workload, angles[:, None])]).result()
    return Curve(label, result.data.evs, result.data.stds, result.metadata["exact"])


def fit_rate(workload: Workload, measured: Measurements, truncation: Truncation | None) -> NoiseFit:
    """Return the depolarizing noise that explains the measurements best."""
    estimator = OBPPPEstimator(noise=PauliNoise.depolarizing(RATE), truncation=truncation)
    surrogate = estimator.compile(*workload, at=measured.theta[:, None])
    return fit_noise(surrogate, measured.theta, measured.values, errors=measured.errors)


def print_fit(fit: NoiseFit, measured: Measurements) -> None:
    """Print the fitted rate, and what it was fitted to."""
    span = f"θ from {measured.theta.min():.4g} to {measured.theta.max():.4g}"
    bars = "without error bars" if measured.errors is None else "weighted by their error bars"
    print(f"fit to {len(measured.theta)} measurements, {span}, {bars}:")
    print(f"λ = {fit.rate:.5f} ± {fit.rate_std:.5f}, residual {fit.residual:.5f}")
    if not np.isfinite(fit.rate_std):
        print("These measurements do not determine λ.")


def print_curves(angles: NDArray[np.float64], curves: Sequence[Curve], truncation: Truncation | None) -> None:
    """Print a row for each angle, and say which curves are exact."""
    print(f"{'θ':>6}" + "".join(f"{curve.label:>24}" for curve in curves))
    for index, angle in enumerate(angles):
        cells = [
            f"{curve.values[index]:z.10f}"
            if curve.exact
            else f"{curve.values[index]:z.5f} ± {curve.stds[index]:.5f}"
            for curve in curves
        ]
        print(f"{angle:6.4f}" + "".join(f"{cell:>24}" for cell in cells))
    cuts = [f"{name}={cut}" for name, cut in vars(truncation or Truncation()).items() if cut is not None]
    approximate = f"approximate ({', '.join(cuts) or 'automatic cut'}); ± is the estimated truncation error"
    for curve in curves:
        print(f"{curve.label}: {'exact' if curve.exact else approximate}")


def plot(
    case: str, angles: NDArray[np.float64], curves: Sequence[Curve], measured: Measurements | None
) -> Figure:
    """Return the figure. A band shows the estimated error of an approximate curve."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    axes = figure.subplots()
    for curve in curves:
        label = (
            f"{curve.label} ({'exact' if curve.exact else 'approximate; the band is its estimated error'})"
        )
        [line] = axes.plot(angles, curve.values, marker=".", label=label)
        if not curve.exact:
            band = np.clip([curve.values - curve.stds, curve.values + curve.stds], -1, 1)
            axes.fill_between(angles, *band, color=line.get_color(), alpha=0.15, linewidth=0)
    if measured is not None:
        axes.errorbar(
            measured.theta, measured.values, measured.errors, fmt="ko", mfc="none", label="measured"
        )
    axes.set_xticks(np.arange(5) * np.pi / 8, ["0", "π/8", "π/4", "3π/8", "π/2"])
    axes.set(xlabel="kick angle θ of each RX gate", ylabel="expectation value")
    axes.set_title(f"IBM's kicked Ising experiment on 127 qubits, simulated:\n{TITLES[case]}")
    axes.legend(title="λ: depolarizing rate of a qubit in a layer", alignment="left")
    return figure


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    cases = "; ".join(f"{case}: {title}" for case, title in TITLES.items())
    add("--case", choices=list(TITLES), default="b", help=f"{cases} (default: b)")
    add("--angles", type=int, default=len(EAGLE_ANGLES), help="how many angles from 0 to π/2 (default: 17)")
    add("--layers", type=Path, metavar="CSV", help="the bond layers: columns layer, qubit_a, qubit_b")
    add("--min-coefficient", type=float, metavar="C", help="replace the case's cutoff; 0 turns it off")
    add("--max-path-weight", type=int, metavar="M", help="replace the case's path-weight cut")
    add("--output", type=Path, default=Path("eagle.png"), help="where to save the plot")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--rate", type=float, default=RATE, help=f"the depolarizing rate λ (default: {RATE})")
    add("--measurements", type=Path, metavar="CSV", help="fit λ: columns theta, value and, optionally, error")
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    """Fit λ if there are measurements, print the two curves and save the plot."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.angles < 2:
        parser.error("--angles must be at least 2")
    if not 0 <= arguments.rate <= 1:
        parser.error("--rate must lie between 0 and 1")
    if not arguments.output.parent.is_dir():
        parser.error(f"--output: there is no folder {arguments.output.parent}")
    case, layers = arguments.case, heavy_hex_layers()
    truncation, fit_truncation = TRUNCATIONS.get(case), FIT_TRUNCATIONS.get(case)
    cuts = {name: getattr(arguments, name) for name in ("min_coefficient", "max_path_weight")}
    if cuts := {name: cut for name, cut in cuts.items() if cut is not None}:
        try:
            truncation = fit_truncation = replace(truncation or Truncation(), **cuts)
        except ValueError as error:
            parser.error(str(error))
    try:
        if arguments.layers:
            layers = read_layers(arguments.layers, chain(*layers))
        measured = read_measurements(arguments.measurements) if arguments.measurements else None
    except TableError as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")

    workload = eagle(case, layers)
    print(f"Eagle {case}, 127 qubits: {TITLES[case]}")
    rates = {"noiseless": 0.0, f"noisy, λ = {arguments.rate:g}": arguments.rate}
    if measured is not None:
        fit = fit_rate(workload, measured, fit_truncation)
        print_fit(fit, measured)
        rates = {"zero noise": 0.0, f"fit, λ = {fit.rate:.5f}": fit.rate}
    angles = np.linspace(0, np.pi / 2, arguments.angles)
    curves = [compute_curve(workload, angles, rate, truncation, label) for label, rate in rates.items()]
    print_curves(angles, curves, truncation)
    plot(case, angles, curves, measured).savefig(arguments.output, dpi=150)
    print(f"saved {arguments.output}")


if __name__ == "__main__":
    main()
