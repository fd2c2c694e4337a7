"""The raw measurements, their JSON file, and what "time to equal error" means."""

from __future__ import annotations

import json
import statistics
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from peers.cases import Case
from peers.references import REFERENCES, Reference
from peers.settings import Setting


@dataclass
class Rung:
    """One setting of one contestant. Memory is in bytes.

    ``status`` is "ok", "time limit", "memory limit", "beaten" (slower than another peer that has reached the
    error) or "failed". ``ran`` is how long a run that was stopped had lasted; nothing is ever predicted.
    """

    setting: Setting
    status: str = "ok"
    note: str = ""
    ran: float = 0.0
    times: list[float] = field(default_factory=list)
    value: float = 0.0
    terms: int | None = None
    exact: bool = False
    gradient: list[float] | None = None
    method: str = ""
    std: float = 0.0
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
    """The rungs of one ladder, as far as they were tried, and the conditions."""

    time_limit: float
    memory_limit: float
    date: str
    hardware: str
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
            finished. With no such rung this is a lower bound: the longest that it ran without getting there.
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
        if case.name in REFERENCES or case.tolerance is None:
            return REFERENCES.get(case.name)
        climb = self.of(case.name).get(case.supplier)
        if climb is None or not climb.finished:
            return None
        run, independent = climb.finished[-1], case.supplier in case.peers
        who = case.supplier if independent else "OBPPP"
        source = f"an exact run of {who}" if run.exact else f"a finer run of {who}, ± {run.std:.0e}"
        return Reference(run.value, source, independent, run.gradient, run.std)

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
        longest = max(rung.seconds if rung.status == "ok" else rung.ran for rung in climb.rungs)
        return Score(longest, False, finished[-1] if finished else None, lucky)

    def scores(self, case: Case, contestants: Iterable[str]) -> dict[str, Score]:
        """Return the scores of those contestants that have one."""
        return {name: score for name in contestants if (score := self.score(case, name))}


def describe(setting: Setting) -> str:
    """Return a setting in few words."""
    shown = {name: value for name, value in setting.items() if name != "method"}
    words = [f"{name.removeprefix('matrix_product_state_')}={value}" for name, value in shown.items()]
    return ", ".join(words) or "default"
