"""A model under one noise: programs whose results add up, and the chain rule from angles to parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._ir.angles import Affine, Expressions
from obppp_plugins._noise import PauliNoise, damping_factors
from obppp_plugins._routes.program import Evaluation, Program
from obppp_plugins._routes.tape.route import TapeProgram
from obppp_plugins._runtime.control import Control, OutOfMemory
from obppp_plugins._surrogate.matrix_product import CutEvaluation, CutMatrixProduct
from obppp_plugins._surrogate.model import Model
from obppp_plugins._surrogate.points import Points, finite
from obppp_plugins._types import Floats


class Results(NamedTuple):
    """Values by point and observable, derivatives along a third axis that may be empty, and any warning."""

    values: Floats
    gradients: Floats
    warning: str | None


@dataclass(frozen=True)
class Function:
    """The observables' constants, and the programs that add to them, each with the angles that it takes.

    Attributes:
        warning: what to tell the user at each call, if it is truncated unasked.
    """

    expressions: Expressions
    constants: Floats
    programs: tuple[tuple[Affine, Program | CutMatrixProduct], ...] = ()
    exact: bool = True
    warning: str | None = None

    @classmethod
    def of_tape(cls, model: Model, noise: PauliNoise | None) -> Function:
        """Return the function of a model's tape."""
        function = cls(model.expressions, model.tape.constants, exact=model.exact)
        if not len(model.tape.nodes):
            return function
        tape = replace(model.tape, constants=np.zeros(len(model.tape.constants)))
        return function.plus(model.angles, [TapeProgram(tape, tape.factor_weights(damping_factors(noise)))])

    def plus(self, angles: Affine, programs: Sequence[Program | CutMatrixProduct]) -> Function:
        """Return the function with more programs."""
        return replace(self, programs=(*self.programs, *((angles, program) for program in programs)))

    def evaluate(self, points: Points, control: Control, gradient: bool) -> Results:
        """Return the values and, if asked for, their derivatives by the parameters."""
        graph, count, warning = self.expressions, len(self.constants), self.warning
        width = graph.num_parameters * gradient
        floats = sum(len(angles.node) for angles, _ in self.programs) + len(graph.function) + width
        values, gradients = np.empty((len(points), count)), np.zeros((len(points), count, width))
        with np.errstate(over="ignore", invalid="ignore"):
            for span, batch in points.batches((1 + count * gradient) * floats + count, control.memory):
                nodes, values[span] = graph.node_values(batch), self.constants
                for angles, program in self.programs:
                    result = _explained(program, angles.at(nodes), control, gradient)
                    values[span] += result.values
                    if isinstance(result, CutEvaluation):
                        warning = warning or result.warning
                    if gradient:
                        slopes = finite(result.slopes, "A derivative")
                        rows = slopes.reshape(len(nodes) * count, len(angles.node))
                        pulled = graph.pull_back(nodes.repeat(count, axis=0), angles, rows)
                        gradients[span] += pulled.reshape(len(nodes), count, width)
                finite(values[span])
                if gradient and len(self.programs) > 1:
                    finite(gradients[span], "A derivative")
                control.progress.advance(len(nodes))
        return Results(values, gradients, warning)


def _explained(
    program: Program | CutMatrixProduct, angles: Floats, control: Control, gradient: bool
) -> Evaluation | CutEvaluation:
    try:
        return program.evaluate(angles, control, gradient)
    except OutOfMemory:
        pass  # raised below, so that its traceback does not keep the arrays alive
    raise MemoryError(
        f"The surrogate's arrays do not fit in the {control.memory:,} bytes that it may use at present. "
        "Free some memory, or compile it again."
    )
