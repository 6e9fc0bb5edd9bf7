"""The manual's examples run, its links lead somewhere, and it names every public name."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import ivqnlp as iv

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/datasheet.md",
        "docs/inverters.md",
        "docs/mpc.md",
        "docs/embedding.md",
        "docs/solvers.md",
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
    assert [name for name in iv.__all__ if not re.search(rf"`{name}\b", text)] == []
