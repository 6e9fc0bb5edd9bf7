"""Model predictive control: one plan after another, each started from the last."""

import math
from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.model.end import End, EndSoc
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.memory import Memory
from ivqnlp.model.site import Site
from ivqnlp.model.temperature import checked_celsius
from ivqnlp.physics.links.of_site import first_memory, with_measured
from ivqnlp.physics.links.terms import Course
from ivqnlp.physics.scaled_site import scale_site
from ivqnlp.planning import history
from ivqnlp.planning.engine import Engine, allow_iterations
from ivqnlp.planning.fallback import fallback_plan
from ivqnlp.planning.history import History
from ivqnlp.planning.notes import warn_of_unused
from ivqnlp.planning.plan import Plan, assembled, hand_on, table_of
from ivqnlp.planning.rehearsal import rehearse, rehearse_least_power
from ivqnlp.planning.settings import checked_settings
from ivqnlp.planning.solving import plan_task
from ivqnlp.planning.temperature import guess_across, prepare_temperatures, site_at
from ivqnlp.planning.warm_start import hours_between, shifted_guess
from ivqnlp.program.solution import course_of
from ivqnlp.program.start import COLD
from ivqnlp.program.task import CYCLIC, NO_PAST, Task, check_formulation, new_task
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.solvers.status import Status

# All attempts of one step at an optimum may take so many iterations, and a fallback adds so many.
ITERATIONS_FOR_A_PLAN, ITERATIONS_FOR_A_FALLBACK = 300, 200


