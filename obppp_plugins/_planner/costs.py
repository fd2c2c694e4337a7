"""The planner's tuned constants, each with what it trades and the benchmark that measures it.

Each route keeps the constants of its own runs, and `_scheduler/policy.py` those of the choice between routes.
Work is counted in units of one term passing one rotation; `_routes/route.py` says how long one takes. No
constant here can change an exact value: a poor one only costs time. A benchmark's name precedes its section.
"""

# ---- The price of steps along paths (planning.py prices).

PASSIVE_STEP = 0.125
"""One term passing a step that only reads it. More favours orders that damp or count while sums are small."""
CLOSING_STEP = 2.0
"""One term passing a CLOSE step, which hashes every term. More favours orders with fewer, later closings."""
TRANSFER_STEP = 1.5
"""One term passing a channel that is no Pauli channel. More favours the dense route under such noise."""
SAMPLE_MARGIN = 2.0
"""On a price extrapolated from a few words. Less admits more sums as affordable that then prove not to be."""

# ---- The search for orders (planning.py exact and prices).

TRIAL_WORK = 5000
"""The interpreter's work for trying one order."""
TRIAL_WORK_PER_LIMB = 25
"""That of encoding and pricing it, for each limb of the cone's Paulis. Less makes every search longer."""
SEARCH_SHARE = 0.03
"""Of a price, which overstates the work several times. More finds better orders but delays cheap runs."""
FRESH_TRIALS = 8
"""The orders built from nothing before the best is varied. More explores; fewer suits short searches."""
BEYOND_SEARCH_PRICE = 1e14
BEYOND_SEARCH_TRIALS = 24
"""A search ends after these trials above that price. More rescues rare exact runs and delays all others."""
EXACT_SEARCH = 2e8
TRUNCATED_SEARCH = 4e6
"""The most that one request spends on searching, without and with cuts, under which the order gains less."""
FREE_ORDER_PRICE = 3e9
"""Below it a cut by path weight takes a free order; above, layer order, which drops heavy terms sooner."""

# ---- Bounds on comparing all pairs of operations (planning.py scaling, wide). Larger ones cost time or
# memory on huge circuits only; beyond them, orders get worse by degrees and distant rotations stay unmerged.

CLASH_WORK = 1e9
"""Limbs compared to find which operations commute."""
CLASH_DEPTH = 16
"""But this many Paulis for each qubit are always compared, or a wide circuit would lose its good orders."""
GREEDY_WORK = 1e7
"""Spent on choosing the next future, over one order."""
MERGE_COMPARISONS = 1e8
"""Paulis passed while looking for rotations that meet."""
MERGE_BYTES = 1 << 25
"""For the whole circuit in the input frame. A larger one is not searched for rotations that meet."""
INTERRUPTED_LIMBS = 50_000
"""From Paulis of this many limbs on, a kernel can be interrupted. Fewer pay more often for a thread."""
WIDE_CONE = 1000
"""From this width on, reusing qubits is tried. Below it that takes about as long as planning without."""
LIVE_QUBITS = 12
"""The most that reuse may keep at once. A run can then have 4 to that power terms, so more seldom pays."""
WIDE_PLANNING = 30.0
"""The price of a run with reuse that is worth sparing one limb of planning without. More favours reuse."""
CLASSICAL_GATE_QUBITS = 5
"""The widest state vector on which a gate is tried, to see whether it takes known bits to known bits."""

# ---- Which words run together (latency.py surrogates and curves, planning.py exact).

GROUP_WORK = 6_000
SUM_WORK = 25_000
"""The interpreter's work for any group, and for a sum with a plan of its own. More favours joining words."""
LONE_RUN_WORK = 20_000
"""All that handling one group costs, from its cone to its value, if it runs once. More favours one sum."""
JOINED_TERMS = 0.25
"""The share of its mean terms that a word keeps all through a sum of everything. More makes fewer drafts."""
PLANNING_TRIALS = 3
"""What drafting a plan costs, in trials of an order. More favours joining words."""
REPLAY_SHARE = 0.03
"""What a further run of a recorded plan costs beside the first. Less favours keeping alike words apart."""
RECORDABLE_PRICE = 1e8
"""Above it every run is expected to cost the whole price, so the search for orders is longer."""
GROUP_GROWTH = 8
"""The ratio between the sizes of group that are tried. Less finds a better size with more drafts."""
SHAPE_SAMPLE = 10
"""The cones looked at to tell whether shapes repeat. More is surer and slower."""
WORTH_A_DRAFT = 32
"""How far the price must exceed planning for a larger group to be tried. Less makes more drafts."""
JOINING_MARGIN = 1.2
"""By which joining must win, since a search improves small plans more surely than large ones."""
OVERLAP_WORK = 1e7
"""Planning beyond which hopeless words in nearly one cone join (planning.py device). Less joins more."""
FEW_WORDS = 12
RENAMED_QUBITS = 100
RENAMED_ENTRIES = 9000
"""Cones are renamed if there are more words, and up to this size: larger ones are slow and seldom alike."""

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
