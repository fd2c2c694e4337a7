"""The results as Markdown."""

from collections.abc import Iterable, Sequence

from peers.cases import EXACT, Case, Reference
from peers.results import Climb, Results, Rung, Score, describe
from peers.settings import CONTESTANTS
from peers.targets import judge, times

_VERDICTS = {True: "met", False: "**missed**", None: "open"}

_LEGEND = """\
Each row is the contestant's fastest setting that is within the error, with every finer setting that
finished. A contestant with no such setting shows its finest run. A peer is "beaten", and stopped, once it
has taken longer than another that reached the error. Times are medians; long runs are made only once.
Memory is the process's peak resident size, then its rise above the size before the first run. Terms are
the peak count, but the final one for monoprop and pauli-prop."""


def render(results: Results, cases: list[Case]) -> str:
    """Return the main table, the targets, the measurements and the conditions, for the given workloads."""
    header = ("Workload", "What it is", "Error", "OBPPP", "Fastest peer", "Ratio")
    sections = ["## Summary", _table(header, (row for case in cases for row in _summary(results, case)))]
    sections += ["## Conditions", _conditions(results, cases)]
    names = {case.name for case in cases}
    verdicts = [(*verdict[:3], _VERDICTS[verdict.met]) for verdict in judge(results) if verdict.case in names]
    if verdicts:
        sections += ["## Targets", _table(("Workload", "Target", "Measured", "Result"), verdicts)]
    header = ("Workload", "Contestant", "Setting", "Time", "Error", "Terms", "Memory, MB", "Notes")
    rows = [row for case in cases for row in _measurements(results, case)]
    sections += ["## Measurements", _LEGEND, _table(header, rows)]
    rows = [
        (case.name, f"{known.value:.12g}", known.source)
        for case in cases
        if (known := results.reference(case))
    ]
    sections += ["## References", _table(("Workload", "Value", "Its source"), rows)]
    return "\n\n".join(sections) + "\n"


def _summary(results: Results, case: Case) -> Iterable[Sequence[str]]:
    """Yield our time beside the fastest peer's. There is a ratio only if both reached the error."""
    scores = {peer: score for peer in case.peers if (score := results.score(case, peer))}
    fastest = min(
        (peer for peer in scores if scores[peer].reached), key=lambda peer: scores[peer].seconds, default=None
    )
    if fastest:
        peer = f"{fastest}, {duration(scores[fastest].seconds)}"
    elif scores:
        peer = f"none finished in {max(results.of(case.name)[name].time_limit for name in scores):g} s"
    else:
        peer = "not measured" if case.peers else "none entered"
    error = "" if case.tolerance is None else f"{case.tolerance:.0e}".replace("e-0", "e-")
    for name, description in (("obppp", case.description), ("obppp-paths", 'The same with `method="paths"`')):
        if ours := results.score(case, name):
            ratio = times(scores[fastest].seconds / ours.seconds) if fastest and ours.reached else ""
            yield case.name, description, error, _our_cell(ours, results.reference(case)), peer, ratio


def _our_cell(score: Score, reference: Reference | None) -> str:
    rung = score.rung
    if rung is None:
        return f"not finished in {score.seconds:g} s"
    quality = "exact" * rung.exact if score.reached else f"**off by {rung.error(reference):.0e}**"
    return ", ".join(filter(None, (duration(rung.seconds), rung.method, quality)))


def progress_line(case: Case, contestant: str, reference: Reference | None, rung: Rung) -> str:
    """Return one line on a rung that has just ended."""
    start = f"{case.name}: {contestant} ({describe(rung.setting)})"
    if rung.status != "ok":
        return f"{start}: {rung.status}" + f", {rung.note}" * bool(rung.note)
    seconds, error, terms, memory = _figures(rung, reference)
    figures = (seconds, f"error {error}" if reference else error, terms and f"{terms} terms", f"{memory} MB")
    return f"{start}: {', '.join(filter(None, figures))}"


def _measurements(results: Results, case: Case) -> Iterable[Sequence[str]]:
    reference = results.reference(case)
    for contestant in ("obppp", *case.others):
        climb = results.of(case.name).get(contestant)
        if climb is None:
            continue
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
        yield f"{describe(last.setting)}: {last.status}" + f", {last.note}" * bool(last.note)


def _conditions(results: Results, cases: list[Case]) -> str:
    climbs = [(case, *entry) for case in cases for entry in results.of(case.name).items()]
    usual = [climb for case, name, climb in climbs if name != "obppp-reference"]
    facts = {
        "Hardware": {climb.hardware for *_, climb in climbs},
        "Versions": {f"{CONTESTANTS[name].package} {climb.version}" for _, name, climb in climbs},
        "Limits for one run": {
            f"{climb.time_limit:g} s and {climb.memory_limit / 1e9:g} GB" for climb in usual
        },
        "Measured on": {climb.date for *_, climb in climbs},
    }
    return "\n".join(f"- {name}: {'; '.join(sorted(found))}" for name, found in facts.items() if found)


def duration(seconds: float) -> str:
    """Return a time as text."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)
