"""How Paulis and the steps of a plan are laid out in arrays of int64.

A Pauli is a row of 64-bit *limbs*, with two bits for each qubit or direction r: bit 2r is its Z part and
bit 2r + 1 its X part. The row (x, z) stands for the Hermitian operator i^(x·z mod 2) · X^x · Z^z.
"""

from typing import Any

import numpy as np

from obppp_plugins._kernels.intrinsics import shift_right
from obppp_plugins._kernels.jit import inline

Z_BITS = 0x5555_5555_5555_5555
X_BITS = ~Z_BITS

ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)
ALL_BITS: Any = np.int64(-1)
"""For arguments of helpers: Numba compiles a helper once more for each plain literal that it is given."""

TINY = 2.2250738585072014e-308
"""The cutoff that drops only zeros. It is no subnormal number, since a library such as qsim can make the
processor take those for zero."""

CLOSE = 6
"""A step of a plan beside the kinds of action: drop the terms that have an X bit of its mask, erase
the Z bits of its mask, and merge the terms that have become equal. It may do a rotation first."""

# The columns of a table of operations or steps.
KIND = 0
FIRST = 1  # its first row of Paulis: the reads, then the changes, then for CLOSE the mask
READS = 2
CHANGES = 3  # 0 for a rotation, whose one read is also its change
ANGLE = 4  # an index into the plan's angles, or -1
TABLE = 5  # where its numbers start
LAYERS = 6  # as in `Action`
LAYER = 7  # its layer; for COUNT and WEIGH, the earliest boundary that it stands for
RANK = 8  # steps only: how many directions are open while it runs
SURE_WEIGHT = 9  # COUNT steps only: the path weight that every term is still sure to gain
COLUMNS = 10

# The entries of the `limits` of one call of a kernel.
MOST_PATH_WEIGHT, MOST_PAULI_WEIGHT, MOST_TERMS, MOST_WORK = range(4)


@inline
def swapped(limb: int) -> int:
    """Exchange X and Z parts: P anticommutes with Q if it shares an odd number of bits with Q swapped."""
    return (limb & Z_BITS) << 1 | shift_right(limb, 1) & Z_BITS
