"""Copy the latest tables in build/, and the comparison's plot, into docs/performance.md.

A table goes between ``<!-- build/FILE -->`` and ``<!-- end -->``. ``FILE: Heading`` takes one section of it.
"""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "performance.md"
_SLOT = re.compile(r"(<!-- (build/[\w/.]+)(?:: ([\w ]+))? -->\n).*?(<!-- end -->)", re.DOTALL)


def _filled(slot: re.Match) -> str:
    opening, name, heading, closing = slot.groups()
    if not (ROOT / name).exists():
        print(f"There is no {name}; its table stays as it was.")
        return slot[0]
    text = (ROOT / name).read_text(encoding="utf-8")
    if heading:
        text = text.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    return f"{opening}\n{text.strip()}\n\n{closing}"


if __name__ == "__main__":
    PAGE.write_text(_SLOT.sub(_filled, PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    if (plot := ROOT / "build" / "compare" / "error_against_time.png").exists():
        shutil.copy(plot, PAGE.parent)
