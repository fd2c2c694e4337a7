"""Handing stretches of steps to the compiled sweep, where bonds are small and the interpreter is slow."""

from __future__ import annotations

import numpy as np

from obppp_plugins._kernels import sweeps as compiled
from obppp_plugins._kernels.lapack import routines
from obppp_plugins._routes.mps.fans import apply_fan
from obppp_plugins._routes.mps.meter import PRODUCT_WORK
from obppp_plugins._routes.mps.program import Program
from obppp_plugins._routes.mps.train import COPIES, WINDOW, Train
from obppp_plugins._runtime.control import OverBudget
from obppp_plugins._types import Array, Floats

# benchmarks/matrix_product.py --only prices measures these.
COMPILED_BOND = 48
"""Above this the interpreter's share is small, and it lets threads share the products."""
COMPILED_CALL_WORK = 600
"""The fixed work of one BLAS call in the compiled sweep."""
STEP_CALLS = 14
"""About how many of those a step makes."""
_OVERSHOOT = 10  # a stretch is counted afterwards, so near a budget's end its steps are taken as this costly
_SITE_WORK = 1_500  # copying one tensor in and out
_LEAST_ROOM = 16  # the bonds may double in a stretch, or grow to this; more room is more memory to touch
_LEAST_STEPS, _MOST_STEPS = 4, 512  # fewer do not pay for the copying; more would delay a cancellation


def sweep(program: Program, train: Train, cos_sin: Floats, steps: range, fans: bool = True) -> None:
    """Apply some steps. After each stretch that ends early, twice as many go to the interpreter."""
    step, patience, budget, progress = steps.start, 1, train.meter.budget, train.meter.control.progress
    while step < steps.stop:
        affordable = (budget.work - budget.spent) / (STEP_CALLS * COMPILED_CALL_WORK * _OVERSHOOT)
        length = int(min(max(affordable, _LEAST_STEPS), _MOST_STEPS))
        end = min(steps.stop, step + length, int(program.next_far[step]))
        done = _compiled_steps(program, train, cos_sin, step, end) if end - step >= _LEAST_STEPS else 0
        step += done
        patience = 1 if done >= _LEAST_STEPS or end - step < _LEAST_STEPS else min(2 * patience, 64)
        stop = min(step + patience * (not done or step < end), steps.stop)
        while step < stop:
            if not (count := apply_fan(program, train, cos_sin, range(step, steps.stop)) if fans else 0):
                program.apply(step, cos_sin, train)
            step += count or 1
        if train.cutter.cuts.lossless and not train.cutter.exact:
            raise OverBudget
        progress.note = f"bond {len(train.tensors[WINDOW])} at step {step:,} of {len(program.sites):,}"


def _compiled_steps(program: Program, train: Train, cos_sin: Floats, first: int, end: int) -> int:
    """Apply as many of these steps as the compiled sweep can, and return how many."""
    dtype, cutter, meter = program.values.dtype, train.cutter, train.meter
    steps, width = program.spans[first:end], dtype.itemsize // 8
    low, high = min(train.first, int(steps[:, 0].min())), max(train.stop, int(steps[:, 1].max()))
    tensors = [*train.tensors[low:high], train.tensors[WINDOW]]
    slots = np.array([(0, len(each), each.shape[2], 0) for each in tensors])
    largest = int(slots.max())
    room = max(largest, min(max(2 * largest, _LEAST_ROOM), COMPILED_BOND, cutter.cuts.max_bond))
    site, window, matrix = (
        -(-width * room**2 * train.dimension**power // 8) * 8 for power in (1, program.window, 2)
    )
    places = np.cumsum([0, *[site] * (high - low), *[window] * 3, *[matrix] * 5])
    addresses = routines(width == 2)
    if (
        addresses is None
        or largest > COMPILED_BOND
        or 2 * (meter.held + 8 * places[-1]) > meter.control.memory
    ):
        return 0

    memory = meter.control.floats(int(places[-1]))
    slots[:, compiled.PLACE], slots[:, compiled.GROWN] = places[: len(slots)], train.grown[low : high + 1]
    entries = memory.view(dtype)
    for tensor, place in zip(tensors, (places // width).tolist(), strict=False):
        entries[place : place + tensor.size] = tensor.ravel()
    counts, most = np.zeros(compiled.COUNTS, np.int64), cutter.cuts.max_bond
    counts[: compiled.SPARE] = train.first - low, train.stop - low, train.dimension, width, most, room
    counts[compiled.SPARE : compiled.SPLITS] = places[len(slots) : -1]
    bearable = cutter.rounding**2 if cutter.cuts.lossless else np.inf
    limits = np.array([cutter.cuts.min_singular, cutter.rounding, cutter.worst, bearable])
    log, pivots = (
        np.empty((2 * len(slots) + 4 * len(steps), 4)),
        np.empty(train.dimension * room + 1, np.int32),
    )
    done = compiled.run_steps(
        addresses, memory, slots, counts, limits, log, pivots, steps - (low, low, 0, 0), program.operations,
        program.entries, program.values, cos_sin, program.on_states,
    )  # fmt: skip

    start, stop = counts[compiled.FIRST : compiled.STOP + 1].tolist()
    copies: list[Array | None] = []
    for slot, (place, before, after, _) in enumerate(slots.tolist()):
        inner, place = train.dimension ** (1 if slot < high - low else stop - start), place // width
        flat = entries[place : place + before * inner * after]
        copies.append(None if start <= slot < stop else flat.reshape(before, inner, after).copy())
    train.replace(low, copies, low + start, low + stop, slots[:, compiled.GROWN].astype(bool).tolist())
    train.note_cuts(*log[: counts[compiled.SPLITS]].T)
    cutter.worst = float(limits[compiled.WORST])
    meter.peak = max(meter.peak, meter.held // dtype.itemsize + COPIES * int(counts[compiled.LARGEST]))
    calls, products = counts[compiled.CALLS : compiled.LARGEST].tolist()
    gates = program.gate_work(range(first, first + done))
    meter.spend(
        _SITE_WORK * len(slots) + COMPILED_CALL_WORK * calls + PRODUCT_WORK * width**2 * products + gates
    )
    return done
