"""The routes. Where several obey a truncation, the first one gets it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from obppp_plugins._routes.dense.frozen import DenseFreezer
from obppp_plugins._routes.dense.offer import Dense
from obppp_plugins._routes.frozen import Freezer
from obppp_plugins._routes.mps.frozen import MatrixProductFreezer
from obppp_plugins._routes.mps.offer import MatrixProducts
from obppp_plugins._routes.network.frozen import NetworkFreezer
from obppp_plugins._routes.network.offer import Networks
from obppp_plugins._routes.paths.offer import Paths
from obppp_plugins._routes.paths.route import PathsRunner
from obppp_plugins._routes.route import Attempt, Declined, Route
from obppp_plugins._routes.sector.offer import Sectors
from obppp_plugins._routes.tape.frozen import Tapes
from obppp_plugins._routes.tape.route import TapeRunner
from obppp_plugins._routes.task import Task
from obppp_plugins._runtime.options import Options

_ALONG_PATHS, _TAPES = (TapeRunner(), PathsRunner()), Tapes()


ROUTES: list[Route] = [
    Paths(_ALONG_PATHS, _TAPES),
    Dense(_ALONG_PATHS, DenseFreezer(_TAPES)),
    MatrixProducts(MatrixProductFreezer()),
    Networks(NetworkFreezer()),
    Sectors(),
]
"""One with an attribute `freezer` also makes surrogates."""


def method_of(options: Options) -> str:
    """Return the method that the options ask for, by its name or by its cuts, or else "auto".

    Raises:
        ValueError: if there is no such method, or it cannot obey the cuts.
    """
    methods = ["auto", *(route.method for route in ROUTES)]
    if options.method not in methods:
        *others, last = (f'"{method}"' for method in methods)
        raise ValueError(f"method must be {', '.join(others)} or {last}, not {options.method!r}.")
    if not (cuts := options.cuts):
        return options.method
    obeying = [route.method for route in ROUTES if route.cuts.issuperset(cuts)]
    if options.method not in ("auto", *obeying):
        reason = "" if ROUTES[methods.index(options.method) - 1].cuts else "is always exact and "
        raise ValueError(
            f'method="{options.method}" {reason}cannot obey a truncation by {cuts[0]}; '
            f'use method="{obeying[0]}".'
        )
    return obeying[0] if options.method == "auto" else options.method


def allowed_routes(options: Options) -> list[Route]:
    """Return the routes that the options leave."""
    method = method_of(options)
    return [route for route in ROUTES if method in ("auto", route.method)]


def offers(task: Task) -> Iterator[tuple[str, Sequence[Attempt] | Declined]]:
    """Yield the method and the offer of each route that the options leave."""
    for route in allowed_routes(task.control.options):
        offering = getattr(route, "freezer", None) if task.gradient else route
        yield route.method, offering.offer(task) if offering else Declined("it makes no surrogates")


def freezer_of(method: str) -> Freezer:
    """Return the freezer of a route that a stored surrogate names."""
    for route in ROUTES:
        if route.method == method and (freezer := getattr(route, "freezer", None)):
            return freezer
    raise ValueError(f"it needs the route {method!r}, which this release lacks")
