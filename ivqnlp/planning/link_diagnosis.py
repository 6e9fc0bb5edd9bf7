"""Why there is no plan, where the cause is a link or a least power, which `reach` cannot see."""

import bisect
import copy
import functools

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InfeasibleError
from ivqnlp.feasibility.diagnosis import when
from ivqnlp.feasibility.idle import idle_path
from ivqnlp.model.end import EndValue
from ivqnlp.model.site import link_names
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.combined import review
from ivqnlp.planning.engine import Engine, hand_over, is_exhausted
from ivqnlp.planning.local import least_power_choices, local_optimum, point_on_path
from ivqnlp.planning.mode_reach import reachable_pieces
from ivqnlp.program.program import ALWAYS_ON, Program, new_program, rebuilt, without_costs
from ivqnlp.program.recovery import WayBack
from ivqnlp.program.solution import appraise, course_of
from ivqnlp.program.start import COLD
from ivqnlp.program.task import Task, new_task

_NOTICEABLE = 1e-5  # An excess must be this share of the battery's power, or of a cycle, to count.
_MENDS = {
    "trading_block_h": "Shorten the blocks, or ease a limit of the site",
    "ramp_kw_per_min": "Raise it, or ease a limit of the site",
    "max_cycles_per_day": "Raise it, or ask less of the battery",
}


def may_hide_obstacle(task: Task) -> bool:
    """Whether `hidden_obstacle` has anything to look for."""
    return _can_break_a_link(task) or task.site.converter.min_kw > 0.0


def _can_break_a_link(task: Task) -> bool:
    return task.program.links is not None and not t.HARD_LINKS.keys().isdisjoint(link_names(task.site))


def may_be_impossible(task: Task) -> bool:
    """Whether there is a hard link, and even an idle battery breaks some limit."""
    if not _can_break_a_link(task):
        return False
    program = task.program
    idle = point_on_path(program, idle_path(program.scaled, program.series, program.stages))
    return not appraise(program, idle, 0.0).ok


def hidden_obstacle(task: Task, engine: Engine, steps: int | None) -> InfeasibleError | None:
    """The first step that ends a horizon in which some link, or the least power, must break.

    `steps` says that only so many can be met even without those. With None, the end target counts too.
    """
    broken = _broken_link(task, engine, steps) if _can_break_a_link(task) else None
    if broken is None and task.site.converter.min_kw > 0.0:
        return _least_power_obstacle(task, steps)
    return broken


def _standstill(task: Task, steps: int) -> WayBack:
    """A start outside the limits need not come back, so that its way back is never the cause."""
    return WayBack(np.full(steps, task.program.request.start_soc), 0, False, 0.0)


def _least_power_obstacle(task: Task, steps: int | None) -> InfeasibleError | None:
    scaled, length = task.program.scaled, len(task.forecast)
    # The paper's rules can reach further from a worse start, so for them this proves nothing.
    if not (scaled.holds_power or scaled.is_bucket):
        return None

    def first_unmet(program: Program) -> int:
        choices = least_power_choices(rebuilt(program, _standstill(task, length), ALWAYS_ON))
        return int(np.count_nonzero(reachable_pieces(scaled, choices)[1])) - 1

    step = first_unmet(task.program)
    if step >= (length if steps is None else min(steps, length - 1)):
        return None
    any_end = task.program._replace(request=task.program.request._replace(least_end_soc=0.0))
    goal = _end_goal(task) if first_unmet(any_end) == length else ""
    message = (
        f"No feasible plan: by {when(task.forecast, step)} the converter must run below min_kw "
        f"({task.site.converter.min_kw:g}){goal}. Lower it, shorten the steps, or ease a limit of the site."
    )
    return InfeasibleError(message, step, "min_kw")


def _end_goal(task: Task) -> str:
    return f" for the end SOC that {type(task.end).__name__} asks for"


def _broken_link(task: Task, engine: Engine, steps: int | None) -> InfeasibleError | None:
    """Solve for the links' least excess, over the whole horizon and then over parts of it."""
    forecast, soc, power_kw = task.forecast, task.program.request.start_soc, task.program.scaled.power_kw
    least = _NOTICEABLE * np.c_[[power_kw if unit == "kW" else 1.0 for unit in t.HARD_LINKS.values()]]

    @functools.cache
    def least_excess(stop: int) -> Floats:
        """For each link and step, in a plan for the steps before `stop`. One more than all adds the end."""
        end = task.end if stop > len(forecast) else EndValue(0.0)
        part = new_task(task.site, forecast[:stop], soc, end, task.model, task.scheme, task.past).program
        assert part.links is not None
        links = part.links._replace(excess_price=1.0)
        no_worse = _standstill(task, part.series.shape[1])
        elastic = without_costs(
            new_program(part.scaled, part.series, part.request, links, no_worse, ALWAYS_ON)
        )
        solution = local_optimum(engine, elastic, COLD, False)
        spare = copy.copy(engine)  # The plan's own engine must still be able to hand over afterwards.
        spare.may_hand_over = True
        if not solution.table.size and not is_exhausted(engine) and hand_over(spare):
            solution = local_optimum(spare, elastic, COLD, False)
        excess = review(links, course_of(solution.table)).excess if solution.table.size else 0.0 * least
        return np.where(excess > least, excess, 0.0)

    def breaks(stop: int) -> bool:
        return bool(least_excess(stop).any())

    last = len(forecast) + 1 if steps is None else steps
    if last == 0 or not breaks(last):
        return None
    # That plan keeps the links up to its first excess. The step sought is seldom far beyond that.
    kept, stride = int(least_excess(last).any(axis=0).argmax()), 1
    while not breaks(stop := min(kept + stride, last)):
        kept, stride = stop, 4 * stride
    stop = bisect.bisect_left(range(stop), True, kept + 1, key=breaks)
    excess, step = least_excess(stop), min(stop, len(forecast)) - 1
    link = int((excess / least).max(axis=1).argmax())
    (name, unit), amount = list(t.HARD_LINKS.items())[link], float(excess[link].max())
    goal = _end_goal(task) if stop > len(forecast) else ""
    message = (
        f"No feasible plan: by {when(forecast, step)} the site needs {amount:.4g} {unit} more than {name} "
        f"allows{goal}. {_MENDS[name]}."
    )
    return InfeasibleError(message, step, name, amount, unit)
