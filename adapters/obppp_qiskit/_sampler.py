"""The Qiskit sampler."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers import SamplerPubLike
from qiskit.primitives.containers.sampler_pub import SamplerPub

from obppp_plugins._front_end.base import Setting
from obppp_plugins._truncation import Truncation
from obppp_qiskit._primitives.base import Primitive, warn_of_open_session
from obppp_qiskit._primitives.sampler_pubs import SamplerJob, Shots
from obppp_qiskit._primitives.sampler_settings import SamplerSettings


class OBPPPSampler(Primitive[SamplerSettings], BaseSamplerV2):
    """Qiskit's `BaseSamplerV2`, computed classically, which also takes Runtime's and Aer's arguments.

    Besides Qiskit's keys, each pub's metadata holds `exact`, `method`, and for samples that are not exact
    their `distance` from the estimator's values of Z and ZZ, beside the `shot_noise` that exact ones would
    have. Each argument is also an attribute that can be assigned.

    Args:
        mode: a backend, its `Target`, or a Runtime `Session` or `Batch`. It stands for the backend's noise
            model, readout errors included; nothing is submitted to it.
        options: the options of Runtime's or Aer's sampler, as a dict or their own object.
        default_shots: the shots of pubs and runs that give none. `options.default_shots` sets it too.
        seed: an integer, with which every run gives the same samples, or a NumPy generator, which moves on.
        noise: a `PauliNoise`, an Aer `NoiseModel` or learned noise, in place of the backend's gate errors.
        truncation: `Truncation(max_bond=...)` fixes the cut of a matrix product or a network.
        method: "dense", "mps", "network", or "auto" for exact samples wherever those are affordable.
        max_memory: the most memory to use, in bytes. The default follows what is available.
        threads: how many threads to use. The default is one for each core.
        executor: a `concurrent.futures.Executor` to spread a state vector's trajectories over.
        progress: whether to show a progress bar. The default shows one for long interactive runs.
        time_limit: the most seconds for one job. A method is chosen to fit; if it does not, the job fails.
    """

    _settings_type = SamplerSettings
    mode, options, default_shots = Setting(), Setting(), Setting()

    def __init__(
        self,
        mode: Any = None,
        options: Any = None,
        *,
        default_shots: int = 1024,
        seed: Any = None,
        noise: Any = None,
        truncation: Truncation | None = None,
        method: str = "auto",
        max_memory: int | None = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
        time_limit: float | None = None,
    ) -> None:
        self._configure(locals())
        warn_of_open_session(mode, noise)

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> SamplerJob:
        """Check and translate the pubs now, and sample them in the background.

        The job's `result` raises a `ValueError` if no method gives useful samples.

        Args:
            pubs: circuits, or tuples (circuit, values, shots), whose last two parts are optional.
            shots: the shots of pubs that give none.

        Raises:
            ValueError: if a pub is inconsistent, or holds an instruction that cannot be simulated.
            TypeError: if a part of a pub has the wrong type.
        """
        settings = self._obppp
        coerced = [SamplerPub.coerce(pub, settings.default_shots if shots is None else shots) for pub in pubs]
        translator, messages = settings.translator()
        submission = Shots(coerced, translator)
        for message in [*messages, *submission.warnings]:
            warnings.warn(message, stacklevel=2)
        work = partial(submission.run, settings.engine.options, settings.generator())
        return SamplerJob(work, settings.backend, settings.options.environment.job_tags)
