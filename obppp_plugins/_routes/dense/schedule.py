"""Gates cut into stages, and running those on all threads.

A *stage* is one large pass, whose tiles are shared out as tasks, or some small passes in one call. The cut
depends on the gates alone, and the tasks' results are added in order, so no value depends on the threads.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from obppp_plugins._kernels.dense import layout
from obppp_plugins._kernels.dense.layout import LANE_BITS
from obppp_plugins._kernels.dense.passes import TILE_GAP, reverse_passes, run_passes
from obppp_plugins._kernels.dense.schedule import schedule_gates
from obppp_plugins._routes.dense.gates import GateList
from obppp_plugins._runtime.control import Control
from obppp_plugins._types import Floats, Ints

_Result = TypeVar("_Result")
# benchmarks/dense.py measures all of these.
TILE_BITS = 15
"""A tile has 2^this floats, half of a second cache of 512 kB. A larger one needs fewer passes."""
REVERSE_TILE_BITS = 14
"""The same where two tiles or more are held at once."""
_MOST_CLUSTERS = 64
_MOST_KEPT_CLUSTERS = 16  # where the input of each is kept
# In nanoseconds, as the schedule counts them:
TASK_COST = 400_000
"""The least work of a task, which must pay for starting a thread."""
_CALL_COST = 20_000_000  # a kernel returns this often, so that it can be cancelled
_TABLE_SHARE = 20  # a task does this many times the work of multiplying out its tables
_MOST_TASKS = 256


class Stage(NamedTuple):
    """Some passes, the array's floats at their end, their gates, and each task's tiles."""

    passes: Ints
    size: int
    gates: slice
    tasks: list[tuple[int, int]]


class Schedule:
    """The stages of some gates.

    Args:
        reverse: whether they will also run in reverse.
        undo: whether transposes undo the gates. If not, a stage has one size, and in reverse one pass.

    Attributes:
        scratch: the floats that each thread needs.
    """

    def __init__(self, gates: GateList, reverse: bool, undo: bool) -> None:
        self.gates, self.undo, self.scratch = gates, undo, 0
        self.stages: list[Stage] = []
        self.nbytes = sum(each.nbytes for each in gates.table) + 2 * gates.constants.nbytes
        table, keeps = gates.table, reverse and not undo
        if not len(table.gates):
            return
        bits, tile_bits = int(table.gates[-1, layout.BITS]), REVERSE_TILE_BITS if reverse else TILE_BITS
        clusters = np.zeros((len(table.gates), layout.STRIDE + 2 * (bits - LANE_BITS + 1)), np.int64)
        passes = np.zeros((len(table.gates), layout.ROW_BASIS + min(bits, tile_bits) - LANE_BITS), np.int64)
        most = _MOST_KEPT_CLUSTERS if keeps else _MOST_CLUSTERS
        order, count = schedule_gates(*table, tile_bits, most, clusters, passes)
        passes = passes[:count].copy()
        clusters = clusters[: passes[-1, layout.END_CLUSTER]].copy()
        self.arrays, self.angles = (table.gates[order], *table[1:], clusters), gates.angles[order]
        self.nbytes += table.gates.nbytes + clusters.nbytes + passes.nbytes

        self._cut(passes, clusters, reverse)

    def _cut(self, passes: Ints, clusters: Ints, reverse: bool) -> None:
        keeps, start, spent = reverse and not self.undo, 0, 0
        firsts = [*clusters[passes[:, layout.FIRST_CLUSTER], layout.FIRST_GATE].tolist(), len(self.angles)]
        for number, row in enumerate(passes[:, : layout.LANE].tolist()):
            tiles, rows = 1 << row[layout.OUTER].bit_count(), 1 << row[layout.ROW_BITS]
            held = 2 + reverse + keeps * (row[layout.END_CLUSTER] - row[layout.FIRST_CLUSTER] - 1)
            spare = max(
                held * (rows + TILE_GAP), row[layout.LONGEST_PRODUCT if reverse else layout.LARGEST_TABLE]
            )
            self.scratch = max(self.scratch, (1 + reverse) * row[layout.TABLE_ROWS] + spare << LANE_BITS)

            cost, size = row[layout.SWEEP_COST] * rows * tiles, rows * tiles << LANE_BITS
            tasks = min(cost // max(TASK_COST, _TABLE_SHARE * row[layout.TABLE_COST]), _MOST_TASKS)
            tasks = min(1 << max(tasks, cost // _CALL_COST, 1).bit_length() - 1, tiles)
            spent += cost + row[layout.TABLE_COST]
            last = self.stages[-1] if self.stages and not keeps else None
            if (
                last
                and len(last.tasks) == tasks == 1
                and spent < _CALL_COST
                and (self.undo or last.size == size)
            ):
                self.stages.pop()
            else:
                start, spent = number, cost
            gates = slice(firsts[start], firsts[number + 1])
            self.stages.append(Stage(passes[start : number + 1], size, gates, ranges(tiles, tasks)))


def ranges(count: int, parts: int) -> list[tuple[int, int]]:
    """Return (first, end) of so many even parts of a range."""
    return [(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


class Runner:
    """Runs the stages of a schedule, on all threads if `spare` bytes hold a scratch array for each."""

    def __init__(self, schedule: Schedule, control: Control, spare: float) -> None:
        self.schedule, self.control = schedule, control
        self._threaded = 8 * schedule.scratch * control.threads <= spare
        self.nbytes = 8 * schedule.scratch * (control.threads if self._threaded else 1)
        self._scratches: list[Floats] = []

    def map(
        self, function: Callable[[tuple[int, int]], _Result], tasks: Sequence[tuple[int, int]]
    ) -> list[_Result]:
        """Return each task's result."""
        if self._threaded and len(tasks) > 1:
            return self.control.map(function, tasks)
        results = []
        for task in tasks:
            self.control.check()
            results.append(function(task))
        return results

    def forward(self, number: int, factors: Floats, source: Floats, target: Floats) -> None:
        """Take `source` through a stage into `target`, which may differ only if the stage is one pass."""
        self._run(run_passes, number, factors, source, target)

    def reverse(self, number: int, factors: Floats, values: Floats, duals: Floats, slopes: Floats) -> None:
        """Take `duals` back through a stage (see `reverse_passes`), and add to the slopes by the angles."""
        by_gate: Any = sum(self._run(reverse_passes, number, factors, values, duals, self.schedule.undo))
        angles = self.schedule.angles[self.schedule.stages[number].gates]
        np.add.at(slopes, angles[angles >= 0], by_gate[angles >= 0])

    def _run(self, kernel: Callable[..., Any], number: int, factors: Floats, *arguments: Any) -> list[Any]:
        schedule, stage = self.schedule, self.schedule.stages[number]

        def run(tiles: tuple[int, int]) -> Any:
            try:
                scratch = self._scratches.pop()
            except IndexError:
                scratch = self.control.floats(max(schedule.scratch, 4097))  # large enough to be aligned
            room = [scratch.view(arguments[0].dtype)] if kernel is run_passes else []
            result = kernel(*schedule.arrays, stage.passes, factors, scratch, *tiles, *arguments, *room)
            self._scratches.append(scratch)
            return result

        self.control.progress.note = f"dense stage {number} of {len(schedule.stages)}"
        return self.map(run, stage.tasks)
