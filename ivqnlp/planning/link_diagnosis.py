"""Why a site with links has no plan. Reachability cannot see links, so this solves for their least excess."""

import bisect
import functools

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InfeasibleError
from ivqnlp.feasibility.diagnosis import when
from ivqnlp.model.end import EndValue
from ivqnlp.model.site import link_names
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.combined import review
from ivqnlp.planning.engine import Engine
from ivqnlp.planning.local import local_optimum
from ivqnlp.program.program import ALWAYS_ON, new_program, without_costs
from ivqnlp.program.recovery import WayBack
from ivqnlp.program.solution import course_of
from ivqnlp.program.start import COLD
from ivqnlp.program.task import Task, new_task

_NOTICEABLE = 1e-5  # An excess must be this share of the battery's power, or of a cycle, to count.
_MENDS = {
    "trading_block_h": "Shorten the blocks, or ease a limit of the site",
    "ramp_kw_per_min": "Raise it, or ease a limit of the site",
    "max_cycles_per_day": "Raise it, or ask less of the battery",
}


def has_hard_links(task: Task) -> bool:
    return task.program.links is not None and not t.HARD_LINKS.keys().isdisjoint(link_names(task.site))


def link_obstacle(task: Task, engine: Engine, steps: int | None) -> InfeasibleError | None:
    """The first step that ends a horizon in which some link must break.

    `steps` says that only so many can be met even without links. With None, the end target counts too.
    """
    forecast, soc = task.forecast, task.program.request.start_soc
    least = (
        _NOTICEABLE
        * np.c_[[task.program.scaled.power_kw if unit == "kW" else 1.0 for unit in t.HARD_LINKS.values()]]
    )

    @functools.cache
    def least_excess(stop: int) -> Floats:
        """For each link and step, in a plan for the steps before `stop`.

        A stop past the last adds the end.
        """
        end = task.end if stop > len(forecast) else EndValue(0.0)
        part = new_task(task.site, forecast[:stop], soc, end, task.model, task.scheme, task.past).program
        assert part.links is not None
        links = part.links._replace(excess_price=1.0)
        no_worse = WayBack(np.full(part.series.shape[1], soc), 0, False, 0.0)
        elastic = without_costs(
            new_program(part.scaled, part.series, part.request, links, no_worse, ALWAYS_ON)
        )
        solution = local_optimum(engine, elastic, COLD, False)
        excess = review(links, course_of(solution.table)).excess if solution.table.size else 0.0 * least
        return np.where(excess > least, excess, 0.0)

    stops = range(1, len(forecast) + 2 if steps is None else steps + 1)
    if not stops or not least_excess(stops[-1]).any():
        return None
    stop = stops[bisect.bisect_left(stops, True, key=lambda stop: bool(least_excess(stop).any()))]
    excess, step = least_excess(stop), min(stop, len(forecast)) - 1
    link = int((excess / least).max(axis=1).argmax())
    (name, unit), amount = list(t.HARD_LINKS.items())[link], float(excess[link].max())
    goal = f" for the end SOC that {type(task.end).__name__} asks for" if stop > len(forecast) else ""
    message = (
        f"No feasible plan: by {when(forecast, step)} the site needs {amount:.4g} {unit} more than {name} "
        f"allows{goal}. {_MENDS[name]}."
    )
    return InfeasibleError(message, step, name, amount, unit)
