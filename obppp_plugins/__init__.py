"""Noisy and noiseless expectation values of wide quantum circuits, by backward Pauli propagation.

The names in `__all__` are the public interface. Every module that starts with `_` is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from obppp_plugins import _moved  # noqa: F401 (old pickles need it)
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.report import ConvergenceReport
from obppp_plugins._noise import PauliNoise
from obppp_plugins._prerequisite import Prerequisite
from obppp_plugins._surrogate.fit import NoiseFit, fit_noise
from obppp_plugins._surrogate.polynomials import TrigPolynomial
from obppp_plugins._surrogate.surrogate import Surrogate
from obppp_plugins._truncation import Truncation, TruncationWarning

if _TYPE_CHECKING:
    from obppp_cirq import OBPPPSimulator
    from obppp_qiskit import OBPPPEstimator, OBPPPSampler

__version__ = "0.2.0"

__all__ = [
    "ConvergenceReport",
    "Estimates",
    "NoiseFit",
    "OBPPPEstimator",
    "OBPPPSampler",
    "OBPPPSimulator",
    "PauliNoise",
    "Prerequisite",
    "Surrogate",
    "TrigPolynomial",
    "Truncation",
    "TruncationWarning",
    "fit_noise",
]

# Loaded on first use, so that nobody pays for importing a framework that they do not use.
_LAZY = {"OBPPPEstimator": "obppp_qiskit", "OBPPPSampler": "obppp_qiskit", "OBPPPSimulator": "obppp_cirq"}


def __getattr__(name: str) -> object:
    if name in _LAZY:
        return getattr(_import_module(_LAZY[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
