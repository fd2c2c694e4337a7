"""A model under one noise: programs whose results add up, and the chain rule from angles to parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.angles import Expressions
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._noise import PauliNoise
from obppp_plugins._routes.frozen import CutEvaluation, Thawed
from obppp_plugins._routes.samples import parameter_speeds
from obppp_plugins._routes.tape.frozen import replaying
from obppp_plugins._runtime.control import Control, OutOfMemory
from obppp_plugins._surrogate.model import Model
from obppp_plugins._surrogate.points import Points, finite
from obppp_plugins._types import Array, Floats, Ints


class Results(NamedTuple):
    """Values by point and observable, and derivatives along a third axis that may be empty.

    Attributes:
        strayed: the index of any point at which cuts dropped far more than where they were chosen.
    """

    values: Floats
    gradients: Floats
    strayed: int | None = None


class Piece(NamedTuple):
    """Programs, the observables that they add to, and the factor for each of those."""

    thawed: Thawed
    observables: Ints | slice = slice(None)
    units: Floats | float = 1.0


@dataclass(frozen=True)
class Function:
    """The observables' constants, and the programs that add to them.

    Attributes:
        circuit: needed only if a program's derivatives are differences.
        warning: what to tell the user at each call, if it is truncated although the model is not.
    """

    expressions: Expressions
    constants: Floats
    pieces: tuple[Piece, ...] = ()
    circuit: LayeredCircuit | None = None
    exact: bool = True
    warning: str | None = None

    @classmethod
    def of_tape(cls, model: Model, noise: PauliNoise | None) -> Function:
        """Return the function of a model's tape."""
        circuit = model.source.circuit if model.source else None
        function = cls(model.expressions, model.tape.constants, (), circuit, model.exact)
        return (
            function.plus(Piece(replaying(model.tape, model.angles, noise)))
            if len(model.tape.nodes)
            else function
        )

    @property
    def price(self) -> float:
        """About the work of one value with its gradient."""
        runs = 2 * self.expressions.num_parameters + 1
        return sum(each.price * (runs if each.step else 1) for each, _, _ in self.pieces)

    def plus(self, piece: Piece) -> Function:
        """Return the function with more programs."""
        return replace(self, pieces=(*self.pieces, piece), exact=self.exact and piece.thawed.exact)

    def evaluate(self, points: Points, control: Control, gradient: bool, one_sided: bool = False) -> Results:
        """Return the values and, if asked for, their derivatives by the parameters.

        Differences that are `one_sided` take half the runs, and still lead to a minimum within its error.
        """
        graph, count, strayed = self.expressions, len(self.constants), None
        width = graph.num_parameters * gradient
        floats = sum(len(each.angles.node) for each, _, _ in self.pieces) + len(graph.function) + width
        values, gradients = np.empty((len(points), count)), np.zeros((len(points), count, width))
        with np.errstate(over="ignore", invalid="ignore"):
            for span, batch in points.batches((1 + count * gradient) * floats + count, control.memory):
                nodes, values[span] = graph.node_values(batch), self.constants
                for thawed, observables, units in self.pieces:
                    result = _run(thawed, nodes, control, gradient and not thawed.step)
                    values[span, observables] += units * result.values
                    if result.strayed is not None and strayed is None:
                        strayed = span.start + result.strayed
                    if not width:
                        continue
                    if thawed.step:
                        pairs = zip(batch, result.values, strict=True)
                        own = np.array(
                            [self._differences(thawed, *each, control, one_sided) for each in pairs]
                        )
                    else:
                        size = result.values.shape[1]
                        rows = finite(result.slopes, "A derivative").reshape(len(nodes) * size, -1)
                        own = graph.pull_back(nodes.repeat(size, axis=0), thawed.angles, rows)
                    gradients[span, observables] += np.reshape(units, (-1, 1)) * own.reshape(
                        len(nodes), -1, width
                    )
                finite(values[span])
                control.progress.advance(len(nodes))
        return Results(values, finite(gradients, "A derivative") if width else gradients, strayed)

    def _differences(
        self, thawed: Thawed, point: Floats, values: Floats, control: Control, one_sided: bool
    ) -> Floats:
        """Return the derivatives at one point, by observable and parameter."""
        assert self.circuit is not None
        steps = thawed.step / parameter_speeds(self.circuit, point)

        def moved(sign: int) -> Floats:
            nodes = self.expressions.node_values(point + sign * np.diag(steps))
            return _run(thawed, nodes, control, gradient=False).values

        rises = moved(1) - values if one_sided else (moved(1) - moved(-1)) / 2
        return rises.T / steps


def _run(thawed: Thawed, nodes: Array, control: Control, gradient: bool) -> CutEvaluation:
    try:
        result = thawed.program.evaluate(thawed.angles.at(nodes), control, gradient)
        return result if isinstance(result, CutEvaluation) else CutEvaluation(result.values, result.slopes)
    except OutOfMemory:
        pass  # raised below, so that its traceback does not keep the arrays alive
    raise MemoryError(
        f"The surrogate's arrays do not fit in the {control.memory:,} bytes that it may use at present. "
        "Free some memory, or compile it again."
    )
