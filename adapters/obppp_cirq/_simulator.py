"""The simulator that Cirq programs call."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NoReturn

import cirq
import numpy as np

from obppp_cirq._errors import NeedsValues, user_stacklevel
from obppp_cirq._evaluate import evaluate
from obppp_cirq._moments import Beginnings, moment_values
from obppp_cirq._observables import as_list, hermitian, split
from obppp_cirq._program import Program
from obppp_cirq._sampler import Sampling
from obppp_cirq._settings import SimulatorSettings
from obppp_cirq._sweeps import Points, anchor_values, as_resolver
from obppp_plugins._engine.estimates import Estimates, warn_if_needed
from obppp_plugins._experiment.predict import Experiment, predict
from obppp_plugins._experiment.prediction import Prediction
from obppp_plugins._front_end.base import FrontEnd, Setting
from obppp_plugins._front_end.results import typical_point
from obppp_plugins._ir.observable import Observable
from obppp_plugins._noise import PauliNoise
from obppp_plugins._prerequisite import Prerequisite, check_prerequisite
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.options import check_precision
from obppp_plugins._surrogate.compiler import compile_surrogate
from obppp_plugins._truncation import Truncation, TruncationWarning

if TYPE_CHECKING:
    from obppp_plugins._engine.report import ConvergenceReport
    from obppp_plugins._scheduler.record import Explanation
    from obppp_plugins._surrogate.surrogate import Surrogate


def _has_no_state(*args: object, **kwargs: object) -> NoReturn:
    """Raise an error that says what to call instead."""
    raise NotImplementedError(
        "OBPPPSimulator returns no states or amplitudes. Call simulate_expectation_values or estimate "
        "with the observables that you need, or use cirq.Simulator or cirq.DensityMatrixSimulator."
    )


class OBPPPSimulator(FrontEnd[SimulatorSettings], cirq.SimulatesExpectationValues, Sampling):
    """Computes expectation values and samples of wide circuits, noisy or not. It returns no states.

    Each argument is also an attribute, and assigning to it takes effect from the next call.

    Args:
        noise: a `PauliNoise`, or whatever `cirq.Circuit.with_noise` takes.
        truncation: fixed cuts of the Pauli paths, or `Truncation(max_bond=...)` for a matrix product.
            With `None`, values are exact whenever that is affordable.
        method: "paths", "dense", "sector", "mps" (a matrix product), "network", or "auto" for the cheapest.
        precision: the estimated truncation error to refine down to, when a value cannot be exact.
        max_memory: the most bytes to work in; by default it follows the memory that is available.
        threads: the most threads to use.
        executor: a `concurrent.futures.Executor` to spread the work over.
        progress: whether long runs show a bar; by default they do on a terminal or in a notebook.
        time_limit: the most seconds for one call. Each value then gets the best answer so far.
        seed: as for Cirq's simulators. It starts the stream of samples, and selects the draw of randomly
            rounded paths, for which `None` is 0.
        dtype: as for Cirq's simulators. It has no effect, since values are always in double precision.
    """

    _settings_type = SimulatorSettings
    precision, dtype = Setting(), Setting()

    def __init__(
        self,
        *,
        noise: PauliNoise | cirq.NOISE_MODEL_LIKE = None,
        truncation: Truncation | None = None,
        method: str = "auto",
        precision: float = 0.0,
        max_memory: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        time_limit: float | None = None,
        seed: cirq.RANDOM_STATE_OR_SEED_LIKE = None,
        dtype: type[np.complexfloating] | None = None,
    ) -> None:
        self._configure(locals())

    simulate = simulate_sweep = simulate_sweep_iter = simulate_moment_steps = _has_no_state
    compute_amplitudes = compute_amplitudes_sweep = compute_amplitudes_sweep_iter = _has_no_state
    sample_from_amplitudes = _has_no_state

    def simulate_expectation_values_sweep_iter(
        self,
        program: cirq.AbstractCircuit,
        observables: cirq.PauliSumLike | list[cirq.PauliSumLike],
        params: cirq.Sweepable,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
    ) -> Iterator[list[Any]]:
        """Yield, for each point of the sweep, the value of each observable as a `complex`.

        Args:
            program: the circuit.
            observables: a Pauli sum, a Pauli string or a number, or a list of them.
            params: the values of the circuit's symbols.
            qubit_order: the order that `initial_state` is in. It may add idle qubits.
            initial_state: a big-endian integer, digits, a `cirq.ProductState`, a state vector or a density
                matrix; or a mapping from basis states (integers or strings of bits) to amplitudes, or from
                pairs of them to density-matrix entries. The default is all zeros.
            permit_terminal_measurements: whether to average over the outcomes of terminal measurements
                instead of refusing them.

        Raises:
            ValueError: if a symbol has no value, an observable acts outside `qubit_order`, a terminal
                measurement is not permitted, or an operation is not supported.
        """
        deadline = Deadline(self._engine.options.time_limit)
        run = self._program(program, qubit_order, initial_state, permit_terminal_measurements)
        parts = [split(observable, run.positions) for observable in as_list(observables)]
        imaginary = {
            column: part.imaginary for column, part in enumerate(parts) if part.imaginary is not None
        }
        wanted = [part.real for part in parts] + list(imaginary.values())
        both = self._estimate(run, wanted, params, deadline).values
        values = both[:, : len(parts)].astype(np.complex128)
        values[:, list(imaginary)] += 1j * both[:, len(parts) :]
        yield from values.tolist()

    def simulate_moment_expectation_values(
        self,
        program: cirq.AbstractCircuit,
        indexed_observables: Any,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
    ) -> list[list[Any]]:
        """Return values after some of the circuit's moments, as qsim does. They share the evolution.

        A moment includes the noise that follows it, and measurements are averaged over.

        Args:
            program: the circuit.
            indexed_observables: a mapping from the indices of moments to an observable or a list of them;
                or an observable or a list, for after every moment.
            param_resolver: the values of the circuit's symbols.
            qubit_order: as for `simulate_expectation_values_sweep_iter`, like `initial_state`.

        Returns:
            For each of those moments in rising order, the value of each of its observables as a `complex`.
        """
        deadline = Deadline(self._engine.options.time_limit)
        run = Beginnings(program, self._obppp.noise_model, qubit_order, initial_state, True)
        resolver = cirq.ParamResolver(param_resolver)
        return moment_values(
            self._engine, run, indexed_observables, resolver, self._obppp.precision, deadline
        )

    def estimate(
        self,
        program: cirq.AbstractCircuit,
        observables: cirq.PauliSumLike | Sequence[cirq.PauliSumLike],
        params: cirq.Sweepable = None,
        *,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
    ) -> Estimates:
        """Return real expectation values with their errors, in arrays by sweep point, then by observable.

        The arguments are those of `simulate_expectation_values_sweep_iter`.
        """
        deadline = Deadline(self._engine.options.time_limit)
        run = self._program(program, qubit_order, initial_state, permit_terminal_measurements)
        converted = [hermitian(each, run.positions) for each in as_list(observables)]
        return self._estimate(run, converted, params, deadline)

    def compile(
        self,
        program: cirq.AbstractCircuit,
        observables: cirq.PauliSumLike | Sequence[cirq.PauliSumLike],
        at: Any = None,
        *,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
        precision: float | None = None,
    ) -> Surrogate:
        """Return the expectation values as a fast function of the circuit's symbols, sorted by name.

        Args:
            program: the circuit.
            observables: one observable, for a scalar function, or a list of them.
            at: one or more points near which the surrogate must be accurate if it cannot be exact: an
                array with the symbols on its last axis, a resolver or a sweep.
            qubit_order: as for `simulate_expectation_values_sweep_iter`, like the next two arguments.
            precision: the error to aim for near `at`, by default the simulator's. A looser one gives faster
                calls.

        Raises:
            ValueError: also if a symbol sets anything but an angle or a probability, such as repetitions.
        """
        deadline = Deadline(self._engine.options.time_limit)
        run = self._program(program, qubit_order, initial_state, permit_terminal_measurements)
        converted = [hermitian(each, run.positions) for each in as_list(observables)]
        try:
            circuit, names = run.symbolic(at_any_cost=True)
        except NeedsValues as error:
            raise ValueError(
                f"{error} A surrogate needs every symbol to be in an angle or a probability: fix the others "
                "with cirq.resolve_parameters first, or use a sweep."
            ) from None
        precision = self._obppp.precision if precision is None else check_precision(precision)
        shape = (len(converted),) if isinstance(observables, list | tuple) else ()
        return compile_surrogate(
            self._engine, circuit, converted, shape, names, anchor_values(at, names), precision, deadline
        )

    def convergence(
        self,
        program: cirq.AbstractCircuit,
        observable: cirq.PauliSumLike,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        *,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
    ) -> ConvergenceReport:
        """Return how one value and its cost change with the cut.

        The arguments are those of `simulate_expectation_values`, with a single observable.
        """
        run = self._program(program, qubit_order, initial_state, permit_terminal_measurements)
        converted = hermitian(observable, run.positions)
        circuit, point = run.at(cirq.ParamResolver(param_resolver))
        return self._engine.convergence(circuit, converted, point)

    def explain(
        self,
        program: cirq.AbstractCircuit,
        observable: cirq.PauliSumLike,
        values: Any = None,
        *,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
    ) -> Explanation:
        """Return what each route would cost for one value, which goes first, and why the others decline.

        It does none of the heavy work. `values` is a resolver, or a value for each symbol in the order of
        their names; without it, an arbitrary point stands for a typical one. The other arguments are those of
        `simulate_expectation_values`, with a single observable.
        """
        run = self._program(program, qubit_order, initial_state, permit_terminal_measurements)
        values = typical_point(len(cirq.parameter_names(program))) if values is None else values
        circuit, point = run.at(as_resolver(values, program))
        return self._engine.explain(
            circuit, [hermitian(observable, run.positions)], point, self._obppp.precision
        )

    def predict(
        self,
        program: cirq.AbstractCircuit,
        observable: cirq.PauliSumLike,
        values: Any = None,
        *,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
        initial_state: Any = None,
        permit_terminal_measurements: bool = False,
    ) -> Prediction:
        """Return what a device would give for one value, how many shots that takes, and which gates spoil it.

        The arguments are those of `explain`. Channels in the circuit count as noise too.
        """
        deadline, settings = Deadline(self._engine.options.time_limit), self._obppp
        run = self._program(program, qubit_order, initial_state, permit_terminal_measurements)
        converted, resolver = hermitian(observable, run.positions), as_resolver(values, program)
        traced = run.traced(resolver)
        ideal = (run.traced(resolver, with_model=False) if settings.noise_model else traced).without_faults()
        qubits = list(run.positions)
        experiment = Experiment(converted, ideal, traced.circuit, traced, np.ones(len(qubits)), qubits)
        prediction, shortfalls = predict(settings.engine, experiment, settings.precision, deadline)
        for message in shortfalls:
            warnings.warn(message, TruncationWarning, stacklevel=2)
        return prediction

    def check_prerequisite(
        self,
        program: cirq.AbstractCircuit,
        observable: cirq.PauliSumLike,
        *,
        qubit_order: cirq.QubitOrderOrList = cirq.QubitOrder.DEFAULT,
    ) -> Prerequisite:
        """Return whether the paper's error theorem, and so `Truncation.from_error`, applies to these two."""
        run = Program(program, None, qubit_order, None, True)
        try:
            circuit, _ = run.symbolic()
        except NeedsValues as error:
            raise ValueError(f"{error} The check needs every symbol to be in a rotation angle.") from None
        return check_prerequisite(circuit, hermitian(observable, run.positions))

    def _program(self, circuit: cirq.AbstractCircuit, *arguments: Any) -> Program:
        return Program(circuit, self._obppp.noise_model, *arguments)

    def _estimate(
        self, run: Program, observables: Sequence[Observable], params: cirq.Sweepable, deadline: Deadline
    ) -> Estimates:
        estimates = evaluate(self._engine, run, observables, Points(params), self._obppp.precision, deadline)
        warn_if_needed(estimates, stacklevel=user_stacklevel())
        return estimates
