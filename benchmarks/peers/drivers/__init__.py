"""One module for each simulator, imported only in the process that runs it.

Each has ``prepare(problem, **setting)``, which does the untimed set-up and returns the run to be timed,
and may have ``warm_up()``. A ``cutoff`` on Pauli terms is relative to the observable's largest coefficient.
``fold`` says whether the Clifford gates are folded away for the peer, and ``fuse`` whether it gets `blocks`.
"""
