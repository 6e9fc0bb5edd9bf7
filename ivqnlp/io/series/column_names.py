"""What the name and a sample of a column say about whether it tells the time."""

import re
from collections.abc import Callable
from typing import Any

from ivqnlp.io.tables.table import Table, fold

_END_NAME = re.compile(
    r"\b(to|till|until|end|ending|stop|bis|ende|fin|tot)\b|end(time|date)|^settlement ?date$|^he$"
)
_TIME_NAME = re.compile(r"time|date|datum|zeit|epoch|unix|^(start|end|from|to|ts|day|period)\b|^t$")
_RECORD_KEEPING = re.compile(r"\b(created?|creation|publish(ed)?|issued?|updated?|modified|correction)\b")


def words(table: Table, column: int) -> str:
    """The folded name, with "DeliveryHour" as two words."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.names[column]))


def named(table: Table, columns: list[int], pattern: re.Pattern[str]) -> int | None:
    """The first of `columns` with such a name and with numbers."""
    return next((at for at in columns if pattern.fullmatch(words(table, at)) and table.is_numeric(at)), None)


def holds(table: Table, column: int, test: Callable[[str], Any]) -> bool:
    """Whether most filled cells of a sample pass `test`."""
    sample = table.sample(column, 25)
    return 2 * sum(bool(test(cell)) for cell in sample) > sum(map(bool, sample))


def is_end(table: Table, column: int) -> bool:
    name = words(table, column)
    return bool(_END_NAME.search(name)) and not re.search(r"from|start|von", name)


def is_record_keeping(table: Table, column: int) -> bool:
    """Whether a column tells when its row was made, and not what time the row is about."""
    return bool(_RECORD_KEEPING.search(words(table, column)))


def may_be_time(table: Table, column: int) -> bool:
    name = fold(table.names[column])
    return bool(_TIME_NAME.search(name)) if name else column == 0 and len(table.names) > 1
