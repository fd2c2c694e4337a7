"""The constants of the cost model, each with what it trades and the benchmark that measures it.

Work is counted in units of one term passing one rotation, which takes a few nanoseconds. No constant here
can change an exact value: a poor one only costs time. Kernels that read one are compiled again when this
file changes, so they take theirs as arguments.
"""

# ---- Steps along paths. benchmarks/planning.py, section "prices", sets prices beside counted work and time.

PASSIVE_STEP = 0.125
"""One term passing a step that only reads it. More favours orders that damp or count while sums are small."""
CLOSING_STEP = 2.0
"""One term passing a CLOSE step, which hashes every term. More favours orders with fewer, later closings."""
TRANSFER_STEP = 1.5
"""One term passing a channel that is no Pauli channel. More favours the dense route under such noise."""

# ---- The dense route. benchmarks/dense.py, section "prices", sets prices beside time. More favours paths.

DENSE_SCHEDULE = 200_000.0
"""Cutting one plan into passes, which is done once for all its runs."""
DENSE_CALL = 10_000.0
"""The interpreter's work for one run, beyond that of any route."""
DENSE_GATE = 120.0
"""Multiplying one gate into its matrix, whatever the size of the array."""
DENSE_MEMORY = 1.0
"""One float of a state vector being allocated, cleared and copied."""
DENSE_FLIP = 0.08
"""One float of a state vector passing a rotation whose X part is new, on top of the next."""
DENSE_JOINED = 0.005
"""One float of a state vector passing a rotation that joins the matrix of its neighbours."""
DENSE_WORDS = 0.08
"""One float of a state vector being read for all the words with one X part."""
DENSE_OPERATOR_GATE = 0.06
"""One coefficient of an operator passing a rotation, a Pauli channel or a one-qubit channel."""
DENSE_MOVE = 0.3
"""One coefficient of an operator passing one Pauli of any wider channel."""
DENSE_REVERSE = 3.0
"""The reverse run that gives one sum's gradient, as a multiple of the forward run."""
