"""Write the latest comparison into docs/performance.md, and print the README's rows and the verdicts.

A section of the comparison's report goes between ``<!-- compare: Heading -->`` and ``<!-- end -->``.
"""

import argparse
import re
import sys
from pathlib import Path

sys.path.insert(1, str(Path(__file__).resolve().parents[1] / "examples"))

from peers.cases import FULL
from peers.plot import plot_errors
from peers.process import ROOT
from peers.report import render, summary
from peers.results import Results

PAGE = ROOT / "docs" / "performance.md"
HEADLINES = (
    "random-qaoa-100x3x2",
    "noisy-eagle-b",
    "hex-ising-20",
    "chain-100x8",
    "hubbard-60x12",
    "lucj-32x4",
    "volume-22",
    "noisy-chain-10x30",
    "su2-16-gradient",
    "shots-qaoa-22x3x3",
)
"""One workload of each kind, for the README."""
_SLOT = re.compile(r"(<!-- compare: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def section(report: str, heading: str) -> str:
    """Return what a report has under a heading."""
    return report.partition(f"## {heading}\n")[2].partition("\n## ")[0].strip()


def filled(page: str, report: str) -> str:
    """Return the page with the report's sections in its slots."""
    return _SLOT.sub(lambda slot: f"{slot[1]}\n{section(report, slot[2])}\n\n{slot[3]}", page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=ROOT / "build" / "compare", metavar="DIRECTORY")
    path = parser.parse_args().results / "results.json"
    if not path.exists():
        parser.error(f"there is no {path}; run compare.py first")
    results = Results.load(path)
    cases = [case for case in FULL if results.of(case.name)]
    report = render(results, cases)
    page = filled(PAGE.read_text(encoding="utf-8"), report)
    PAGE.write_text(page, encoding="utf-8")
    plot_errors(results, cases, PAGE.parent / "error_against_time.png")
    print(summary(results, [case for case in cases if case.name in HEADLINES], described=True), end="\n\n")
    print(section(report, "Targets"), end="\n\n")
    print(f"{PAGE.name} has {len(page.split()):,} words.")
    if missing := [case.name for case in FULL if case not in cases]:
        print(f"Not measured, and so not on the page: {', '.join(missing)}.")


if __name__ == "__main__":
    main()
