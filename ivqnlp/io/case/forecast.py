"""The horizon of a case, and its series brought onto the same steps."""

import dataclasses
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.io import clock
from ivqnlp.io.case.feeds import FILE_KEYS, Feed, FeedReader
from ivqnlp.io.case.section import Section
from ivqnlp.io.series import resample
from ivqnlp.model.forecast import Forecast

_STEP_KEYS = ("step_min", "step_h")
_HORIZON_KEYS = ("start", "end", "duration_h", *_STEP_KEYS)
_LONGEST_H = 1e6  # over a century, and far from what 64 bits of microseconds hold


@dataclass(frozen=True)
class _Horizon:
    """Step edges. If they are not `dated`, they count from 0."""

    edges: Ints
    zone: tzinfo | None
    dated: bool


def read_forecasts(case: Section, step_h: float | None) -> tuple[Forecast, Forecast | None]:
    """The forecast, and what actually happens if the case says. `step_h` overrides the file's step."""
    reader = FeedReader()
    section = case.table("forecast", required=True).allow([*resample.RULES, *_HORIZON_KEYS, *FILE_KEYS])
    feeds = reader.read(section)
    for name in ("buy_price", "sell_price"):
        if name not in feeds:
            raise section.error(f"{name} is missing. Give a number, a column's name, or a table with a file.")
    actual = case.table("actual").allow([*resample.RULES, *_STEP_KEYS, *FILE_KEYS])
    actual = Section(actual.path, actual.name, section.pick(["timezone"]) | actual.values)
    actual_feeds = reader.read(actual)

    has_own_steps = bool(actual.pick(_STEP_KEYS))
    alike = () if has_own_steps else actual_feeds.values()
    # Values that are given step by step need the file's own steps first.
    by_step = any(feed.steps is not None for feed in (*feeds.values(), *alike))
    with section.blamed():
        horizon = _horizon(section, list(feeds.values()), None if by_step else step_h)
    series = _on_steps(feeds, horizon)
    forecast = _forecast(section, horizon, series)
    resamples = by_step and step_h is not None
    expected = resample.resample_forecast(forecast, step_h) if step_h and resamples else forecast
    if "actual" not in case:
        return expected, None
    if has_own_steps:
        fine = _finer(actual, horizon, expected)
        held = resample.subdivided(forecast, horizon.edges, fine.edges)
        return expected, _forecast(actual, fine, held | _on_steps(actual_feeds, fine))
    happened = _forecast(actual, horizon, series | _on_steps(actual_feeds, horizon))
    return expected, resample.resample_forecast(happened, step_h) if step_h and resamples else happened


def _finer(actual: Section, horizon: _Horizon, forecast: Forecast) -> _Horizon:
    """The steps that [actual] asks for, cut wherever a step of the forecast ends."""
    with actual.blamed():
        step_h = _step_lengths(actual, [])
        if step_h is None or step_h.ndim:
            raise actual.error("give one step length, not a list.")
        first, last = int(horizon.edges[0]), int(horizon.edges[-1])
        edges = resample.even_edges(first, last, float(step_h))
    return dataclasses.replace(horizon, edges=np.union1d(edges, clock.step_edges(first, forecast.step_h)))


def _horizon(section: Section, feeds: list[Feed], step_h: float | None) -> _Horizon:
    dated = [feed for feed in feeds if feed.source]
    leader = next((feed for feed in dated if "start" not in feed.section), dated[0] if dated else None)
    zone, first, last = _window(section, leader)
    steps = _step_lengths(section, feeds) if step_h is None else np.array(step_h)
    counts = [feed.steps for feed in feeds if feed.steps is not None]
    if empty := [feed.name for feed in feeds if feed.steps == 0]:
        raise section.error(f"{empty[0]} is empty. A horizon needs at least one step.")
    if steps is None and not dated:
        raise section.error(
            "step_min is missing, and no column of dates gives the steps. Add it, or set year."
        )
    if steps is not None and not steps.ndim and counts and last is None:
        steps = np.full(counts[0], steps)
    if steps is not None and steps.ndim:
        check.number("the horizon's length in hours", steps.sum(), above=0.0, at_most=_LONGEST_H)
        edges = clock.step_edges(first, steps)
        if last is not None and abs(edges[-1] - last) > clock.SECOND:
            raise section.error(
                f"the steps last {steps.sum():g} h, but the window does not. Leave its end out."
            )
    else:
        if last is None and leader is not None:
            last = max(int(leader.edges(first)[-1]), first + 1)
        if last is None:
            raise section.error("nothing says how long the horizon is. Set duration_h, or give a file.")
        if steps is not None:
            edges = resample.even_edges(first, last, float(steps))
        else:
            inner = (own[(own > first) & (own < last)] for own in (feed.edges(first) for feed in dated))
            edges = _bridged(np.unique(np.r_[first, max(inner, key=len), last]))
    return _Horizon(edges, zone, leader is not None or "start" in section)


