"""The modules in which pickles of earlier releases look for classes that have moved since."""

import sys
from types import ModuleType

from obppp_plugins._engine.engine import Engine
from obppp_plugins._engine.estimates import Estimates
from obppp_plugins._engine.report import ConvergenceReport
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._runtime.cache import Cache
from obppp_plugins._runtime.options import Options
from obppp_plugins._surrogate.fit import NoiseFit

_FORMER_MODULES: dict[str, list[type]] = {
    "_accuracy": [],
    "_accuracy.report": [ConvergenceReport],
    "_fit": [NoiseFit],
    "_run": [],
    "_run.cache": [Cache],
    "_run.convergence": [ConvergenceReport],
    "_run.engine": [Engine],
    "_run.estimates": [Estimates],
    "_run.options": [Options],
    "_surrogate.tape": [Tape],
}

for _name, _classes in _FORMER_MODULES.items():
    _module = ModuleType(f"obppp_plugins.{_name}")
    vars(_module).update({each.__name__: each for each in _classes}, __path__=[])
    sys.modules[_module.__name__] = _module
