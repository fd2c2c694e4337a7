"""Runs the Python blocks of each page top to bottom, and checks the pages against the product."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import obppp_plugins

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```$", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_snippets_run_and_print(page, tmp_path, monkeypatch, capsys):
    if page.name == "recipes.md":
        pytest.importorskip(
            "mitiq", reason="Mitiq pins older libraries, so .ci/run gives it its own environment"
        )
    if page.name == "noise.md":
        pytest.importorskip("samplomatic", minversion="0.21", reason="older ones have no site for noise")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), names)
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in obppp_plugins.__all__:
        assert f"`{name}" in reference
    for kind in (obppp_plugins.Surrogate, obppp_plugins.Truncation, obppp_plugins.PauliNoise):
        assert [name for name in vars(kind) if not name.startswith("_") and name not in reference] == []


@pytest.mark.parametrize(("name", "other"), [("OBPPPEstimator", "cirq"), ("OBPPPSimulator", "qiskit")])
def test_one_front_end_does_not_import_the_other_or_aer(name, other):
    program = f"import sys; from obppp_plugins import {name}; "
    program += f"assert not {{{other!r}, 'qiskit_aer'}} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
