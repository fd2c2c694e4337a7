"""The plot of error against time."""

import math
import textwrap
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peers.cases import EXACT, PLOTTED, Case
from peers.report import duration
from peers.results import Results

COLUMNS = 3

# Colours that stay apart for colour-blind readers, and a marker each for print.
_STYLES = {
    "obppp": ("#000000", "o"),
    "monoprop": ("#D55E00", "s"),
    "paulistrings": ("#0072B2", "^"),
    "propaq": ("#882255", "<"),
    "ppvm": ("#009E73", "v"),
    "pauli-prop": ("#CC79A7", "D"),
    "aer-mps": ("#E69F00", "P"),
    "quimb": ("#56B4E9", "X"),
    "quimb-network": ("#56B4E9", "8"),
    "ffsim": ("#AA4499", "1"),
    "aer-statevector": ("#E69F00", "p"),
    "aer-density-matrix": ("#E69F00", "h"),
    "qsim": ("#332288", ">"),
    "qulacs": ("#117733", "d"),
    "lightning": ("#999933", "H"),
}
_OURS = {"obppp": "OBPPP"}


def plot_errors(results: Results, cases: list[Case], path: Path) -> bool:
    """Draw a panel for each workload of the sample, or for all if none is among them. Return if any was."""
    cases = [case for case in cases if case.tolerance and results.reference(case) and results.of(case.name)]
    cases = [case for case in cases if case.name in PLOTTED] or cases
    if not cases:
        return False
    columns = min(COLUMNS, len(cases))
    rows = math.ceil(len(cases) / columns)
    figure = Figure(figsize=(max(8, 3.8 * columns), 2.9 * rows + 1.2), layout="constrained")
    for index, case in enumerate(cases, 1):
        _draw(figure.add_subplot(rows, columns, index), results, case)
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(
        "Error against time as each simulator's setting is refined; lower and further left is better"
    )
    figure.supylabel(f"error of the expectation value (drawn at {EXACT:.0e} if smaller)", fontsize="medium")
    figure.savefig(path, dpi=90)
    return True


def _draw(axes: Axes, results: Results, case: Case) -> None:
    reference = results.reference(case)
    axes.axhline(case.tolerance, color="#777777", linestyle="--", linewidth=1, label="error asked for")
    for name, climb in results.of(case.name).items():
        if name in _STYLES and climb.finished:
            colour, marker = _STYLES[name]
            times = [rung.seconds for rung in climb.finished]
            errors = [max(rung.error(reference), EXACT) for rung in climb.finished]
            size, width = (6, 2) if name in _OURS else (4 if len(times) > 1 else 9, 1)
            axes.plot(
                times, errors, color=colour, marker=marker, ms=size, lw=width, label=_OURS.get(name, name)
            )
    if (ours := results.score(case, "obppp")) and ours.reached:
        _point_out(axes, ours.seconds, max(ours.rung.error(reference), EXACT), ours.rung.exact)
    axes.set(xscale="log", yscale="log", xlabel="time, s")
    axes.set_title(
        textwrap.fill(f"{case.description.replace('`', '')} ({case.name})", 46, break_on_hyphens=False),
        fontsize="medium",
    )
    axes.minorticks_off()
    axes.grid(color="#E5E5E5")
    axes.margins(y=0.12)
    low, high = axes.get_xlim()
    high = max(high, 10 * ours.seconds) if ours else high  # room for the words
    axes.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))


def _point_out(axes: Axes, seconds: float, error: float, exact: bool) -> None:
    """Mark our result, which is often a single run, with a star, a line and its time."""
    axes.axvline(seconds, color="black", linestyle=":", linewidth=1)
    axes.plot(seconds, error, "*", markersize=16, color="#F0E442", markeredgecolor="black", zorder=5)
    words = f"OBPPP{', exact' * exact}\n{duration(seconds)}"
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    axes.annotate(
        words,
        (seconds, error),
        (10, 8),
        textcoords="offset points",
        weight="bold",
        size="small",
        bbox=box,
        in_layout=False,
    )
