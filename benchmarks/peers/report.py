"""The results as Markdown."""

import math
from collections.abc import Iterable, Sequence

from peers.cases import EXACT, Case
from peers.references import Reference
from peers.results import Climb, Results, Rung, Score, describe
from peers.settings import CONTESTANTS
from peers.targets import Race, judge, race

_VERDICTS = {True: "met", False: "**missed**", None: "open"}

_LEGEND = """\
Each row is the contestant's fastest setting that is within the error, with every finer setting that
finished. A contestant with no such setting shows its finest run. A peer is "beaten", and stopped, once it
has taken longer than another that reached the error. Times are medians; long runs are made only once.
Memory is the process's peak resident size, then its rise above the size before the first run; a process
serves several workloads unless one has a target on memory. Terms are
the peak count, but the final one for monoprop and pauli-prop."""


def render(results: Results, cases: list[Case]) -> str:
    """Return the main table, the targets, the measurements and the conditions, for the given workloads."""
    sections = ["## Summary", summary(results, cases), "## Losses", _losses(results, cases)]
    sections += ["## Conditions", _conditions(results, cases)]
    names = {case.name for case in cases}
    verdicts = [(*verdict[:3], _VERDICTS[verdict.met]) for verdict in judge(results) if verdict.case in names]
    if verdicts:
        sections += ["## Targets", _table(("Workload", "Target", "Measured", "Result"), verdicts)]
    header = ("Workload", "Contestant", "Setting", "Time", "Error", "Terms", "Memory, MB", "Notes")
    rows = [row for case in cases for row in _measurements(results, case)]
    sections += ["## Measurements", _LEGEND, _table(header, rows)]
    rows = [
        (case.name, case.description, f"{known.value:.12g}", known.source)
        for case in cases
        if (known := results.reference(case))
    ]
    sections += ["## References", _table(("Workload", "What it is", "Value", "Its source"), rows)]
    return "\n\n".join(sections) + "\n"


def summary(results: Results, cases: list[Case], described: bool = False) -> str:
    """Return the table of our time beside the fastest peer's, for the workloads that have both sides."""
    rows = [
        (case.description if described else case.name, *_summary_cells(results, case, found))
        for case in cases
        if (found := race(results, case, case.peers))
    ]
    return _table(("Workload", "Error", "OBPPP", "Fastest peer", "Ratio"), rows)


def _summary_cells(results: Results, case: Case, found: Race) -> Sequence[str]:
    """There is a ratio only if both sides reached the error."""
    reference, scores = results.reference(case), results.scores(case, case.peers)
    ours = _result(found.ours, reference, found.ours.rung and found.ours.rung.method)
    if found.winner:
        peer = f"{found.winner} {duration(scores[found.winner].seconds)}"
    else:
        closest = min(scores, key=lambda name: closeness(scores[name], reference))
        peer = _result(scores[closest], reference, closest)
    ratio = found.ratio + "?" * bool(found.doubt) if found.winner and found.ours.reached else ""
    return _short(case.tolerance) if case.tolerance else "", ours, peer, ratio


def closeness(score: Score, reference: Reference | None) -> float:
    """Return the error of a contestant's finest run; infinite if it has none."""
    return score.rung.error(reference) if score.rung and reference else math.inf


def _result(score: Score, reference: Reference | None, name: str | None) -> str:
    """Return the time or, for one that fell short, the error that it reached and the longest that it ran."""
    if score.reached:
        return " ".join(filter(None, (duration(score.seconds), name, "exact" * score.rung.exact)))
    reached = f"±{_short(score.rung.error(reference))}" if score.rung else "nothing"
    return f"*{name or 'OBPPP'} {reached}, {duration(score.seconds)}*"


def _short(error: float) -> str:
    return f"{error:.1e}".replace(".0e", "e").replace("e-0", "e-").replace("e+00", "")


