"""A surrogate as a polynomial: in its parameters, or in the damping of one layer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from obppp_plugins._ir.angles import FUNCTION_NAMES, Affine, Expressions
from obppp_plugins._kernels.replay import degree_ranges, replay_polynomials
from obppp_plugins._noise import uncounted_letter
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._runtime.control import Control
from obppp_plugins._runtime.machine import default_memory
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.model import Model
from obppp_plugins._surrogate.points import Points, finite
from obppp_plugins._types import Array, Floats, Ints

_MOST_SAMPLES = 4_000_000
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class TrigPolynomial:
    """The function Σ_k `cosines[k]`·cos(`frequencies[k]`·θ) + `sines[k]`·sin(`frequencies[k]`·θ).

    Attributes:
        parameters: the names of the components of θ.
        frequencies: a row of whole numbers for each term. Of a row and its negative, only one occurs.
        cosines: the coefficient of each cosine; with the zero row, the constant.
        sines: the coefficient of each sine.
    """

    parameters: tuple[str, ...]
    frequencies: Ints
    cosines: Floats
    sines: Floats

    def __call__(self, values: ArrayLike) -> Any:
        """Return the value at points that have the parameters on their last axis."""
        points = Points(values, self.parameters)
        results = np.empty(len(points))
        for span, batch in points.batches(len(self.frequencies), default_memory()):
            with np.errstate(over="ignore", invalid="ignore"):
                phases = batch @ self.frequencies.T
                if not (np.isfinite(batch).all() and np.isfinite(phases).all()):
                    raise ValueError("An angle is NaN or overflows at these parameter values.")
                results[span] = np.cos(phases) @ self.cosines + np.sin(phases) @ self.sines
        return finite(results).reshape(points.shape)[()]

    def to_sympy(self) -> Any:
        """Return the polynomial as a sympy expression, in symbols named after the parameters."""
        import sympy

        symbols = [sympy.Symbol(name) for name in self.parameters]
        terms = []
        for row, cosine, sine in zip(
            self.frequencies.tolist(), self.cosines.tolist(), self.sines.tolist(), strict=True
        ):
            phase = sum(k * symbol for k, symbol in zip(row, symbols, strict=True))
            terms += [c * function(phase) for c, function in ((cosine, sympy.cos), (sine, sympy.sin)) if c]
        return sympy.Add(*terms)


def trig_polynomial(evaluator: Evaluator, evaluate: Callable[[Floats], Array]) -> TrigPolynomial:
    """Bound the degree, then read the coefficients off enough equally spaced values."""
    model = evaluator.model
    if len(model.parameters) not in (1, 2) or len(model.tape.constants) != 1:
        raise ValueError(
            "A trigonometric polynomial needs a surrogate of one observable and one or two parameters; this "
            f"one has {len(model.tape.constants)} and {len(model.parameters)}."
        )
    degrees = _degrees(evaluator.recorded() if model.stored else model, model)
    sizes = [2 * degree + 1 for degree in degrees]
    if np.prod(sizes, dtype=float) > _MOST_SAMPLES:
        raise ValueError(
            f"The polynomial's degrees are {degrees}; the limit is {_MOST_SAMPLES:,} coefficients."
        )
    grid = np.indices(sizes).reshape(len(sizes), -1).T
    samples = evaluate(2 * np.pi * grid / sizes).reshape(sizes)
    spectrum = np.fft.fftn(samples / samples.size).ravel()  # divided first, so that no sum overflows
    frequencies: Array = (grid + degrees) % sizes - degrees
    leading = np.where(frequencies[:, 0] != 0, frequencies[:, 0], frequencies[:, -1])
    with np.errstate(over="ignore"):
        coefficients = finite(np.stack([spectrum.real, -spectrum.imag]) * np.where(leading == 0, 1, 2))
    coefficients[np.abs(coefficients) < _ROUNDING * np.abs(samples).max()] = 0.0
    kept = (leading >= 0) & coefficients.any(axis=0)
    return TrigPolynomial(model.parameters, frequencies[kept], coefficients[0, kept], coefficients[1, kept])


def _degrees(recorded: Model, model: Model) -> list[int]:
    """Bound each parameter's degree along the tape or, if that lacks paths of the model, by the circuit."""
    if model.stored and model.source and not recorded.exact:
        angles = model.source.circuit.angle
        return np.abs(_whole_multiples(model.expressions, angles, slice(None))).sum(axis=0).tolist()
    degrees, tape = [], recorded.tape
    for multiples in np.abs(_whole_multiples(model.expressions, recorded.angles, tape.instance_angles)).T:
        by_code = np.append(0, np.repeat(multiples, 2))
        ranges = (degree_ranges(nodes, by_code[codes]) for nodes, _, codes, _, _ in _instances(tape))
        degrees.append(int(max((each[:, 1].max() for each in ranges), default=0)))
    return degrees


