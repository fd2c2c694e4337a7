"""The sector of one particle number as the scheduler sees it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from obppp_plugins._ir.actions import ROTATE
from obppp_plugins._noise import damping_factors
from obppp_plugins._routes.reading import Evidence, Reading
from obppp_plugins._routes.route import Aims, Attempt, Convergence, Declined, Forecast
from obppp_plugins._routes.sector.gates import Conserving, Unsuitable
from obppp_plugins._routes.sector.state import AXIS_QUBITS, Sector
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.control import OutOfMemory

# benchmarks/dense.py --only sector measures these.
_OPERATION_WORK = 2_500  # multiplying one rotation into its gate
_WORD_WORK = 500  # making one word's masks
_HOPED_RUN = 4  # times the planning, before the sector's size is known; less makes the route look sooner


class Sectors:
    """Offers an exact run to circuits of rotations alone."""

    method = "sector"
    cuts = frozenset[str]()

    def offer(self, task: Task) -> Sequence[Attempt] | Declined:
        circuit = task.problem.circuit
        noiseless = damping_factors(task.control.options.noise) == (1.0, 1.0, 1.0)
        if not noiseless or any(action.kind != ROTATE for action in circuit.actions):
            return Declined("it takes no noise, measurement or reset")
        if task.gradient:
            return Declined("it gives no gradients")
        if circuit.state is not None:
            return Declined("it starts only from all zeros")
        if circuit.num_qubits > 2 * AXIS_QUBITS:
            return Declined(f"it takes at most {2 * AXIS_QUBITS} qubits")
        return [_SectorAttempt(task)]

    def convergence(self, task: Task, work: float) -> Convergence | Declined:
        return Declined("it has no cuts")


class _SectorAttempt:
    name = Sectors.method

    def __init__(self, task: Task) -> None:
        self._task, self._readings = task, dict[int, Reading]()
        self._sector: Sector | Declined | None = None
        words = sum(len(each.words) for each in task.observables)
        self._planning = _OPERATION_WORK * (1 + len(task.problem.circuit.action)) + _WORD_WORK * words

    def readings(self) -> Mapping[int, Reading]:
        return self._readings

    def forecast(self, aims: Aims) -> Forecast | Declined:
        if self._sector is None:
            return Forecast(
                "plan", self._planning, (1 + _HOPED_RUN) * self._planning, len(aims), planning=True
            )
        if isinstance(self._sector, Declined):
            return self._sector
        work = self._sector.work
        return Forecast("run exactly", work, work, len(aims), self._sector.nbytes, certain=True)

    def advance(self, aims: Aims, work: float) -> float:
        task, sector = self._task, self._sector
        if not isinstance(sector, Sector):
            return self._plan()
        if sector.nbytes > task.control.memory and not task.control.alone:
            raise OutOfMemory
        for k, value in enumerate(sector.values(task.control).tolist()):
            self._readings[k] = Reading(value, 0.0, 0.0, Evidence.EXACT, self.name, sector.size, sector.work)
        return sector.work

    def _plan(self) -> float:
        task, memory = self._task, max(self._task.control.whole_memory, 1 << 16)
        try:
            circuit = Conserving(task.problem.circuit, task.angles[0], memory, task.control.check)
            self._sector = Sector(circuit, task.observables)
        except (Unsuitable, MemoryError) as error:
            self._sector = Declined(str(error), ValueError if isinstance(error, Unsuitable) else MemoryError)
            return 0.0  # nearly always at one of the first gates
        if self._sector.nbytes > memory:
            reason = f"its {self._sector.nbytes:,} bytes do not fit in {memory:,}. Raise max_memory."
            self._sector = Declined(reason, MemoryError)
        return self._planning
