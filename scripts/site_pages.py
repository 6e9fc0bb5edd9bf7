"""MkDocs hooks: take in the pages at the top of the checkout, and make the reference from the docstrings."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import ivqnlp

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#]+")


def on_files(files: Files, config: Any) -> Files:
    pages = [*ROOT.glob("*.md"), *DOCS.glob("*.md")]
    linked = {(page.parent / to).resolve() for page in pages for to in _LINK.findall(page.read_text("utf-8"))}
    for path in {*pages, *linked}:
        if path.is_file() and not path.is_relative_to(DOCS):
            files.append(File.generated(config, _place(path), abs_src_path=str(path)))
    files.append(File.generated(config, "reference.md", content=_reference()))
    # The README's table of pages gives the order. Any other page follows.
    listed = [
        _place(ROOT / to)
        for to in _LINK.findall((ROOT / "README.md").read_text("utf-8").split("## Manual")[1])
    ]
    every = sorted(page.src_uri for page in files.documentation_pages())
    config.nav = [
        {"Overview": "index.md"},
        *dict.fromkeys(p for p in listed + every if p in every and p != "index.md"),
    ]
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the checkout, where the pages lie in two folders."""
    folder = Path(page.file.abs_src_path or DOCS / page.file.src_uri).parent
    return _LINK.sub(lambda link: _place((folder / link[0]).resolve()), markdown)


def _place(path: Path) -> str:
    """Where a file of the checkout lies in the site."""
    if path == ROOT / "README.md":
        return "index.md"
    return Path(os.path.relpath(path, DOCS if path.is_relative_to(DOCS) else ROOT)).as_posix()


def _reference() -> str:
    names = [name for name in ivqnlp.__all__ if not name.startswith("_")]
    entries = [f"::: ivqnlp.{name}" for name in (*names, "kernels")]
    return "\n\n".join(
        ["# Reference", "Made from the docstrings. The [API page](api.md) is the overview.", *entries]
    )
