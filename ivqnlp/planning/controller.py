"""Model predictive control: one plan after another, each started from the last."""

from collections.abc import Mapping
from time import perf_counter
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.physics.scaled_site import scale_site
from ivqnlp.planning.fallback import fallback_plan
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.rehearsal import rehearse
from ivqnlp.planning.settings import DEFAULT_TOL, checked_settings
from ivqnlp.planning.solving import hours_between, plan_task, shifted_guess
from ivqnlp.planning.strategy import check_coverage
from ivqnlp.program.start import COLD
from ivqnlp.program.task import CYCLIC, check_formulation, new_task


class Controller:
    """Plans again at every step of a control loop. The options are those of `solve`.

    `step` always gives a set-point. If the solve fails or runs out of `time_limit_s`, the plan's status is
    `FALLBACK_LAST_PLAN` or `FALLBACK_IDLE`, and its notes say why. Use one controller per thread.
    """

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
        search: str = "local",
        tol: float = DEFAULT_TOL,
        time_limit_s: float | None = None,
        ipopt_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._settings = checked_settings(solver, linear_solver, search, tol, time_limit_s, ipopt_options)
        self._end, self._model, self._scheme = end, model, scheme
        self.site = site
        self.reset()
        rehearse(self._settings)  # better now than in the loop: compilation stalls, and a bad option raises

    @property
    def site(self) -> Site:
        """The site to plan for. Replace it between steps for an aged cell or a new limit."""
        return self._site

    @site.setter
    def site(self, site: Site) -> None:
        check_formulation(site, self._end, self._model, self._scheme)
        check_coverage(site, self._settings)
        scale_site(site, self._model, self._scheme)  # so that `step` need not build the tables
        self._site = site

    def reset(self) -> None:
        """Forget the last plan."""
        self._solved: Plan | None = None
        self._solved_age_h = 0.0
        self._forecast: Forecast | None = None

    @check.strict_keywords
    def step(self, forecast: Forecast, *, soc: float, elapsed_h: float | None = None) -> Plan:
        """Plan from the measured `soc`. Apply `battery_kw[0]` of the result.

        Args:
            elapsed_h: The time since the last call. By default it is the difference of the two forecasts'
                `start`, or without those the length of the last forecast's first step.
        """
        began = perf_counter()
        task = new_task(
            self._site, forecast, check.fraction("soc", soc), self._end, self._model, self._scheme
        )
        age_h = self._solved_age_h + self._elapsed_h(forecast, elapsed_h)
        guess = shifted_guess(self._solved, task, age_h) if self._solved else COLD
        plan, error = plan_task(task, self._settings, guess, began)
        if error is None:
            self._solved, age_h = plan, 0.0
        else:
            plan = fallback_plan(plan, task.stages.start_soc, self._end, self._solved, age_h)
            plan.stats.seconds["total"] = perf_counter() - began
        self._solved_age_h, self._forecast = age_h, forecast
        return plan

    def _elapsed_h(self, forecast: Forecast, given: float | None) -> float:
        if given is not None:
            return check.number("elapsed_h", given, at_least=0.0)
        if self._forecast is None:
            return 0.0
        between = hours_between(self._forecast, forecast)
        return float(self._forecast.step_h[0]) if between is None else between
