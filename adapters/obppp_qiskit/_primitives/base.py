"""What the estimator and the sampler share."""

from __future__ import annotations

import warnings
from typing import Any, Self, TypeVar

from obppp_plugins._front_end.base import FrontEnd
from obppp_qiskit._primitives.settings import PrimitiveSettings
from obppp_qiskit._private import session_is_open

_Settings = TypeVar("_Settings", bound=PrimitiveSettings)


class Primitive(FrontEnd[_Settings]):
    """A front end whose first argument, `mode`, stands for a backend's noise."""

    @classmethod
    def from_backend(cls, backend: Any, **keywords: Any) -> Self:
        """Return one with a backend's noise, as the `from_backend` of Aer's primitives does."""
        return cls(backend, **keywords)  # type: ignore[call-arg]

    def backend(self) -> Any:
        """Return the backend of `mode`, if there is one."""
        return self._obppp.backend


def warn_of_open_session(mode: Any, noise: Any) -> None:
    """Tell the caller of a constructor if it would be noiseless inside a Runtime session."""
    if mode is None and noise is None and session_is_open():
        warnings.warn("A Runtime session is open. For its backend's noise, pass it as mode=.", stacklevel=3)
