"""The raw measurements, their JSON file, and what "time to equal error" means."""

from __future__ import annotations

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from peers.cases import Case, Reference
from peers.settings import Setting


@dataclass
class Rung:
    """One setting of one contestant. Memory is in bytes.

    ``status`` is "ok", "time limit", "memory limit", "skipped" (predicted to pass a limit), "beaten"
    (already slower than another peer that has reached the error) or "failed".
    """

    setting: Setting
    status: str = "ok"
    note: str = ""
    times: list[float] = field(default_factory=list)
    value: float = 0.0
    terms: int | None = None
    exact: bool = False
    gradient: list[float] | None = None
    method: str = ""
    peak_memory: int = 0
    memory_rise: int = 0

    @property
    def seconds(self) -> float:
        return statistics.median(self.times)

    def is_within(self, tolerance: float | None, reference: Reference | None) -> bool:
        return tolerance is not None and reference is not None and self.error(reference) <= tolerance

    def error(self, reference: Reference) -> float:
        """Return the error of the value or, if that is larger, of one of the derivatives."""
        slopes = zip(self.gradient, reference.gradient, strict=True) if reference.gradient else ()
        return float(
            np.max([abs(found - known) for found, known in [(self.value, reference.value), *slopes]])
        )


@dataclass
class Climb:
    """The rungs of one ladder, as far as they were tried, and the conditions.

    ``to_beat`` is the time of the fastest peer that had reached the error before this one began.
    """

    time_limit: float
    memory_limit: float
    date: str
    hardware: str
    to_beat: float | None = None
    version: str = "unknown"
    rungs: list[Rung] = field(default_factory=list)

    @property
    def finished(self) -> list[Rung]:
        return [rung for rung in self.rungs if rung.status == "ok"]

    @property
    def failed(self) -> bool:
        return self.rungs[-1].status == "failed"


@dataclass(frozen=True)
class Score:
    """How long a contestant needs for a workload.

    Attributes:
        seconds: The time of its fastest rung that is within the tolerance, with every finer rung that
            finished. With no such rung this is a lower bound: the time limit if a limit ended the
            ladder, and otherwise the time of the longest run or of the peer that beat it.
        rung: That fastest rung, or else the finest that finished.
        lucky: The rungs that were within the tolerance until a finer one lost it again.
    """

    seconds: float
    reached: bool
    rung: Rung | None
    lucky: list[Rung] = field(default_factory=list)


@dataclass
class Results:
    """The climbs, by workload and contestant."""

    climbs: dict[str, dict[str, Climb]] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> Results:
        results = cls()
        for case, climbs in json.loads(path.read_text()).items():
            for contestant, climb in climbs.items():
                climb["rungs"] = [Rung(**rung) for rung in climb["rungs"]]
                results.of(case)[contestant] = Climb(**climb)
        return results

    def save(self, path: Path) -> None:
        draft = path.with_suffix(".tmp")
        draft.write_text(json.dumps(asdict(self)["climbs"], indent=1))
        draft.replace(path)

    def of(self, case: str) -> dict[str, Climb]:
        return self.climbs.setdefault(case, {})

    def reference(self, case: Case) -> Reference | None:
        """Return the known value, or the one computed in the run, with words on how far to trust it."""
        if not isinstance(case.reference, str):
            return case.reference
        climb = self.of(case.name).get(case.reference)
        if climb is None or not climb.finished:
            return None
        *coarser, finest = climb.finished
        who = case.reference.removesuffix("-reference")
        if finest.exact:
            return Reference(finest.value, f"the exact value by {who}, computed in the run", finest.gradient)
        source = f"not exact: the finest run by {who} ({describe(finest.setting)})"
        if coarser:
            changes = " and ".join(f"{abs(rung.value - finest.value):.1e}" for rung in coarser[-2:])
            source += f", which differs from the runs before it by {changes}"
        return Reference(finest.value, source, finest.gradient)

    def score(self, case: Case, contestant: str) -> Score | None:
        """Return None if the contestant was not run, or crashed before reaching the tolerance."""
        climb, reference = self.of(case.name).get(contestant), self.reference(case)
        if climb is None or (case.tolerance is not None and reference is None):
            return None
        finished = climb.finished
        within = [case.tolerance is None or rung.is_within(case.tolerance, reference) for rung in finished]
        settled = max((index + 1 for index, good in enumerate(within) if not good), default=0)
        lucky = [rung for rung, good in zip(finished[:settled], within, strict=False) if good]
        if finished[settled:]:
            best = min(finished[settled:], key=lambda rung: rung.seconds)
            return Score(best.seconds, True, best, lucky)
        if climb.failed:
            return None
        longest = max((rung.seconds for rung in finished), default=0.0)
        bounds = {"ok": longest, "beaten": max(longest, climb.to_beat or 0.0)}
        seconds = bounds.get(climb.rungs[-1].status, climb.time_limit)
        return Score(seconds, False, finished[-1] if finished else None, lucky)


def describe(setting: Setting) -> str:
    """Return a setting in few words."""
    shown = {
        name: value
        for name, value in setting.items()
        if name != "method" or value in ("paths", "dense", "mps")
    }
    words = [f"{name.removeprefix('matrix_product_state_')}={value}" for name, value in shown.items()]
    return ", ".join(words) or "default"
