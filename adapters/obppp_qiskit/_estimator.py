"""The Qiskit estimator."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.primitives.containers import EstimatorPubLike, ObservableLike, ObservablesArrayLike

from obppp_plugins._engine.engine import Engine
from obppp_plugins._ir.circuit import LayeredCircuit
from obppp_plugins._noise import PauliNoise
from obppp_plugins._prerequisite import Prerequisite, check_prerequisite
from obppp_plugins._runtime.options import Options, check_precision
from obppp_plugins._surrogate.compiler import compile_surrogate
from obppp_plugins._truncation import Truncation
from obppp_qiskit._batches import Request
from obppp_qiskit._job import EstimatorJob
from obppp_qiskit._noise_model import check_noise_model
from obppp_qiskit._observables import convert_observable, observable_array
from obppp_qiskit._pubs import check_circuit, check_result_count, parameter_points, unpack_pub
from obppp_qiskit._states import parse_state
from obppp_qiskit._translate import Translator

if TYPE_CHECKING:
    from qiskit_aer.noise import NoiseModel

    from obppp_plugins._accuracy.report import ConvergenceReport
    from obppp_plugins._surrogate.surrogate import Surrogate


class OBPPPEstimator(BaseEstimatorV2):
    """Qiskit's `BaseEstimatorV2`, computed by backward Pauli propagation.

    Besides Qiskit's keys, each pub's metadata holds `exact`, `error_bound` (rigorous, and the largest in
    the pub), `peak_terms` and `method`. `stds` is the estimated truncation error; no noise is added to it.

    Args:
        noise: a `PauliNoise`, or an Aer `NoiseModel`, which is read anew at each call.
        truncation: cuts to obey as given. With `None`, results are exact whenever that is affordable.
        method: "paths", "dense" or "auto".
        default_precision: the precision of pubs and runs that give none.
        initial_state: the state before each circuit: an integer, a label such as "01+-rl", a list of
            one-qubit states, a `Statevector`, a `DensityMatrix`, or a mapping from basis states to
            amplitudes or from (row, column) pairs to density-matrix entries.
        max_memory: the most memory to use, in bytes. The default follows what is available.
        threads: how many threads to use. The default is one for each core.
        executor: a `concurrent.futures.Executor` to spread the work over.
        progress: whether to show a progress bar. The default shows one for long interactive runs.
    """

    def __init__(
        self,
        *,
        noise: PauliNoise | NoiseModel | None = None,
        truncation: Truncation | None = None,
        method: str = "auto",
        default_precision: float = 0.0,
        initial_state: Any = None,
        max_memory: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> None:
        layer_noise, noise_model = (noise, None) if isinstance(noise, PauliNoise) else (None, noise)
        if noise_model is not None:
            check_noise_model(noise_model)
        options = Options(
            noise=layer_noise,
            truncation=truncation,
            method=method,
            max_memory=max_memory,
            threads=threads,
            executor=executor,
            progress=progress,
        )
        self._default_precision = check_precision(default_precision)
        self._engine = Engine(options)
        weighs = truncation is not None and {truncation.max_weight, truncation.max_path_weight} != {None}
        state = None if initial_state is None else parse_state(initial_state)
        self._translator = Translator(noise_model, state, layers_matter=weighs or layer_noise is not None)

    @property
    def default_precision(self) -> float:
        """The precision of pubs and runs that give none."""
        return self._default_precision

    def run(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> EstimatorJob:
        """Check and translate the pubs now, and estimate them in the background.

        Args:
            pubs: tuples (circuit, observables, values, precision), whose last two parts are optional.
            precision: the truncation error to aim for in pubs that give none.

        Raises:
            ValueError: if a pub is inconsistent, or holds an instruction that cannot be simulated.
            TypeError: if a part of a pub has the wrong type.
        """
        precision = self._default_precision if precision is None else check_precision(precision)
        request = Request([unpack_pub(pub, precision) for pub in pubs], self._translator)
        for message in request.warnings:
            warnings.warn(message, stacklevel=2)
        return EstimatorJob(partial(request.run, self._engine))

    def compile(
        self, circuit: QuantumCircuit, observables: ObservablesArrayLike, at: Any = None
    ) -> Surrogate:
        """Return the expectation values as a fast, differentiable function of `circuit.parameters`.

        Args:
            circuit: the circuit.
            observables: one observable or an array of them, as in a pub.
            at: parameter values, as in a pub, near which a surrogate that is not exact must be accurate.
        """
        layered, parameters = self._translate(circuit)
        array = observable_array(observables)
        check_result_count(array.size)
        converted = [convert_observable(each, circuit) for each in array.flat]
        points = None if at is None else parameter_points(at, parameters)
        return compile_surrogate(
            self._engine, layered, converted, array.shape, [each.name for each in parameters], points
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
        layered, parameters = self._translate(circuit)
        array, point = observable_array(observable), parameter_points(values, parameters)
        if array.shape or point.ndim > 1:
            raise ValueError(
                "convergence takes one observable and one parameter point, not observables of shape "
                f"{array.shape} and points of shape {point.shape[:-1]}."
            )
        return self._engine.convergence(layered, convert_observable(array[()], circuit), point)

    def check_prerequisite(self, circuit: QuantumCircuit, observable: ObservableLike) -> Prerequisite:
        """Return whether the paper's error theorem, and so `Truncation.from_error`, applies to these two."""
        array = observable_array(observable)
        if array.shape:
            raise ValueError(f"check_prerequisite takes one observable, not an array of shape {array.shape}.")
        return check_prerequisite(self._translate(circuit)[0], convert_observable(array[()], circuit))

    def _translate(self, circuit: QuantumCircuit) -> tuple[LayeredCircuit, list[Parameter]]:
        check_circuit(circuit)
        parameters = list(circuit.parameters)
        layered, messages = self._translator.translate(circuit, parameters)
        for message in messages:
            warnings.warn(message, stacklevel=3)
        return layered, parameters
