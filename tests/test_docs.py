"""The manual's examples run, its links lead somewhere, and it names every public name."""

import hashlib
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ivqnlp as iv
from ivqnlp import kernels
from ivqnlp.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/datasheet.md",
        "docs/inverters.md",
        "docs/mpc.md",
        "docs/embedding.md",
        "docs/solvers.md",
        "docs/model.md",
        "docs/riccati.md",
        "docs/simulator.md",
        "docs/backtest.md",
    ],
)
def test_the_examples_of_a_page_run_in_order(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    if "distributed" in "".join(blocks):
        pytest.importorskip("distributed")
    # With -c, Dask's workers do not run the page again when they start.
    done = subprocess.run([sys.executable, "-c", "\n".join(blocks)], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in (*iv.__all__, *kernels.__all__) if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.parametrize(
    "name", ["Battery", "Cell", "DemandCharge", "Forecast", "Memory", "Plan", "Site", "Stats", "solve"]
)
def test_the_api_page_has_every_argument(name):
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text("utf-8")))
    assert {each for each in inspect.signature(getattr(iv, name)).parameters if each[0] != "_"} <= words


@pytest.mark.parametrize("name", ["home", "commercial", "grid"])
def test_a_tutorial_prints_what_it_says(name, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    page, names, promised = (ROOT / f"docs/tutorial-{name}.md").read_text("utf-8"), {}, []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            assert main(shlex.split(block.removeprefix("ivqnlp "))) == 0
        elif language == "python":
            exec(block, names)
        elif language == "text":
            promised += block.splitlines()
    printed = capsys.readouterr().out.splitlines()
    assert promised
    assert [line for line in promised if line not in printed] == []


def test_the_data_page_has_the_right_checksums(measured):
    listed = dict(re.findall(r"\| `(.+)` \| `(\w{64})` \|", (ROOT / "docs/data.md").read_text("utf-8")))
    found = {name: measured / name for name in listed if (measured / name).is_file()}
    assert found
    for name, path in found.items():
        assert hashlib.sha256(path.read_bytes()).hexdigest() == listed[name], name