def _losses(results: Results, cases: list[Case]) -> str:
    """Return, in words, the workloads on which we lose or are close to it."""
    groups: dict[str, list[str]] = {
        "A peer is faster": [],
        "We miss the error": [],
        "We lead by less than 1.5×": [],
    }
    losing, missing, close = groups.values()
    for case in cases:
        if found := race(results, case, case.peers):
            group = (
                missing
                if not found.ours.reached
                else losing
                if found.most < 1
                else close
                if found.most < 1.5
                else []
            )
            group.append(case.name)
    lines = [f"- **{heading}:** {', '.join(names)}." for heading, names in groups.items() if names]
    return "\n".join(lines) or "- No peer came within 1.5× of our time on these workloads."


def progress_line(case: Case, contestant: str, reference: Reference | None, rung: Rung) -> str:
    """Return one line on a rung that has just ended."""
    start = f"{case.name}: {contestant} ({describe(rung.setting)})"
    if rung.status != "ok":
        return f"{start}: {_stop(rung)}"
    seconds, error, terms, memory = _figures(rung, reference)
    figures = (seconds, f"error {error}" if reference else error, terms and f"{terms} terms", f"{memory} MB")
    return f"{start}: {', '.join(filter(None, figures))}"


def _measurements(results: Results, case: Case) -> Iterable[Sequence[str]]:
    reference = results.reference(case)
    for contestant, climb in results.of(case.name).items():
        score = results.score(case, contestant)
        rung = score.rung if score else next(reversed(climb.finished), None)
        cells = (describe(rung.setting), *_figures(rung, reference)) if rung else ("",) * 5
        yield (case.name, contestant, *cells, "; ".join(_notes(case, climb, score, reference)))


def _figures(rung: Rung, reference: Reference | None) -> tuple[str, str, str, str]:
    error = f"{rung.error(reference):.1e}" if reference else f"value {rung.value:.6f}"
    terms = "" if rung.terms is None else f"{rung.terms:,}"
    return (
        duration(rung.seconds),
        error,
        terms,
        f"{rung.peak_memory / 1e6:.0f} (+{rung.memory_rise / 1e6:.0f})",
    )


def _notes(case: Case, climb: Climb, score: Score | None, reference: Reference | None) -> Iterable[str]:
    last = climb.rungs[-1]
    if score and score.reached and score.rung.exact:
        yield "exact"
    elif score and score.reached and case.tolerance is not None:
        if score.rung is climb.finished[-1] and not score.rung.is_within(EXACT, reference):
            yield "no finer run confirms it"
    elif score and not score.reached:
        yield "fell short"
    for rung in score.lucky if score else ():
        yield f"within the error by luck at {describe(rung.setting)} in {duration(rung.seconds)}"
    if last.status != "ok":
        yield f"{describe(last.setting)}: {_stop(last)}"


def _stop(rung: Rung) -> str:
    return rung.status + f" after {duration(rung.ran)}" * bool(rung.ran) + f", {rung.note}" * bool(rung.note)


def _conditions(results: Results, cases: list[Case]) -> str:
    climbs = [(case, *entry) for case in cases for entry in results.of(case.name).items()]
    limits = sorted({climb.time_limit for case, name, climb in climbs if name in case.peers})
    facts = {
        "Hardware": {climb.hardware for *_, climb in climbs},
        "Versions": {f"{CONTESTANTS[name].package} {climb.version}" for _, name, climb in climbs},
        "Limits for a peer's run": {
            f"{' and then '.join(f'{each:g} s' for each in limits)}, in {climb.memory_limit / 1e9:g} GB"
            for case, name, climb in climbs
            if name in case.peers
        },
        "Measured on": {climb.date for *_, climb in climbs},
    }
    return "\n".join(f"- {name}: {'; '.join(sorted(found))}" for name, found in facts.items() if found)


def duration(seconds: float) -> str:
    """Return a time as text."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("|" + "|".join(cell.replace("|", "\\|") for cell in line) + "|" for line in lines)
