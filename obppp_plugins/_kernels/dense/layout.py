"""How the dense route's work is laid out in arrays of int64.

The route holds 2^bits floats, and takes their indices as vectors over GF(2).

- A *gate* is a real linear map, and the sum of its *moves*. A move adds factor · sign · (entry i ^ flip) to
  entry i. Bit j of i's *pattern* is its parity with the gate's read j, and the pattern picks the factor.
- A *pass* visits memory once. The flips of its gates span a few dimensions, so the array falls into
  *tiles* that they never mix. Each tile is copied to the cache and goes through all of them.
- A tile is stored in *rows* of eight *lanes*. Lanes differ by bits outside that span, so no gate mixes them.
- A *cluster* is a run of gates whose flips span at most three dimensions. It is multiplied out into a
  *table*: a matrix of at most 8 × 8 for each lane and each pattern of all its gates together.
"""

from typing import NamedTuple

from obppp_plugins._kernels.intrinsics import peek, popcount
from obppp_plugins._kernels.jit import inline
from obppp_plugins._kernels.layout import Z_BITS
from obppp_plugins._types import Ints

LANE_BITS = 3
MOST_CLUSTER_SPAN = 3

# The columns of `Gates.gates`.
FIRST_MOVE, MOVES, FIRST_READ, READS = range(4)
FACTORS = 4  # move m under pattern p has factor number FACTORS + (m << READS) + p
BITS = 5  # the bits of the array while it runs; they never fall
QUADRATIC = 6  # whether any move has an ANTI
VARIES = 7  # whether its factors depend on an angle
GATE_COLUMNS = 8

# The columns of `Gates.moves`. The sign is minus by the parity of i with SIGNS. Unless ANTI is 0, it changes
# again if two of these three are odd: ODD, the parity of i with ANTI, and `overlap(i)`.
FLIP, SIGNS, ANTI, ODD = range(4)
ROW_FLIP = 4  # the flip as it acts on the rows of its table, or of its tile if it has no table
MOVE_COLUMNS = 5

# The columns of the table of passes.
FIRST_CLUSTER, END_CLUSTER, ROW_BITS = range(3)
OUTER = 3  # the mask of the bits that tell tiles apart
TABLE_ROWS = 4  # of all its tables
LARGEST_TABLE, LONGEST_PRODUCT = 5, 6  # the most rows of one table, and of one table for each of its gates
SWEEP_COST, TABLE_COST = 7, 8  # for each row of the array, and for multiplying out its tables
LANE = 9  # three columns: the bits that tell lanes apart, as masks
ROW_BASIS = 12  # ROW_BITS columns: the index that each bit of a row's number stands for; the first is 1

# The columns of the table of clusters. A *place* is pattern << PLACE_SHIFT | a row of the tile.
FIRST_GATE, END_GATE = range(2)
SPAN = 2  # the dimension of its flips, or -1 for a single gate that runs without a table
PATTERN_BITS = 3
BY_OVERLAP = 4  # 1 if each pattern has two matrices, by the `overlap` of a coset's first index
TABLE = 5  # its table's first row
SPAN_INDEX = 6  # three columns: a basis of its flips
SPAN_ROW = 9  # three columns: the same as rows of the tile
STRIDE = 12  # every second column: how the place moves when a count of cosets carries to bit j;
# after the tile's own bits, how it moves with each bit of the tile's number
EXAMPLE = 13  # every second column: an index whose pattern has only bit j
PLACE_SHIFT = 16

# Nanoseconds for each row, with AVX2. They only steer fusion and the size of tasks.
MATRIX_COSTS = (1, 2, 2, 4)  # passing a table, by its span
COPY_COST = 8  # into a tile and back
MOVE_COST = 12  # passing one move of a gate without a table, or while a table is multiplied out


class Gates(NamedTuple):
    """Gates in the order in which they run, and the moves and reads that they refer to."""

    gates: Ints
    moves: Ints
    reads: Ints


@inline
def parity(index: int, mask: int) -> int:
    """Return 1 if the two share an odd number of bits."""
    return popcount(index & mask) & 1


@inline
def overlap(key: int) -> int:
    """Return x·z mod 2 of a key."""
    return parity(key & Z_BITS, key >> 1)


@inline
def reduced(basis: Ints, size: int, vector: int) -> int:
    """Return a vector without the leading bits of a basis, each of whose vectors was so reduced in turn."""
    for place in range(size):
        vector = min(vector, vector ^ peek(basis, place))
    return vector


@inline
def stored_row(number: int) -> int:
    """Return where a tile keeps a row. Rows 4 kB apart would evict each other from the first cache."""
    return number ^ number >> 6
