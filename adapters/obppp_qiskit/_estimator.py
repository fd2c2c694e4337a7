"""The Qiskit estimator."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.primitives.containers import EstimatorPubLike, ObservableLike, ObservablesArrayLike

from obppp_plugins._experiment.predict import predict
from obppp_plugins._experiment.prediction import Prediction
from obppp_plugins._front_end.base import Setting
from obppp_plugins._front_end.results import typical_point
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._ir.observable import Observable
from obppp_plugins._prerequisite import Prerequisite, check_prerequisite
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._runtime.options import check_precision
from obppp_plugins._surrogate.compiler import compile_surrogate
from obppp_plugins._truncation import Truncation, TruncationWarning
from obppp_plugins._types import Floats
from obppp_qiskit._errors import NeedsValues
from obppp_qiskit._primitives.base import Primitive, warn_of_open_session
from obppp_qiskit._primitives.batches import Submission, equivalent_shots
from obppp_qiskit._primitives.experiment import experiment_of
from obppp_qiskit._primitives.job import EstimatorJob
from obppp_qiskit._primitives.observables import convert_observable, observable_array
from obppp_qiskit._primitives.pubs import (
    check_circuit,
    check_result_count,
    parameter_points,
    unpack_pub,
)
from obppp_qiskit._primitives.settings import EstimatorSettings, OptionsSetting

if TYPE_CHECKING:
    from obppp_plugins._engine.report import ConvergenceReport
    from obppp_plugins._scheduler.record import Explanation
    from obppp_plugins._surrogate.surrogate import Surrogate


class OBPPPEstimator(Primitive[EstimatorSettings], BaseEstimatorV2):
    """Qiskit's `BaseEstimatorV2`, computed classically, which also takes Runtime's and Aer's arguments.

    Besides Qiskit's keys, each pub's metadata holds `exact`, `evidence` (the weakest in the pub),
    `error_bound` (rigorous, and the largest), `peak_terms` and `method`. `stds` is the estimated truncation
    error; no noise is added to it. Each argument is also an attribute that can be assigned.

    Args:
        mode: a backend, its `Target`, or a Runtime `Session` or `Batch`. It stands for the backend's noise
            model; nothing is submitted to it.
        options: the options of Runtime's or Aer's estimator, as a dict or their own object.
        noise: a `PauliNoise`, an Aer `NoiseModel` or learned noise, in place of the backend's gate errors.
            It is read anew at each call.
        readout_error: whether the observable is measured with the model's readout errors.
        truncation: cuts to apply as they are; `max_bond` cuts a matrix product. With `None`, results are
            exact whenever that is affordable.
        method: "paths", "dense", "sector", "mps" (a matrix product), "network" or "auto".
        default_precision: the precision of pubs and runs that give none.
        initial_state: the state before each circuit: an integer, a label such as "01+-rl", a list of
            one-qubit states, a `Statevector`, a `DensityMatrix`, or a mapping from basis states to
            amplitudes or from (row, column) pairs to density-matrix entries.
        max_memory: the most memory to use, in bytes. The default follows what is available.
        threads: how many threads to use. The default is one for each core.
        executor: a `concurrent.futures.Executor` to spread the work over.
        progress: whether to show a progress bar. The default shows one for long interactive runs.
        time_limit: the most seconds for one job or call. Each value then gets the best answer so far.
        seed: an integer or a NumPy generator. It selects the draw of randomly rounded paths; `None` is 0.
    """

    _settings_type = EstimatorSettings
    mode, readout_error, default_precision, initial_state = Setting(), Setting(), Setting(), Setting()
    options = OptionsSetting()

    def __init__(
        self,
        mode: Any = None,
        options: Any = None,
        *,
        noise: Any = None,
        readout_error: bool = False,
        truncation: Truncation | None = None,
        method: str = "auto",
        default_precision: float = 0.0,
        initial_state: Any = None,
        max_memory: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        time_limit: float | None = None,
        seed: Any = None,
    ) -> None:
        self._configure(locals())
        warn_of_open_session(mode, noise)

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> EstimatorJob:
        """Check and translate the pubs now, and estimate them in the background.

        Parameter values that are too large to copy within `max_memory` are read in place, and then the job
        has finished when this returns.

        Args:
            pubs: tuples (circuit, observables, values, precision), whose last two parts are optional.
            precision: the truncation error to aim for in pubs that give none.

        Raises:
            ValueError: if a pub is inconsistent, or holds an instruction that cannot be simulated.
            TypeError: if a part of a pub has the wrong type.
        """
        precision = self._obppp.default_precision if precision is None else check_precision(precision)
        deadline = Deadline(self._engine.options.time_limit)
        settings, unpacked = self._obppp, [unpack_pub(pub, precision) for pub in pubs]
        translator, messages = settings.translator()
        submission = Submission(
            unpacked, translator, settings.mitigation(), settings.engine.options.max_memory
        )
        for message in [*messages, *submission.warnings]:
            warnings.warn(message, stacklevel=2)
        metadata: dict[str, Any] = {"version": 2}
        if settings.backend is not None:
            metadata |= {"target_precision": precision, "shots": equivalent_shots(precision)}
        work = partial(submission.run, settings.engine, metadata, deadline.left)  # waiting in line is free
        job = EstimatorJob(work, settings.backend, settings.options.environment.job_tags)
        if submission.borrows:
            job.wait_for_final_state()
        return job

    def compile(
        self,
        circuit: QuantumCircuit,
        observables: ObservablesArrayLike,
        at: Any = None,
        *,
        precision: float | None = None,
    ) -> Surrogate:
        """Return the expectation values as a fast, differentiable function of `circuit.parameters`.

        Args:
            circuit: the circuit.
            observables: one observable or an array of them, as in a pub.
            at: parameter values, as in a pub, near which a surrogate that is not exact must be accurate.
            precision: the error to aim for near `at`, by default `default_precision`. A looser one gives
                faster calls.
        """
        precision = self._obppp.default_precision if precision is None else check_precision(precision)
        deadline = Deadline(self._engine.options.time_limit)
        layered, parameters = self._translate(circuit)
        array = observable_array(observables)
        check_result_count(array.size)
        converted = [convert_observable(each, circuit) for each in array.flat]
        points = None if at is None else parameter_points(at, parameters)
        names = [each.name for each in parameters]
        return compile_surrogate(
            self._engine, layered, converted, array.shape, names, points, precision, deadline
        )

    def convergence(
        self, circuit: QuantumCircuit, observable: ObservableLike, values: Any = None
    ) -> ConvergenceReport:
        """Return how one expectation value and its cost change as the truncation is refined.

        Args:
            circuit: the circuit.
            observable: a single observable.
            values: a single value for each of `circuit.parameters`.
        """
        return self._engine.convergence(*self._one_value("convergence", circuit, observable, values))

    def explain(self, circuit: QuantumCircuit, observable: ObservableLike, values: Any = None) -> Explanation:
        """Return what each route would cost for one value, which goes first, and why the others decline.

        It does none of the heavy work. The arguments are those of `convergence`; without values, an arbitrary
        point stands for a typical one.
        """
        check_circuit(circuit)
        values = typical_point(circuit.num_parameters) if values is None else values
        layered, converted, point = self._one_value("explain", circuit, observable, values)
        return self._engine.explain(layered, [converted], point, self._obppp.default_precision)

    def predict(self, circuit: QuantumCircuit, observable: ObservableLike, values: Any = None) -> Prediction:
        """Return what a device would give for one value, how many shots that takes, and which gates spoil it.

        The arguments are those of `convergence`. The noise and the mitigation are those of `run`.
        """
        deadline, settings = Deadline(self._engine.options.time_limit), self._obppp
        experiment, messages = experiment_of(
            settings, circuit, *self._single("predict", circuit, observable, values)
        )
        for message in messages:
            warnings.warn(message, stacklevel=2)
        prediction, shortfalls = predict(settings.engine, experiment, settings.default_precision, deadline)
        for message in shortfalls:
            warnings.warn(message, TruncationWarning, stacklevel=2)
        return prediction

    def check_prerequisite(self, circuit: QuantumCircuit, observable: ObservableLike) -> Prerequisite:
        """Return whether the paper's error theorem, and so `Truncation.from_error`, applies to these two."""
        array = observable_array(observable)
        if array.shape:
            raise ValueError(f"check_prerequisite takes one observable, not an array of shape {array.shape}.")
        return check_prerequisite(self._translate(circuit)[0], convert_observable(array[()], circuit))

    def _single(
        self, method: str, circuit: QuantumCircuit, observable: Any, values: Any
    ) -> tuple[Observable, Floats]:
        check_circuit(circuit)
        array, point = observable_array(observable), parameter_points(values, list(circuit.parameters))
        if array.shape or point.ndim > 1:
            raise ValueError(
                f"{method} takes one observable and one parameter point, not observables of shape "
                f"{array.shape} and points of shape {point.shape[:-1]}."
            )
        return convert_observable(array[()], circuit), point

    def _one_value(
        self, method: str, circuit: QuantumCircuit, observable: Any, values: Any
    ) -> tuple[LayeredCircuit, Observable, Floats]:
        converted, point = self._single(method, circuit, observable, values)
        layered, _ = self._translate(circuit, point, stacklevel=4)
        return layered, converted, point[: layered.expressions.num_parameters]

    def _translate(
        self, circuit: QuantumCircuit, point: Floats | None = None, stacklevel: int = 3
    ) -> tuple[LayeredCircuit, list[Parameter]]:
        """Return the one circuit that gives the estimator's values, bound to the point if need be."""
        check_circuit(circuit)
        parameters, mitigation = list(circuit.parameters), self._obppp.mitigation()
        translator, messages = self._obppp.translator()
        try:
            if mitigation.cancels:
                gain = mitigation.cancellation(translator, circuit, parameters, point).gain
                translator = replace(translator, injection=gain - 1)
            translation = replace(translator, may_bind=point is not None).translate(circuit, parameters)
        except NeedsValues as error:
            if point is None:
                raise NeedsValues(f"{error} `run` binds such a gate at each point.") from error.__cause__
            translation = translator.translate_at(circuit, parameters, point)
        if mitigation.extrapolation:
            messages.append(
                "Only `run` and `predict` extrapolate to zero noise. This is for the noise factor 1."
            )
        for message in messages + translation.warnings:
            warnings.warn(message, stacklevel=stacklevel)
        return translation.circuit, parameters
