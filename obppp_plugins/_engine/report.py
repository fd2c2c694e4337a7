"""The convergence report: value and cost against the cut."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from obppp_plugins._runtime.plotting import new_figure
from obppp_plugins._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class ConvergenceReport:
    """One value under finer and finer cuts. Printing it gives a table.

    Attributes:
        cut: the field of `Truncation` that varies.
        settings: its value in each run, coarsest first.
        values: the expectation value of each run.
        stds: its estimated truncation error.
        error_bounds: a rigorous bound on that error.
        peak_terms: the most terms that it held.
        work: its counted cost. A unit takes about 3 ns of one core.
    """

    cut: str
    settings: Floats
    values: Floats
    stds: Floats
    error_bounds: Floats
    peak_terms: Ints
    work: Floats

    def __str__(self) -> str:
        columns = zip(
            self.settings, self.values, self.stds, self.error_bounds, self.peak_terms, self.work, strict=True
        )
        lines = [f"{self.cut:>16} {'value':>15} {'std':>9} {'bound':>9} {'peak terms':>12} {'work':>9}"]
        lines += ["{:>16.4g} {:>15.9g} {:>9.2g} {:>9.2g} {:>12,} {:>9.2g}".format(*row) for row in columns]
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Return a Matplotlib figure of value and cost against the cut, saved to `path` if there is one."""
        figure = new_figure(6, 6)
        above, below = figure.subplots(2, sharex=True)
        above.errorbar(self.settings, self.values, self.stds, marker="o", capsize=3)
        above.set_ylabel("value ± estimated error")
        below.semilogy(self.settings, np.maximum(self.work, 1), "o-", label="work")
        below.semilogy(self.settings, np.maximum(self.peak_terms, 1), "s-", label="peak terms")
        below.set(xlabel=self.cut, ylabel="cost")
        below.legend()
        if self.cut in ("min_coefficient", "max_terms"):
            below.set_xscale("log")
        if self.cut == "min_coefficient":
            below.invert_xaxis()
        if path is not None:
            figure.savefig(path, dpi=120)
        return figure
