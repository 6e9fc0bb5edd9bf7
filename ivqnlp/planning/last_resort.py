"""The numbers behind a controller's fallbacks. Everything here also runs inside a kernel."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import portable, replaced, zeros
from ivqnlp.feasibility.nearest import nearest_reachable, raise_export_limits
from ivqnlp.feasibility.safe_path import safest_path
from ivqnlp.model.series import BUY_PRICE, DEFAULTS, EXPORT_LIMIT_KW, MAX_SOC, MIN_SOC, SELL_PRICE
from ivqnlp.physics.links.terms import INTERVAL_H, PRICE_PER_KW, Links
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.planning.engine import Engine, is_exhausted, runs_ipopt
from ivqnlp.planning.local import WARM_SHARE, Outcome, guess_from, local_optimum, point_on_path, stages_asleep
from ivqnlp.planning.strategy import best_outcome
from ivqnlp.program import index as ix
from ivqnlp.program import outputs as out
from ivqnlp.program.index import Iterate
from ivqnlp.program.program import Program, always_on, new_program, rebuilt, renewed
from ivqnlp.program.recovery import WayBack, fastest
from ivqnlp.program.solution import Solution, appraise
from ivqnlp.program.start import cold_guess

# In a least shortfall, each kWh of these costs so many times the dearest price: a limit of the grid matters
# most, then a link, and a limit on the SOC least.
_OVERLOAD, _BROKEN_LINK, _MISSED_SOC = 1e4, 1e3, 30.0
# A missed kWh costs at least so many times what trading it, or the peak that it makes, could save.
_OVER_TRADING, _OVER_PEAK = 3.0, 1.5
_CHEAPER = 0.01  # A second start is found at this share of the price of shedding.
NOTICEABLE = 1e-5


@portable
def eased(program: Program) -> Program:
    """Limits on the SOC are moved to what can be reached, and those of the grid and the links get a price."""
    scaled, rules, request = program.scaled, program.scaled.rules, program.request
    series = np.empty((len(DEFAULTS), program.series.shape[1]))
    series[: len(program.series)] = program.series
    for row in range(len(program.series), len(DEFAULTS)):
        series[row] = DEFAULTS[row]
    soft_floors = series[MIN_SOC].copy()
    # The site's export limit becomes one by step, which can be raised.
    series[EXPORT_LIMIT_KW] = np.minimum(series[EXPORT_LIMIT_KW], rules.export_limit_kw)
    rules = replaced(rules, "export_limit_kw", np.inf)
    nearest_reachable(scaled, renewed(program).stages, stages_asleep(program), series)
    trading = max(np.abs(series[BUY_PRICE : SELL_PRICE + 1]).max(), rules.wear_price)
    dearest = max(trading, rules.demand_price) or 1.0
    lowest, highest = min(scaled.min_soc, series[MIN_SOC].min()), max(scaled.max_soc, series[MAX_SOC].max())
    if rules.has_links:
        # Links may hold the battery back further than reachability can see, so there the SOC's limits are
        # soft.
        request = replaced(replaced(request, "hard_floors", False), "hard_ceilings", False)
        floors, ceilings = series[MIN_SOC], series[MAX_SOC]
        series[MIN_SOC] = np.maximum(soft_floors, floors * (floors > lowest))
        series[MAX_SOC] = np.maximum(ceilings, 1.0 * (ceilings >= highest))
        missed, dearest = _soft_soc_prices(program.links, series, trading, dearest)
        missed = min(missed, 0.5 * rules.unserved_price) if rules.unserved_price else missed
        rules = replaced(rules, "shortfall_price", rules.shortfall_price or missed)
    else:
        request = replaced(request, "least_end_soc", 0.0)
    rules = replaced(rules, "unserved_price", rules.unserved_price or _OVERLOAD * dearest)
    links = _breakable(program.links, rules.shortfall_price, _BROKEN_LINK * dearest)
    # The limits by step now hold the way back from a start outside the battery's own.
    start = request.start_soc
    if scaled.leak_per_h > 0.0:
        request = replaced(request, "leaking_floor", min(scaled.min_resting_soc, start))
    scaled = _widened(replaced(scaled, "rules", rules), min(lowest, start), max(highest, start))
    easier = new_program(scaled, series, request, links, fastest(), always_on())
    return renewed(easier) if raise_export_limits(scaled, easier.stages, series) else easier


@portable
def nearest_outcome(engine: Engine, easier: Program) -> Outcome:
    """Solve an `eased` program.

    Its limits were moved as if a converter had no least power, so that goes next.
    """
    while True:
        outcome, rules = best_outcome(engine, easier, cold_guess()), easier.scaled.rules
        if outcome.solution.ok or is_exhausted(engine):
            return outcome
        if rules.min_kw == 0.0:
            may_be_jam = outcome.obstacle.step < 0 and not runs_ipopt(engine)
            return _after_cheaper_shedding(engine, easier, outcome) if may_be_jam else outcome
        scaled = replaced(easier.scaled, "rules", replaced(rules, "min_kw", 0.0))
        easier = renewed(replaced(easier, "scaled", scaled))


@portable
def _after_cheaper_shedding(engine: Engine, easier: Program, failed: Outcome) -> Outcome:
    """At its full price, Riccati can give up shedding before the point is feasible, and jam at the bounds."""
    rules = easier.scaled.rules
    rules = replaced(rules, "unserved_price", _CHEAPER * rules.unserved_price)
    cheaper = renewed(replaced(easier, "scaled", replaced(easier.scaled, "rules", rules)))
    start = local_optimum(engine, cheaper, cold_guess(), False)
    if not start.ok or is_exhausted(engine):
        return failed
    outcome = best_outcome(engine, renewed(easier), guess_from(cheaper, start.point, WARM_SHARE))
    return replaced(outcome, "warm_started", False)


@portable
def as_asked(asked: Program, found: Solution) -> Solution:
    """A solution of the `eased` program, with the flows and the costs that it has at the real site."""
    rules, solved, x = asked.scaled.rules, found.program, found.point.x
    shown = new_program(asked.scaled, solved.series, asked.request, asked.links, fastest(), solved.modes)
    if not rules.unserved_price:  # Nothing sheds at this site, so the grid carries what the solver shed.
        spilled = x[ix.CURTAILED] * (0.0 if rules.pv_curtailable or rules.pv_on_dc else 1.0)
        x[ix.IMPORT] = x[ix.IMPORT] + (x[ix.UNSERVED] - spilled)
        x[ix.CURTAILED] = x[ix.CURTAILED] - spilled
        x[ix.UNSERVED] = 0.0
    return _as_it_is(shown, found.point)


@portable
def safe_solution(asked: Program, wanted_kw: Floats) -> tuple[Solution, int]:
    """Hold `wanted_kw` for as long as that is safe, and then idle. Also returns for how many steps it was."""
    # Neither an end target nor a speedy recovery is owed here, only staying safe.
    scaled, steps = asked.scaled, asked.series.shape[1]
    request = replaced(replaced(asked.request, "least_end_soc", 0.0), "hard_floors", True)
    no_worse = WayBack(np.full(steps, request.start_soc), 0, False, 0.0)
    program = new_program(scaled, asked.series, request, asked.links, no_worse, always_on())
    path = zeros(2, steps)
    followed = safest_path(scaled, program.stages, wanted_kw / scaled.power_kw, path)
    if scaled.rules.can_sleep:
        program = _asleep_where_idle(program, path)
    return _as_it_is(program, point_on_path(program, path)), followed


@portable
def _soft_soc_prices(
    links: Links | None, series: Floats, trading: float, dearest: float
) -> tuple[float, float]:
    """The price of a missed kWh, and `dearest`, raised if a broken link would not outweigh that.

    A kWh can be missed at every step's end, and even then it must cost less than a broken link.
    """
    most_share = 0.5 / (1 + np.count_nonzero((series[MIN_SOC] > 0.0) | (series[MAX_SOC] < 1.0)))
    missed = max(min(_MISSED_SOC, most_share * _BROKEN_LINK) * dearest, _least_missed_soc(links, trading))
    return missed, max(dearest, missed / (most_share * _BROKEN_LINK))


@portable
def _least_missed_soc(links: Links | None, trading_price: float) -> float:
    price = _OVER_TRADING * trading_price
    if links is None:
        return price
    for meter in range(len(links.charges)):
        price += _OVER_PEAK * links.charges[meter, PRICE_PER_KW] / links.charges[meter, INTERVAL_H]
    return price


@portable
def _breakable(links: Links | None, shortfall_price: float, excess_price: float) -> Links | None:
    if links is None:
        return None
    return replaced(replaced(links, "shortfall_price", shortfall_price), "excess_price", excess_price)


@portable
def _widened(scaled: ScaledSite, lowest: float, highest: float) -> ScaledSite:
    if scaled.min_resting_soc == scaled.min_soc:
        scaled = replaced(scaled, "min_resting_soc", lowest)
    if scaled.max_resting_soc == scaled.max_soc:
        scaled = replaced(scaled, "max_resting_soc", highest)
    return replaced(replaced(scaled, "min_soc", lowest), "max_soc", highest)


@portable
def _asleep_where_idle(program: Program, path: Floats) -> Program:
    is_idle = np.abs(path[1] + program.stages.given[ix.DC_SOURCE]) < NOTICEABLE
    modes = np.full(len(is_idle), ix.ON, np.intp)
    modes[is_idle] = ix.OFF
    asleep = rebuilt(program, program.way_back, modes)
    # The path has cut any drain that the battery cannot give, and the new stages must know that too.
    given, drain = asleep.stages.given, program.stages.given[ix.DRAIN]
    given[ix.DC_SOURCE] = given[ix.DC_SOURCE] + (given[ix.DRAIN] - drain)
    given[ix.DRAIN] = drain
    return asleep


@portable
def _as_it_is(program: Program, point: Iterate) -> Solution:
    """Appraise a point without moving it onto its bounds, so that the true flows show."""
    stages, x = program.stages, point.x[: ix.SLOTS]
    stages.lower[:] = np.minimum(stages.lower, x)
    stages.upper[:] = np.maximum(stages.upper, x)
    solution = appraise(program, point, np.nan)
    solution.table[out.MARGINAL_VALUE] = np.nan
    return solution
