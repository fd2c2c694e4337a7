"""Every threshold of the choice between routes, with what it trades. benchmarks/scheduling.py measures them.

They are in units of work, of which a second of one core does about 3e8.
"""

DEFAULT_AIM = 1e-5
"""The error to refine down to if no precision was asked for, as a share of the observable's scale."""

EXACT_WORK = 3e9
"""For each value, about ten seconds: without a precision, an exact value that takes no more goes first."""
QUICK_WORK = 5e7
"""For all the values at one point: an exact run that takes no more goes first whatever the precision."""
LONG_WORK = 1.5e10
"""For each value, the most for an attempt that is expected to meet the aim. More ends fewer calls short."""
SHORT_WORK = 2e9
"""For a value whose default aim is out of reach. More narrows its bar. A precision gets `LONG_WORK`."""

RIVAL_SHARE = 0.1
"""Of the leader's work, for the attempts with uncertain forecasts. More finds a bargain sooner."""
MERE_HOPE = 3.0
"""The factor on the forecast of an attempt that has no evidence yet. More keeps to one that converges."""
MARGIN = 2.0
"""How far a forecast may be off. A certain attempt, or a proof, goes before one that promises to be up to
this much quicker. A step is given up at this multiple of its budget, or at its square times its forecast."""
