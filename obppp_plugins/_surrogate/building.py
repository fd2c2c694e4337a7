"""Building a model: exact routes where they are affordable, else a matrix product or a truncated tape."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obppp_plugins._noise import damping_factors
from obppp_plugins._routes.cuts import UNLIMITED, Cuts
from obppp_plugins._routes.problem import Part, Problem
from obppp_plugins._routes.tape.sharing import Recorded
from obppp_plugins._routes.tape.tape import Tape
from obppp_plugins._surrogate.assignment import Assignment, Choice, ExactParts, users
from obppp_plugins._surrogate.matrix_product import (
    NEGLIGIBLE,
    CutMatrixProduct,
    bonds_by_trial,
    bonds_if_certain,
)
from obppp_plugins._surrogate.model import Bonds, Model, Recipe, Source
from obppp_plugins._surrogate.points import Points
from obppp_plugins._surrogate.recording import record_finest, record_under

_QUICK_TAPE = 1e6  # a few milliseconds a call: it is kept, since it serves other rates as quickly
_KEPT_POINTS = 64  # of at=, for a tape that may be recorded later


class Built(NamedTuple):
    """A model, the parts of its `recipe.exactly`, and the warning if it is truncated unasked."""

    model: Model
    exact_parts: ExactParts | None = None
    warning: str | None = None


class _Division(NamedTuple):
    """The observables, divided among the routes.

    Attributes:
        on_tape: the parts of those that the model's tape must hold, whether or not they are recorded yet.
        exactly: the parts of those that are planned again after loading.
    """

    on_tape: Assignment
    exactly: Assignment
    matrix_product: Collection[int]
    bonds: Bonds


def build_model(
    problem: Problem, source: Source, shape: tuple[int, ...], parameters: Sequence[str], at: Points | None
) -> Built:
    """Return the model under the options of the problem's control."""
    options, cuts = problem.control.options, Cuts.of(problem.control.options.truncation)
    any_rates = options.noise is not None or cuts.max_path_weight < UNLIMITED

    def model(recorded: Recorded, complete_to: int, recipe: Recipe | None = None) -> Model:
        tape = Tape.join(recorded.instances, np.array([each.constant for each in source.observables]))
        return Model(
            tuple(parameters), shape, source.circuit.expressions, problem.angles, tape, options.noise,
            any_rates, None if recorded.exact else complete_to,
            None if recorded.exact and not recipe else source, recipe,
        )  # fmt: skip

    if options.cut_method == "paths" and cuts != Cuts():
        recorded = record_under(cuts, _cut_parts(problem, source, cuts, any_rates), problem, at)
        only_weight = cuts == Cuts(max_path_weight=cuts.max_path_weight)
        return Built(model(recorded, cuts.max_path_weight if only_weight else -1))

    on_tape, exactly, on_product, bonds = _divide(problem, source, any_rates, at)
    recorded = _with_the_rest_recorded(on_tape, problem, at)
    warning = None if recorded.exact else _warning("keeps the paths that matter", at)
    if not (exactly.observables or on_product):
        return Built(model(recorded, -1), None, warning)
    exact = recorded.exact
    if on_product and not CutMatrixProduct.of(problem, source.only(on_product).observables, bonds).exact:
        exact = False
        if bonds.tolerance is not None and bonds.tolerance > NEGLIGIBLE:
            warning = _warning("is a matrix product whose bonds are cut to what matters", at)
    kept = at.take(np.unique(np.linspace(0, len(at) - 1, _KEPT_POINTS, dtype=int))) if at else None
    planned = tuple(sorted(exactly.observables)), tuple(sorted(on_product))
    recipe = Recipe(*planned, bonds, exact, options.method, options.truncation, kept)
    return Built(model(recorded, -1, recipe), ExactParts(exactly, len(source.observables)), warning)


def _divide(problem: Problem, source: Source, any_rates: bool, at: Points | None) -> _Division:
    options, nothing = problem.control.options, Assignment([], [], [])
    everything = {index for index, each in enumerate(source.observables) if each.words}
    if "mps" in (options.method, options.cut_method):
        bonds = bonds_if_certain(problem, source.observables, math.inf)
        bonds = bonds or bonds_by_trial(problem, source.observables, at)
        return _Division(nothing, nothing, everything, bonds or Bonds())

    # A tape keeps the rates symbolic. A dense run gains from knowing them: rates of zero allow a state
    # vector, and equal rates commute with one-qubit gates.
    choice = symbolic = Choice(problem, source.observables, any_rates)
    noiseless = damping_factors(options.noise) == (1, 1, 1)
    if any_rates and (symbolic.takes_dense or (noiseless and symbolic.price > _QUICK_TAPE)):
        fixed = Choice(problem, source.observables, any_rates=False)
        choice = fixed if fixed.takes_dense else symbolic
    if bonds := bonds_if_certain(problem, source.observables, choice.price):
        return _Division(nothing, nothing, everything, bonds)

    insist = options.truncation is not None or options.method == "dense"
    assigned = choice.assign(insist)
    if assigned.left and options.method == "dense":
        entries = max(part.plan.dense.entries for part in assigned.left)
        raise MemoryError(
            f'method="dense" needs several arrays of 2^{math.log2(entries):.0f} floats for a gradient, which '
            f'do not fit {problem.control.memory:,} bytes. Use method="auto" or raise max_memory.'
        )
    inexact = users(assigned.left)
    exactly = (users(assigned.dense) if choice is symbolic else everything) - inexact
    bonds = bonds_by_trial(problem, source.only(inexact).observables, at) if inexact else None
    on_product = inexact if bonds else set()
    rest = everything - exactly - on_product
    on_tape = assigned.only(rest)
    if rest and choice is not symbolic:
        on_tape = Choice(problem, source.only(rest).observables, any_rates).assign(insist)
    return _Division(on_tape, assigned.only(exactly), on_product, bonds or Bonds())


def _cut_parts(problem: Problem, source: Source, cuts: Cuts, any_rates: bool) -> list[Part]:
    """Plan each observable by itself, since a cutoff is relative to its own largest coefficient."""
    return [
        replace(part, sums={row: [(index, scale) for _, scale in uses] for row, uses in part.sums.items()})
        for index, observable in enumerate(source.observables)
        for part in problem.cut_parts(observable, cuts, any_rates)
    ]


def _with_the_rest_recorded(assignment: Assignment, problem: Problem, at: Points | None) -> Recorded:
    """Record the parts that are on no tape yet: exactly under `Truncation()`, else as finely as possible."""
    if not (rest := assignment.dense + assignment.left):
        return Recorded(assignment.instances, [], True, 0)
    insist = problem.control.options.truncation is not None
    more = record_under(Cuts(), rest, problem, at) if insist else record_finest(rest, problem, at)
    return more._replace(instances=assignment.instances + more.instances)


def _warning(kind: str, at: Points | None) -> str:
    where = "near the points in at=" if at else "for typical random parameter values; pass at= to choose"
    return (
        f"An exact surrogate is too large, so this one {kind} {where}. Check it with "
        "surrogate.estimate_error(values), and for more accuracy compile with a finer Truncation."
    )
