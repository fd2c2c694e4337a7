"""Exact samples from a state vector of the qubits that are alive, with one trajectory for each shot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from obppp_plugins._kernels import trajectories as layout
from obppp_plugins._kernels.trajectories import COUNT, SIZE, WIDTH, run_shots
from obppp_plugins._runtime.control import THREAD_WORK, Control, OutOfMemory
from obppp_plugins._sampling.blocks import Block, trajectories
from obppp_plugins._types import Array, Ints

# Work, as benchmarks/sampling.py --only prices measures it.
_AMPLITUDE_WORK = {2: 0.5, 4: 0.25, 8: 3.0}  # by the size of the operators
_STEP_WORK = 40
_CALL_AMPLITUDES = 1 << 25  # the kernel returns this often, so that it can be cancelled
_CLUSTER_PIECES = 16
_LEAST_MEMORY = 1 << 16
_MOST_WIDTH = 200  # keeps prices finite


class Trajectories:
    """Blocks as the kernel's steps. Each qubit is opened by its first block, and measured after its last."""

    method, lost = "dense", 0.0

    def __init__(self, blocks: Sequence[Block], num_qubits: int) -> None:
        last = {qubit: number for number, block in enumerate(blocks) for qubit in block.qubits}
        alive: list[int] = []  # by bit
        rows, sure, start = [], [], 0
        operators, effects = [np.zeros(0, np.complex128)], [np.zeros(0, np.complex128)]
        for number, block in enumerate(blocks):
            opened = len(alive)
            alive += [qubit for qubit in block.qubits if qubit not in alive]
            bits = sorted(map(alive.index, block.qubits))
            block = block.on(tuple([alive[bit] for bit in reversed(bits)]))
            rows.append(
                (opened, len(alive), len(block.operators), start, 2 ** len(bits), *bits, 0, 0)[
                    : layout.COLUMNS
                ]
            )
            operators.append(block.operators.ravel())
            effects.append(block.effects.ravel())
            sure.append(block.sure)
            start += block.operators.size
            for qubit in block.qubits:
                if last[qubit] == number:
                    rows.append((len(alive), len(alive), 0, qubit, 2, alive.index(qubit), 0, 0))
                    sure.append(0.0)
                    alive.remove(qubit)
        self._steps, self._sure = np.array(rows, np.int64).reshape(-1, layout.COLUMNS), np.array(sure)
        self._operators, self._effects = np.concatenate(operators), np.concatenate(effects)
        self._num_qubits, self.width = num_qubits, int(self._steps[:, WIDTH].max(initial=0))
        self.nbytes = 16 << self.width

    def work(self, shots: int) -> float:
        """Return about the most work for so many shots."""
        steps, measures = self._steps, self._steps[:, COUNT] == 0
        states = trajectories(np.where(measures, 1.0, self._sure), shots, np.cumsum(measures))
        rates = np.array([_AMPLITUDE_WORK[size] for size in steps[:, SIZE].tolist()])
        return float(states @ (rates * np.exp2(np.minimum(steps[:, WIDTH], _MOST_WIDTH)) + _STEP_WORK))

    def sample(self, shots: int, rng: np.random.Generator, control: Control) -> Array:
        """Return a row of the qubits' outcomes for each shot."""
        keys = rng.integers(np.iinfo(np.int64).min, np.iinfo(np.int64).max, shots)
        pieces = min(shots, control.threads if control.executor is None else _CLUSTER_PIECES)
        if self.work(shots) < 10 * pieces * THREAD_WORK:
            pieces = 1
        return np.concatenate(control.spread(self._sample, np.array_split(keys, pieces)))

    def _sample(self, keys: Ints, control: Control) -> Array:
        """Run the shots in the largest batches whose nested states fit."""
        room = max(control.memory, _LEAST_MEMORY) // 16
        if 1 << self.width > room:
            raise OutOfMemory
        branching = np.sort(self._steps[self._sure < 1, WIDTH])[::-1][: len(keys).bit_length() - 1]
        sizes = np.cumsum(1 << np.append(self.width, branching))
        depth = int(np.searchsorted(sizes, room, "right")) - 1
        batch = len(keys) if depth == len(branching) else (2 << depth) - 1
        states = control.floats(2 * int(sizes[depth])).view(np.complex128)
        return np.concatenate(
            [self._run(keys[at : at + batch], states, control) for at in range(0, len(keys), batch)]
        )

    def _run(self, keys: Ints, states: Array, control: Control) -> Array:
        shots, depth = len(keys), 0
        frames = np.zeros((shots.bit_length(), layout.FRAME_COLUMNS), np.int64)
        frames[0, layout.HIGH], states[0] = shots, 1.0
        bits = np.zeros((shots, self._num_qubits), np.uint8)
        order, drawn = np.tile(np.arange(shots), 2), np.zeros(shots, np.int64)
        chances = np.zeros((len(frames), layout.MOST_OUTCOMES))
        arrays = self._steps, self._sure, self._operators, self._effects, states, keys, order, drawn
        while depth >= 0:
            control.check()
            depth, finished = run_shots(*arrays, frames, chances, depth, _CALL_AMPLITUDES, bits)
            control.progress.advance(finished)
        return bits
