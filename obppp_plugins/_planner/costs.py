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
