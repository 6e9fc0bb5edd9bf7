"""One horizon as a solver needs it. Everything here also runs inside a kernel."""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import in_kernels, portable, replaced, zeros
from ivqnlp.model.series import MIN_SOC
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.blocks import with_block_prices
from ivqnlp.physics.links.combined import link_rows
from ivqnlp.physics.links.terms import LinkRows, Links, Setting
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate, Stages, new_iterate
from ivqnlp.program.options import apply_options, bound_soc_by_step, has_options, raise_floor
from ivqnlp.program.recovery import WayBack, bound_by_leak, bound_recovery, recovery_direction
from ivqnlp.program.request import Request
from ivqnlp.program.stages import fill_stages
from ivqnlp.program.start import Guess, start_from

ALWAYS_ON = np.empty(0, np.intp)


class Program(NamedTuple):
    """The first six fields say what is asked, and the rest follows from them."""

    scaled: ScaledSite
    series: Floats
    request: Request
    links: Links | None
    way_back: WayBack
    modes: Ints  # The converter's mode in each step. Empty stands for one that is always on.
    stages: Stages
    rows: LinkRows | None
    recovery_steps: int  # A start inside the limits has 0.


@in_kernels(lambda: np.empty(0, np.intp))
def always_on() -> Ints:
    """A kernel would see `ALWAYS_ON` as read-only, which is another type."""
    return ALWAYS_ON


@portable
def new_program(
    scaled: ScaledSite, series: Floats, request: Request, links: Links | None, way_back: WayBack, modes: Ints
) -> Program:
    priced = _priced(links, series)
    table, n = zeros(3 * ix.SLOTS + ix.GIVENS, series.shape[1]), ix.SLOTS
    lower, upper, cost, given = table[:n], table[n : 2 * n], table[2 * n : 3 * n], table[3 * n :]
    soc, empty, full = request.start_soc, request.price_when_empty, request.price_when_full
    stages = Stages(lower, upper, cost, given, 0, soc, 0.0, 0.0, 1.0)
    used, money = fill_stages(scaled, priced, stages, max(abs(empty), abs(full), _excess_price(links)))
    slope, curvature = scaled.energy_kwh / money * empty, scaled.energy_kwh / money * (full - empty)
    stages = Stages(lower, upper, cost, given, used, soc, slope, curvature, money)
    if has_options(scaled, series, modes):
        used = apply_options(scaled, priced, stages, modes)
        stages = Stages(lower, upper, cost, given, used, soc, slope, curvature, money)

    recovery_steps = bound_recovery(scaled, stages, way_back) if recovery_direction(scaled, soc) else 0
    if len(series) > MIN_SOC:
        if request.leaking_floor >= 0.0:
            bound_by_leak(scaled, stages, request.leaking_floor)
        bound_soc_by_step(scaled, series, stages, request.hard_floors, request.hard_ceilings)
    raise_floor(stages, -1, request.least_end_soc if request.hard_floors else 0.0)
    rows = _rows(links, scaled, series, request, stages)
    return Program(scaled, series, request, links, way_back, modes, stages, rows, recovery_steps)


@portable
def rebuilt(program: Program, way_back: WayBack, modes: Ints) -> Program:
    return new_program(program.scaled, program.series, program.request, program.links, way_back, modes)


@portable
def renewed(program: Program) -> Program:
    """The same program, with stages of its own in which no direction is settled."""
    return rebuilt(program, program.way_back, program.modes)


@portable
def with_own_stages(program: Program) -> Program:
    """The same program, with its directions as they are settled, and bounds and costs that can be changed."""
    lower, upper, cost, given, used, start_soc, end_slope, end_curvature, money = program.stages
    stages = Stages(
        lower.copy(), upper.copy(), cost.copy(), given, used, start_soc, end_slope, end_curvature, money
    )
    return replaced(program, "stages", stages)


@portable
def without_costs(program: Program) -> Program:
    """Make all free but the excess over a link. This changes the program's own arrays."""
    stages = program.stages
    stages.cost[:] = 0.0
    stages.given[ix.BUY :] = 0.0
    _price_only_excess(program.rows)
    return replaced(program, "stages", replaced(replaced(stages, "end_slope", 0.0), "end_curvature", 0.0))


@portable
def empty_point(program: Program) -> Iterate:
    return new_iterate(program.series.shape[1], _tracks(program.links))


@portable
def point_at(program: Program, guess: Guess) -> Iterate:
    """The guess itself, moved along in time, or the cold point."""
    point, share = empty_point(program), 1.0 if guess.share > 0.0 else 0.0
    start_from(program.scaled, program.stages, replaced(guess, "share", share), point)
    return point


@portable
def setting_of(scaled: ScaledSite, request: Request, stages: Stages) -> Setting:
    most_import = stages.upper[ix.IMPORT].max()
    return Setting(
        request.start_soc,
        request.least_end_soc,
        scaled.power_kw,
        scaled.energy_kwh,
        stages.money,
        most_import,
    )


# Numba drops the dead branch for a None only where that is an argument. So each of these is a function.
@portable
def _priced(links: Links | None, series: Floats) -> Floats:
    if links is None:
        return series
    return with_block_prices(links, series) if links.block_h > 0.0 else series


@portable
def _excess_price(links: Links | None) -> float:
    """Where links may break, that price drives the plan, and so it must set the scale of the costs."""
    if links is None:
        return 0.0
    return links.excess_price


@portable
def _rows(
    links: Links | None, scaled: ScaledSite, series: Floats, request: Request, stages: Stages
) -> LinkRows | None:
    if links is None:
        return None
    return link_rows(links, setting_of(scaled, request, stages), series)


@portable
def _price_only_excess(rows: LinkRows | None) -> None:
    if rows is not None:
        tracks = rows.items[:, t.TRACK]
        rows.bounds[:, t.COST] = (tracks == t.OVER_TRACK) | (tracks == t.UNDER_TRACK)


@portable
def _tracks(links: Links | None) -> int:
    if links is None:
        return 0
    return t.track_count(len(links.charges))
