"""The modules in which pickles of earlier releases look for classes that have moved since."""

import sys

from obppp_qiskit._circuits import states, translate
from obppp_qiskit._lowering import local_ops
from obppp_qiskit._noise import learned
from obppp_qiskit._primitives import job, options

for _module in (job, learned, local_ops, options, states, translate):
    sys.modules[f"obppp_qiskit._{_module.__name__.rpartition('.')[2]}"] = _module