class Controller:
    """Plans again at every step of a control loop. The options are those of `solve`.

    `step` always gives a set-point. If the forecast is infeasible, or the solve fails or runs out of
    `time_limit_s`, the plan's status is one of the fallbacks, and its notes say why. The controller remembers
    a trading block that has begun, the open meter interval, the peaks, today's cycles, the last power, the
    temperature and a recovery's deadline. Use one controller per thread.
    """

    _site: Site
    _history: History | None
    _latest: Plan | None = None

    @check.strict_keywords
    def __init__(
        self,
        site: Site,
        *,
        end: End = CYCLIC,
        model: str = "ivq",
        scheme: str = "safe",
        solver: str = "riccati",
        linear_solver: str = "auto",
        search: str = "auto",
        tol: float = DEFAULT_TOL,
        time_limit_s: float | None = None,
        ipopt_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._settings, self._end = checked_settings(locals()), end
        self.reset()
        self.site = site
        warn_of_unused(site, model, stacklevel=3)

    @property
    def site(self) -> Site:
        """The site to plan for. Replace it between steps for an aged cell or a new limit."""
        return self._site

    @site.setter
    def site(self, site: Site) -> None:
        settings = self._settings
        check_formulation(site, self._end, settings.model, settings.scheme)
        history.warn_of_shifting_periods(site)
        # Better now than in the loop: building tables and compiling stall, and a bad option raises.
        rules = scale_site(site, settings.model, settings.scheme).rules
        if self._temperature_c is not None or settings.time_limit_s < math.inf:
            prepare_temperatures(site.battery.cell, settings.model, settings.scheme)
        rehearse(settings, settings.search != "local" or rules.can_sleep, rules.has_links)
        if rules.min_kw > 0.0:
            rehearse_least_power()
        if self._history is not None:
            self._history = history.for_other_site(self._history, self._site, site)
        self._site = site

    def reset(self) -> None:
        """Forget the last plan, and all that is remembered."""
        self._solved: Plan | None = None
        self._solved_age_h = 0.0
        self._had_no_plan = False
        self._history = None

    @property
    def _temperature_c(self) -> float | None:
        return None if self._history is None else self._history.temperature_c

    def save_memory(self) -> str:
        """What is remembered, as versioned JSON. Save it after each step to survive a restart."""
        return history.to_json(self._history, self._site)

    def restore_memory(self, text: str | bytes) -> None:
        """Go on from the text of `save_memory`. The next step works out how much time has passed since."""
        restored = history.from_json(text, self._site)
        if restored is not None and restored.temperature_c is not None:
            site_at(self._site, restored.temperature_c)  # This refuses one that the cell has no data for.
            prepare_temperatures(self._site.battery.cell, self._settings.model, self._settings.scheme)
        self.reset()
        self._history = restored

    @check.strict_keywords
    def step(
        self,
        forecast: Forecast,
        *,
        soc: float,
        elapsed_h: float | None = None,
        memory: Memory | None = None,
        temperature_c: float | None = None,
    ) -> Plan:
        """Plan from the measured `soc`. Until the next step, apply the result's `set_point_kw` or `mode`.

        Args:
            elapsed_h: The time since the last call. By default it is the difference of the two forecasts'
                `start`, or without those the length of the last forecast's first step.
            memory: Measured values. What is not given is worked out as if the last plan had been followed.
            temperature_c: Plan for `cell.at(temperature_c)`. It holds until another is given, or a reset.
                The first one also builds the tables for all others. With a `time_limit_s` that is done ahead.
        """
        began, settings = perf_counter(), self._settings
        if temperature_c is None:
            temperature_c = self._temperature_c
        else:
            temperature_c = checked_celsius("temperature_c", temperature_c)
            if self._temperature_c is None and settings.time_limit_s == math.inf:
                prepare_temperatures(self._site.battery.cell, settings.model, settings.scheme)
        site = site_at(self._site, temperature_c)
        soc, elapsed_h = (
            check.fraction("soc", soc),
            self._elapsed_h(check.instance("forecast", forecast, Forecast), elapsed_h),
        )
        past = NO_PAST
        if self._history is not None:
            past = history.past_after(self._history, site, elapsed_h, forecast.start)
        if memory is not None:
            known = first_memory(site) if past.memory is None else past.memory
            past = past._replace(memory=with_measured(site, known, check.instance("memory", memory, Memory)))
        end, end_notes = _end_under_ceiling(self._end, forecast)
        task = new_task(site, forecast, soc, end, settings.model, settings.scheme, past)

        age_h = self._solved_age_h + elapsed_h
        plan = self._plan(task, age_h, began)
        if end_notes:
            plan = assembled(Plan, **vars(plan) | {"notes": (*plan.notes, *end_notes)})
        if plan.ok or plan.status is Status.FALLBACK_SHORTFALL:
            self._solved, age_h = plan, 0.0
        course = None if task.program.links is None else course_of(table_of(plan))
        hand_on(self._latest, plan, task)
        self._solved_age_h, self._latest = age_h, plan
        self._history = History(
            forecast.start, past, task.program.recovery_steps > 0, forecast.step_h, course, temperature_c
        )
        return plan

    def _plan(self, task: Task, age_h: float, began: float) -> Plan:
        engine = Engine(self._settings, began)
        allow_iterations(engine, ITERATIONS_FOR_A_PLAN, len(task.forecast))
        engine.expects_obstacle = self._had_no_plan
        last = self._solved
        guess = guess_across(shifted_guess(last, age_h), last.site, task.site) if last else COLD
        # The least shortfall names a link that must break.
        plan, error = plan_task(task, engine, guess, began, examines_links=task.program.links is None)
        self._had_no_plan = error is not None
        if error is None:
            return plan
        allow_iterations(engine, ITERATIONS_FOR_A_FALLBACK, len(task.forecast))
        plan = fallback_plan(task, engine, plan, self._solved, age_h)
        plan.stats.seconds["total"] = perf_counter() - began
        return plan

    def _elapsed_h(self, forecast: Forecast, given: float | None) -> float:
        if given is not None:
            return check.number("elapsed_h", given, at_least=0.0)
        if self._history is None:
            return 0.0
        between = hours_between(self._history.start, forecast.start)
        return float(self._history.step_h[0]) if between is None else between


def _end_under_ceiling(end: End, forecast: Forecast) -> tuple[End, tuple[str, ...]]:
    """In a loop, the horizon's end slides over every ceiling in turn. That is no error of the user's."""
    if not isinstance(end, EndSoc) or end.at_least <= forecast.max_soc[-1]:
        return end, ()
    ceiling = float(forecast.max_soc[-1])
    note = f"EndSoc asks for {end.at_least:g}, but this plan aims at the last step's max_soc of {ceiling:g}."
    return EndSoc(ceiling), (note,)


def observe(controller: Controller, step_h: Floats, course: Callable[[], Course]) -> None:
    """Tell a controller what has really happened since its last step, in place of what it planned."""
    if controller._history is not None and controller._history.course is not None:
        controller._history = controller._history._replace(step_h=step_h, course=course())


def set_end(controller: Controller, end: End) -> None:
    """Plan for another end from now on, and keep all that is remembered."""
    controller._end = end
