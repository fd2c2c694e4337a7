"""What a surrogate says of itself: its repr, and the warning when it is compiled."""

from __future__ import annotations

from contextlib import suppress

from obppp_plugins._routes.registry import freezer_of
from obppp_plugins._runtime.deadline import Deadline
from obppp_plugins._scheduler.record import duration
from obppp_plugins._surrogate.evaluator import Evaluator
from obppp_plugins._surrogate.model import Model

_REPR_SECONDS = 1.0  # for measuring an error that is not yet known


def described(evaluator: Evaluator) -> str:
    """Return the surrogate's repr."""
    model, quality = evaluator.model, "exact"
    if not model.exact:
        quality = "truncated"
        with suppress(ValueError, MemoryError):  # `error` and a call say why
            quality += f", error {evaluator.errors(_REPR_SECONDS).max():.2g}, about {_call(evaluator)} a call"
    return (
        f"<Surrogate: {len(model.parameters)} parameters, shape {model.shape}, {_content(model)}, {quality}>"
    )


def compiling_warning(evaluator: Evaluator, deadline: Deadline) -> str | None:
    """Return the warning if a new surrogate is truncated unasked, or misses its precision."""
    recipe = evaluator.model.compiled
    obeys = recipe.truncation is not None and not evaluator.out_of_time
    if recipe.exact or (obeys and not recipe.precision):
        return None
    error = evaluator.errors(max(deadline.left, 1e-3) if deadline.limited else None).max()
    if recipe.precision and error <= recipe.precision * (1 + 1e-9):
        return None
    if evaluator.out_of_time:
        cause, remedy = "The time_limit passed, so this surrogate is", "Raise the limit for a better one."
    elif recipe.precision:
        limit = f"under {recipe.truncation}" if obeys else "within the budget of work and memory"
        cause = f"The surrogate misses the precision {recipe.precision:g} {limit}. It is"
        remedy = "For more accuracy, compile with a finer Truncation."
    else:
        cause = "An exact surrogate is too costly, so this one is"
        remedy = "Pass precision= for one that is quicker or more accurate."
    where = "near the points in at=" if recipe.at is not None else "at a random point (pass at= to choose)"
    return (
        f"{cause} truncated ({_content(evaluator.model)}). Its error is {error:.2g} {where}, and a call with "
        f"the gradient takes about {_call(evaluator)}. {remedy} To optimise, use surrogate.minimize."
    )


def _content(model: Model) -> str:
    tape = [f"{len(model.tape.nodes):,} nodes"] if len(model.tape.nodes) or not model.stored else []
    return " + ".join(tape + [freezer_of(each.method).title for each in model.stored])


def _call(evaluator: Evaluator) -> str:
    with evaluator.control() as control:
        return duration(evaluator.function(None, control).price)
