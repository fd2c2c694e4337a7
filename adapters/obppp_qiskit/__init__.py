"""The Qiskit front end of OBPPP.

`OBPPPEstimatorGradient` needs qiskit-algorithms, so it is loaded on first use and left out of `__all__`.
"""

from typing import TYPE_CHECKING as _TYPE_CHECKING

from obppp_qiskit import _moved  # noqa: F401 (old pickles need it)
from obppp_qiskit._estimator import OBPPPEstimator
from obppp_qiskit._sampler import OBPPPSampler

if _TYPE_CHECKING:
    from obppp_qiskit._gradient import OBPPPEstimatorGradient as OBPPPEstimatorGradient

__all__ = ["OBPPPEstimator", "OBPPPSampler"]


def __getattr__(name: str) -> object:
    if name != "OBPPPEstimatorGradient":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from obppp_qiskit._gradient import OBPPPEstimatorGradient
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "qiskit_algorithms":
            raise
        raise ImportError(
            "OBPPPEstimatorGradient needs qiskit-algorithms: pip install qiskit-algorithms."
        ) from error
    return OBPPPEstimatorGradient
