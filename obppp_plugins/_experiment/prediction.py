"""The report of `predict`."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Self

from obppp_plugins._experiment.sources import Source
from obppp_plugins._runtime.options import check_precision
from obppp_plugins._runtime.plotting import new_figure

_MOST_SHOWN = 10
_SHOWN_PRECISION = 0.01
_COLOURS = {"gate": "C0", "layer": "C2", "idle": "C1", "readout": "C3"}


class Figure(float):
    """A number with its estimated error `std`, which is 0 if it is exact."""

    std: float

    def __new__(cls, value: float, std: float = 0.0) -> Self:
        figure = super().__new__(cls, value)
        figure.std = float(std)
        return figure

    def text(self, spec: str) -> str:
        """Return the number in this format, with its error unless it is exact."""
        std = f"{100 * self.std:.2g}%" if "%" in spec else f"{self.std:{'.2g' if self.std < 100 else spec}}"
        return f"{self:{spec}}" + (f" ± {std}" if self.std else "")


@dataclass(frozen=True, repr=False)
class Prediction:
    """What a device would return for one value, what that takes, and why it is off.

    Each float but the overheads has its estimated error as `.std`.

    Attributes:
        ideal: the value without any noise.
        noisy: the value with endless shots, before extrapolation or error cancellation.
        mitigated: the value after those; `noisy` if the options ask for neither.
        variance: that of `mitigated`, if each circuit got one shot.
        circuits: how many circuits are measured: one for each group of terms and each noise factor.
        sources: the first-order shifts by gate and qubits, largest first.
        pec_overhead: γ², the factor on the shots for cancelling all the twirled gate noise.
        pec_overhead_in_cone: the same for the noise within the observable's light cone.
    """

    ideal: Figure
    noisy: Figure
    mitigated: Figure
    variance: Figure
    circuits: int
    sources: tuple[Source, ...]
    pec_overhead: float
    pec_overhead_in_cone: float

    @property
    def explained(self) -> Figure:
        """The sum of the shifts over `noisy` − `ideal`: above 1 where errors overlap, and NaN without any."""
        error = self.noisy - self.ideal
        if abs(error) <= 1e-12 * max(abs(self.ideal), *(abs(each.shift) for each in self.sources), 0.0):
            return Figure(math.nan)
        share = math.fsum(each.shift for each in self.sources) / error
        std = math.fsum(each.std for each in self.sources) + abs(share) * (self.noisy.std + self.ideal.std)
        return Figure(share, std / abs(error))

    def shots(self, precision: float) -> int:
        """Return the shots for each circuit that give `mitigated` this standard deviation."""
        if not check_precision(precision):
            raise ValueError("precision must be above 0: no number of shots gives an exact value.")
        if not math.isfinite(shots := self.variance / precision / precision):
            raise ValueError(f"No number of shots reaches the precision {precision:g} under this mitigation.")
        return max(1, math.ceil(round(shots, 6)))

    def __str__(self) -> str:
        rows = [("ideal", self.ideal.text(".6g")), ("noisy", self.noisy.text(".6g"))]
        if self.mitigated is not self.noisy:
            rows.append(("mitigated", self.mitigated.text(".6g")))
        shots = Figure(self.variance / _SHOWN_PRECISION**2, self.variance.std / _SHOWN_PRECISION**2)
        each = f" for each of {self.circuits} circuits" if self.circuits > 1 else ""
        rows.append(
            (f"shots for ±{_SHOWN_PRECISION}", shots.text(",.0f" if 10 <= shots < 1e12 else ".2g") + each)
        )
        rows.append(
            (
                "PEC overhead",
                f"{self.pec_overhead:.4g}, and {self.pec_overhead_in_cone:.4g} in the light cone",
            )
        )
        if not math.isnan(self.explained):
            rows.append(
                ("first order", f"{self.explained.text('.0%')} of the error {self.noisy - self.ideal:+.3g}")
            )
        by_kind: defaultdict[str, list[Source]] = defaultdict(list)
        for source in self.sources:
            by_kind[source.kind].append(source)
        for kind, members in by_kind.items():
            total = Figure(sum(each.shift for each in members), sum(each.std for each in members))
            rows.append(
                (f"  {kind}", f"{total.text('+.3g')} from {len(members)} source{'s' * (len(members) > 1)}")
            )
        lines = [f"{name:<17}{text}" for name, text in rows]
        if shown := self.sources[:_MOST_SHOWN]:
            width = max(len(_label(each)) for each in shown)
            lines += ["", f"{'largest':<{width}}  times  shift"]
            lines += [
                f"{_label(each):<{width}}  {each.occurrences:>5}  {Figure(each.shift, each.std).text('+.3g')}"
                for each in shown
            ]
        return "\n".join(lines)

    __repr__ = __str__

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Return a Matplotlib figure of the values and the largest sources, saved to any `path`."""
        drawing = new_figure(9, 4.5)
        left, right = drawing.subplots(1, 2, width_ratios=(1, 2))
        values = {"ideal": self.ideal, "noisy": self.noisy}
        values |= {} if self.mitigated is self.noisy else {"mitigated": self.mitigated}
        left.bar(
            list(values), list(values.values()), yerr=[each.std for each in values.values()], color="grey"
        )
        left.set_ylabel("expectation value")
        shown = self.sources[: 2 * _MOST_SHOWN][::-1]
        colours = [_COLOURS[each.kind] for each in shown]
        right.barh(
            range(len(shown)),
            [each.shift for each in shown],
            xerr=[each.std for each in shown],
            color=colours,
        )
        right.set_yticks(range(len(shown)), [_label(each) for each in shown])
        right.set_xlabel("first-order shift")
        if path is not None:
            drawing.savefig(path, dpi=120)
        return drawing


def _label(source: Source) -> str:
    kind = "" if source.kind == "gate" else f"{source.kind}: "
    return f"{kind}{source.name} on {', '.join(map(str, source.qubits))}"