def _window(section: Section, leader: Feed | None) -> tuple[tzinfo | None, int, int | None]:
    """The zone, the start, and the end if the case sets one. The `leader` gives what the case leaves out."""
    source = leader.source if leader else None
    zone = clock.find_zone(section.get("timezone"))
    on_file_clock = zone is None and source is not None
    if zone is None and "start" in section and not (source and source.zone is None):
        zone = clock.to_datetime("start", section["start"]).tzinfo
    zone = zone or (source.zone if source else None)

    def instant(key: str) -> int:
        if on_file_clock and source and zone is source.zone:
            source.instant(key, section[key])  # refuses a time that the file's offsets leave open
        return clock.to_instant(key, section[key], zone)

    if "start" in section:
        first = instant("start")
    elif leader and source:
        own = leader.own_start()
        first = int(source.timeline.start[0]) if own is None else own
    elif "end" in section:
        raise section.error("end needs a start. Add one, or set duration_h instead.")
    else:
        first = 0
    if "duration_h" in section:
        if "end" in section:
            raise section.error("give end or duration_h, not both.")
        hours = check.number("duration_h", section["duration_h"], at_least=1e-6, at_most=_LONGEST_H)
        return zone, first, first + round(hours * clock.HOUR)
    if "end" in section and instant("end") <= first:
        raise section.error(f"end must be after the start, {clock.show(first, zone)}.")
    return zone, first, instant("end") if "end" in section else None


def _step_lengths(section: Section, feeds: list[Feed]) -> Floats | None:
    """In hours: one number or one for each step, from the case or from a file that has no dates."""
    keys = list(section.pick(("step_min", "step_h")))
    if len(keys) == 2:
        raise section.error("give step_min or step_h, not both.")
    if keys:
        name, steps = keys[0], check.finite_floats(keys[0], section[keys[0]])
    elif tables := [f.table for f in feeds if f.table and not f.source and "step_h" in f.table.names]:
        name, steps = "step_h", tables[0].numbers(tables[0].find("step_h"))
    else:
        return None
    check.require_all(name, steps, steps > 0, "A step needs a length above 0.")
    return np.asarray(steps / 60 if name == "step_min" else steps)


def _bridged(edges: Ints) -> Ints:
    """Edges that go on at the same pace through the holes that a file's gaps leave."""
    lengths = np.diff(edges)
    usual = int(np.median(lengths))
    alone = (lengths != np.r_[0, lengths[:-1]]) & (lengths != np.r_[lengths[1:], 0])
    holes = np.flatnonzero(alone & (lengths > usual) & (lengths % usual == 0))
    added = [resample.even_edges(edges[at], edges[at + 1], usual / clock.HOUR) for at in holes]
    return np.unique(np.concatenate([edges, *added]))


def _on_steps(feeds: dict[str, Feed], horizon: _Horizon) -> dict[str, Floats]:
    steps = len(horizon.edges) - 1
    for name, feed in feeds.items():
        if feed.steps not in (None, steps):
            raise feed.section.error(
                f"{name} has {feed.steps} values and no dates, for {steps} steps. Give one per step, "
                "or set year if its dates only lack that."
            )
        if feed.source and "start" not in feed.section:
            if not horizon.dated:
                raise feed.section.error("this file has dates, but the forecast has none. Set its start.")
            if (feed.source.zone is None) != (horizon.zone is None):
                raise feed.section.error("some files' times have a zone and others' have none. Set timezone.")
    return {name: feed.on_steps(horizon.edges) for name, feed in feeds.items()}


def _forecast(section: Section, horizon: _Horizon, series: dict[str, Floats]) -> Forecast:
    start = clock.from_instant(horizon.edges[0], horizon.zone) if horizon.dated else None
    with section.blamed():
        return Forecast(np.diff(horizon.edges) / clock.HOUR, start=start, **series)
