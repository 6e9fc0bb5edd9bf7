"""Cutting many cells in two, such as into a date and a time of day, and finding the distinct halves."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ivqnlp._support.arrays import Ints


class Spellings(NamedTuple):
    """Cell k is `distinct[codes[k]]`."""

    codes: Ints
    distinct: list[str]


def split_cells(cells: list[str], mark: re.Pattern[str], absent: str) -> tuple[Spellings, Spellings]:
    """What stands before and after the first `mark` of each cell. With no mark, `absent` stands after."""
    if match := mark.search(cells[0]):
        # Cells of one width are cut as a block of bytes, about ten times faster than one by one.
        block = _block(cells)
        if block is not None and (block[:, slice(*match.span())] == block[0, slice(*match.span())]).all():
            return _of_block(block[:, : match.start()]), _of_block(block[:, match.end() :])
        if (cut := _cut_at_text(cells, mark, match[0])) is not None:
            return cut
    halves = [(*mark.split(cell, 1), absent) for cell in cells]
    return _of_list([half[0] for half in halves]), _of_list([half[1] for half in halves])


def _cut_at_text(cells: list[str], mark: re.Pattern[str], text: str) -> tuple[Spellings, Spellings] | None:
    """Cut at the first `text`, which is faster than a search. None if `mark` cuts some cell elsewhere."""
    places = [cell.find(text) for cell in cells]
    if min(places) < 0:
        return None
    before = _of_list([cell[:at] for cell, at in zip(cells, places, strict=True)])
    after = _of_list([cell[at + len(text) :] for cell, at in zip(cells, places, strict=True)])
    # Each distinct half is tried once, beside the other half of the first cell.
    pairs = [(half, after.distinct[0]) for half in before.distinct]
    pairs += [(before.distinct[0], half) for half in after.distinct]
    return (before, after) if all(tuple(mark.split(text.join(pair), 1)) == pair for pair in pairs) else None


def _block(cells: list[str]) -> NDArray[np.uint8] | None:
    joined, width = "\n".join(cells) + "\n", len(cells[0]) + 1
    if len(joined) != len(cells) * width or not joined.isascii():
        return None
    block = np.frombuffer(joined.encode(), np.uint8).reshape(-1, width)
    return block[:, :-1] if (block[:, -1] == ord("\n")).all() else None


def _of_block(block: NDArray[np.uint8]) -> Spellings:
    """Eight bytes are compared at a time, as one integer."""
    padded = np.zeros((len(block), -(-block.shape[1] // 8) * 8), np.uint8)
    padded[:, : block.shape[1]] = block
    codes = None
    for words in padded.view(np.int64).T:
        own, distinct = pd.factorize(words)
        codes = own if codes is None else pd.factorize(codes * len(distinct) + own)[0]
    assert codes is not None
    # Codes count up as they first appear.
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    return Spellings(codes, [row.tobytes().decode() for row in block[firsts]])


def _of_list(cells: list[str]) -> Spellings:
    codes, distinct = pd.factorize(np.array(cells, dtype=object))
    return Spellings(codes, distinct.tolist())
