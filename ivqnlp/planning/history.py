"""What a controller remembers from one step to the next, and its form as text."""

import json
import math
import warnings
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.model.site import Site, demand_charges, link_names
from ivqnlp.model.temperature import checked_celsius
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import SAME_TIME_H, clock_at
from ivqnlp.physics.links.combined import carry
from ivqnlp.physics.links.of_site import first_memory, links_on
from ivqnlp.physics.links.terms import Course
from ivqnlp.program.task import Past, later_past

VERSION = 1
# The names in the text of the entries of `Links.memory`, and of each demand charge's.
_ENTRIES = ("block_import_kw", "converter_kw", "converter_held_h", "cycles_today")
_METER_ENTRIES = ("peak_kw", "interval_import_kwh")
_NO_COURSE = Course(np.empty(0), np.empty(0), np.empty(0), np.zeros(1))


class History(NamedTuple):
    """The past as it stood at the last step, and the course that began then."""

    start: datetime | None
    past: Past
    was_outside: bool  # The SOC was outside its limits.
    step_h: Floats
    course: Course | None  # Only a site with links needs it.
    temperature_c: float | None


def past_after(history: History, site: Site, elapsed_h: float, now: datetime | None) -> Past:
    """The past once so much of the course has been run. With no course, nothing is known of that time."""
    past, course, memory = history.past, history.course, None
    if course is not None or (past.memory is not None and link_names(site)):
        step_h = history.step_h[:0] if course is None else history.step_h
        clock = clock_at(_in_zone_of(history.start, now) or past.undated_h, step_h)
        memory = carry(links_on(site, clock, past.memory), course or _NO_COURSE, max(elapsed_h, 0.0))
    return later_past(past, memory, history.was_outside, elapsed_h)


def _in_zone_of(start: datetime | None, now: datetime | None) -> datetime | None:
    """The text keeps only a start's offset from UTC, which does not say when the clock changes."""
    if start is None or now is None or now.tzinfo is None or not isinstance(start.tzinfo, timezone):
        return start
    zoned = start.astimezone(now.tzinfo)
    return zoned if zoned.utcoffset() == start.utcoffset() else start


def warn_of_shifting_periods(site: Site) -> None:
    lengths = [("interval_h", charge.interval_h) for charge in demand_charges(site)]
    for name, hours in (*lengths, ("trading_block_h", site.trading_block_h)):
        if hours and abs(math.remainder(24.0, hours)) > SAME_TIME_H:
            warnings.warn(
                f"{name} is {hours:g}, and each plan counts those periods from its last midnight. So a loop "
                "cuts the open one short there. Use a length that divides 24 h.",
                DataWarning,
                stacklevel=3,
            )


def for_other_site(history: History, old: Site, new: Site) -> History:
    """Keep what still applies. A demand charge that was replaced brings its own peak so far."""
    if history.past.memory is None and history.course is None:
        return history
    memory, known = (
        first_memory(new),
        first_memory(old) if history.past.memory is None else history.past.memory,
    )
    memory[: t.FIRST_METER] = known[: t.FIRST_METER]
    for n, (charge, before) in enumerate(zip(demand_charges(new), demand_charges(old), strict=False)):
        first = t.FIRST_METER + t.PER_METER * n
        if charge is before:
            memory[first + t.PEAK_KW] = known[first + t.PEAK_KW]
        if charge.interval_h == before.interval_h:
            memory[first + t.DRAWN_KWH] = known[first + t.DRAWN_KWH]
    return history._replace(past=history.past._replace(memory=memory))


def to_json(history: History | None, site: Site) -> str:
    """Of the course, only the first step is kept: after a restart nobody knows that the rest was run."""
    record: dict[str, Any] = {"version": VERSION}
    if history is not None:
        past, course = history.past, history.course
        memory = [
            None if math.isnan(value) else value
            for value in (first_memory(site) if past.memory is None else past.memory).tolist()
        ]
        meters = zip(
            memory[t.FIRST_METER :: t.PER_METER], memory[t.FIRST_METER + 1 :: t.PER_METER], strict=True
        )
        record |= {
            "start": history.start and history.start.isoformat(),
            "undated_h": past.undated_h,
            "temperature_c": history.temperature_c,
            "recovering_h": past.recovering_h if history.was_outside else None,
            **dict(zip(_ENTRIES, memory, strict=False)),
            "demand_charges": [dict(zip(_METER_ENTRIES, meter, strict=True)) for meter in meters],
            "step_h": float(history.step_h[0]),
            "step": course
            and {name: values[: 1 + (name == "soc")].tolist() for name, values in course._asdict().items()},
        }
    return json.dumps(record, indent=2)


def from_json(text: str | bytes, site: Site) -> History | None:
    try:
        record = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        version = check.count("version", record["version"])
        if version > VERSION:
            raise InputError(f"it has format version {version}, and we read up to {VERSION}. Upgrade ivqnlp.")
        return _history(record, site) if len(record) > 1 else None
    except KeyError as error:
        raise InputError(
            f"The controller's memory lacks {error}. Pass the text of save_memory unchanged."
        ) from None
    except InputError as error:
        raise InputError(f"The controller's memory cannot be restored: {error}") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"The controller's memory is damaged ({error}). Pass the text of save_memory unchanged."
        ) from None


def _history(record: dict[str, Any], site: Site) -> History:
    def number(holder: dict[str, Any], name: str) -> float:
        may_be_unknown, signed = (
            name not in ("peak_kw", "cycles_today", "undated_h"),
            name in (*_ENTRIES[:2], "undated_h"),
        )
        if holder[name] is None and may_be_unknown:
            return math.nan
        return check.number(name, holder[name], at_least=None if signed else 0.0)

    meters = record["demand_charges"]
    if len(meters) != len(demand_charges(site)):
        raise InputError(
            f"it has {len(meters)} demand charge(s), but the site has {len(demand_charges(site))}."
        )
    memory = np.array(
        [
            *(number(record, name) for name in _ENTRIES),
            *(number(meter, name) for meter in meters for name in _METER_ENTRIES),
        ]
    )
    course = None
    if record["step"] is not None and link_names(site):
        course = Course(
            *(
                check.finite_floats(name, record["step"][name]).reshape(1 + (name == "soc"))
                for name in Course._fields
            )
        )
    recovering_h = number(record, "recovering_h")
    return History(
        None if record["start"] is None else datetime.fromisoformat(record["start"]),
        Past(memory, number(record, "undated_h"), 0.0 if math.isnan(recovering_h) else recovering_h),
        not math.isnan(recovering_h),
        np.array([check.number("step_h", record["step_h"], above=0.0)]),
        course,
        None
        if record["temperature_c"] is None
        else checked_celsius("temperature_c", record["temperature_c"]),
    )
