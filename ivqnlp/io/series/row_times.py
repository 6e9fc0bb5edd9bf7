"""What the columns of a table say about the time of each row, before any zone is applied."""

import dataclasses
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.io.tables.stamps import Stamps

ANY_LEAP_YEAR = 2000  # holds dates that have no year, since it has every day


class Numbering(NamedTuple):
    """Rows that are numbered within their day.

    Attributes:
        days: Each row's midnight.
        numbers: Hours as written; or, if there is a `period`, periods from 0.
        period: The length of a period.
        within_hours: Whether the file numbers the periods of each hour, and not those of the day.
    """

    days: Ints
    numbers: Floats
    period: int | None = None
    within_hours: bool = False


@dataclass(frozen=True)
class RowTimes:
    """The clock readings of a table's rows.

    Attributes:
        columns: The columns that tell times, and so hold no values.
        ends: The clock at each row's end, where the table gives it as well as the start.
        marks_end: Whether the table says that `stamps` are the ends of their intervals.
        zone: The zone that the file states.
        has_year: If not, only their months and days count.
    """

    stamps: Stamps
    columns: tuple[int, ...]
    ends: Ints | None = None
    marks_end: bool = False
    zone: tzinfo | None = None
    numbered: Numbering | None = None
    has_year: bool = True

    def are_ends(self, stamps: str | None) -> bool:
        """Whether the stamps mark the ends of their intervals, given the user's option `stamps`."""
        return self.marks_end if stamps is None else stamps == "end" and self.ends is None

    def moved(self, rows: Ints, by: Ints) -> "RowTimes":
        """The times of `rows`, each later `by` its own whole days."""
        numbered = self.numbered
        return dataclasses.replace(
            self,
            stamps=Stamps(self.stamps.local[rows] + by, self.stamps.offset[rows]),
            ends=None if self.ends is None else self.ends[rows] + by,
            numbered=numbered
            and numbered._replace(days=numbered.days[rows] + by, numbers=numbered.numbers[rows]),
            has_year=True,
        )
