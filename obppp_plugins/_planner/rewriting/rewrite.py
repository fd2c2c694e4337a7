"""Applying those rewritings that the options allow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable, Word
from obppp_plugins._planner.interruption import Check, no_check
from obppp_plugins._planner.merge import merged_angles
from obppp_plugins._planner.rewriting.known_bits import without_known_bits
from obppp_plugins._planner.rewriting.swaps import without_swaps
from obppp_plugins._planner.tables import rotations
from obppp_plugins._runtime.options import Options
from obppp_plugins._types import Ints


class Rewritten(NamedTuple):
    """A circuit whose final state is that of the given one, with its qubits renamed, at any parameters.

    Its width, ancillas, layers and parameters are those of the given circuit. It is the very same object
    if there was nothing to rewrite.

    Attributes:
        observables: the given ones, on the new qubits.
        wires: for each qubit of the given circuit, the qubit of this one that holds its final state.
        bits: for each qubit of the given circuit, the 0 or 1 that it ends in, or -1 if that is not known.
    """

    circuit: LayeredCircuit
    observables: Sequence[Observable]
    wires: Ints
    bits: Ints

    @property
    def nbytes(self) -> int:
        """About the memory that the circuit holds."""
        return 64 * len(self.circuit.qubits) + 16 * len(self.wires)


def rewrite(
    circuit: LayeredCircuit,
    observables: Sequence[Observable],
    options: Options,
    check: Check = no_check,
) -> Rewritten:
    """Return an equivalent circuit that is cheaper on every route. `check` is called often, and may raise.

    Under a `PauliNoise` or a cut by weight, only SWAPs within one layer go. That keeps every path and its
    weight, since all qubits are treated alike at a boundary. Otherwise the number of paths may change.
    """
    cuts = options.truncation
    weighs = cuts is not None and (cuts.max_path_weight is not None or cuts.max_weight is not None)
    layers_matter = weighs or options.noise is not None
    renamed, wires = without_swaps(circuit, layers_matter, check)
    observables = on_wires(observables, wires)
    evaluated = None if layers_matter else without_known_bits(renamed, check)
    if evaluated is None or _hides_a_cancellation(renamed, evaluated.circuit, check):
        return Rewritten(renamed, observables, wires, np.full(len(wires), -1))
    return Rewritten(evaluated.circuit, observables, wires, evaluated.bits[wires])


def on_wires(observables: Sequence[Observable], wires: Ints) -> Sequence[Observable]:
    """Return observables of the given circuit as those of the rewritten one."""
    if (names := wires.tolist()) == list(range(len(names))):
        return observables

    def renamed(word: Word) -> Word:
        return tuple(sorted([(names[qubit], letter) for qubit, letter in word]))

    return [replace(each, words=tuple(map(renamed, each.words))) for each in observables]


def _hides_a_cancellation(before: LayeredCircuit, after: LayeredCircuit, check: Check) -> bool:
    """Return whether more rotations are left after merging, as when only one half of an echo is evaluated."""
    if not (np.diff(after.qubit_start) > 1).any():
        return False

    def left(circuit: LayeredCircuit) -> int:
        codes = merged_angles(circuit, across_layers=True, check=check).merged_codes
        return int(np.count_nonzero(rotations(circuit) & (codes >= 0)))

    return left(after) > left(before)