def _whole_multiples(graph: Expressions, angles: Affine, used: Ints | slice) -> Ints:
    """Return how many times each parameter occurs in each of the angles; 0 for those that are not used."""
    slopes = np.vstack(
        [np.eye(graph.num_parameters), np.zeros((len(graph.function) + 1, graph.num_parameters))]
    )

    def slopes_of(affine: Affine) -> Floats:
        return slopes[affine.node] * affine.scale[..., None]

    for index, code in enumerate(graph.function):
        is_sum = FUNCTION_NAMES[code] == "add"
        slopes[graph.num_parameters + index] = (
            slopes_of(graph.arguments)[index].sum(axis=0) if is_sum else np.nan
        )
    multiples = np.zeros((len(angles.node), graph.num_parameters))
    multiples[used] = slopes_of(angles)[used]
    if not np.all(np.abs(multiples - np.round(multiples)) < 1e-13):
        raise ValueError(
            "A trigonometric polynomial needs every rotation angle to be a constant plus whole multiples of "
            "the parameters. Rescale the parameters: a controlled rotation turns by half its angle, and a "
            "Cirq power gate by π times its exponent."
        )
    return np.round(multiples).astype(np.int64)


def by_path_weight(model: Model, points: Points, control: Control) -> Floats:
    """Return each observable's contribution by path weight, at each point."""
    rows = []
    for _, batch in points.batches(len(model.angles.node) + len(model.expressions.function), control.memory):
        for row in model.angles.at(model.expressions.node_values(batch)):
            trig = np.append(1.0, np.column_stack([np.cos(row), np.sin(row)]))
            rows.append(_polynomials(model, trig, None, control))
    return np.array(rows) if rows else np.zeros((0, len(model.tape.constants), 1))


def count_paths(model: Model, most: int | None, control: Control) -> Floats:
    """Return each observable's number of contributing paths of weight at most `most`."""
    if most is not None and model.complete_to is not None and most > model.complete_to:
        cut = (
            "cuts other than max_path_weight"
            if model.complete_to < 0
            else f"max_path_weight={model.complete_to}"
        )
        raise ValueError(
            f"This surrogate was built under {cut}, so it may lack paths of weight up to {most}."
        )
    with np.errstate(over="ignore"):
        counts = _polynomials(model, None, most, control).sum(axis=1)
    if not np.isfinite(counts).all():
        raise ValueError("There are more paths than a float can count. Pass a lower max_path_weight.")
    return counts


def need_weights(model: Model) -> None:
    """Raise `ValueError` unless the model's paths carry their weights."""
    if not model.any_rates:
        raise ValueError(
            "This surrogate does not know its paths' weights. Compile it with a PauliNoise, even "
            "PauliNoise(0, 0, 0), or with a max_path_weight."
        )


@np.errstate(over="ignore", invalid="ignore")  # the callers check the results
def _polynomials(model: Model, trig: Floats | None, most: int | None, control: Control) -> Floats:
    """Return a row by path weight for each observable; without `trig`, every factor counts as 1."""
    tape = model.tape
    weights: Array = tape.factor_powers @ [int(letter != uncounted_letter(model.noise)) for letter in "ZXY"]
    result = (tape.constants if trig is not None else 1.0 * (tape.constants != 0))[:, None]
    for nodes, factors, codes, output_scale, uses in _instances(tape):
        control.check()
        least, greatest = degree_ranges(nodes, weights[factors]).T
        widths = np.maximum(0, (greatest if most is None else np.minimum(greatest, most)) - least + 1)
        starts = np.append(0, np.cumsum(widths))
        needed = 8 * (int(starts[-1]) + 2 * len(result) * int((least + widths)[widths > 0].max(initial=0)))
        if needed > control.memory:
            raise MemoryError(
                f"Splitting by path weight needs {needed:,} bytes; compile with a max_path_weight."
            )
        values = np.ones(len(codes)) if trig is None else tape.factor_constant[factors] * trig[codes]
        coefficients = replay_polynomials(nodes, values, weights[factors], least.copy(), starts)
        for node, scale in enumerate(output_scale, len(nodes) - len(output_scale)):
            if widths[node]:
                span = slice(least[node], least[node] + widths[node])
                result = np.pad(result, ((0, 0), (0, max(0, span.stop - result.shape[1]))))
                scales = np.ones(len(tape.use_scale[uses])) if trig is None else scale * tape.use_scale[uses]
                np.add.at(
                    result[:, span],
                    tape.use_observable[uses],
                    scales[:, None] * coefficients[starts[node] : starts[node + 1]],
                )
    return result


def _instances(tape: Tape) -> Iterator[tuple[Array, slice, Ints, Floats, slice]]:
    """Yield each instance's (nodes, factors, their codes among the tape's angles, output scales, uses)."""
    for (segment, first_angle, first_use), (_, end_angle, end_use) in zip(
        tape.instances, tape.instances[1:], strict=False
    ):
        nodes, factors, outputs = map(slice, *tape.segments[segment : segment + 2])
        angles = tape.instance_angles[first_angle:end_angle]
        codes = np.append(0, np.column_stack([2 * angles + 1, 2 * angles + 2]))[tape.factor_trig[factors]]
        yield tape.nodes[nodes], factors, codes, tape.output_scale[outputs], slice(first_use, end_use)
