"""One controller of the soak, in a loop with the simulator."""

import copy
import gc
import sys
from collections import Counter
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import ivqnlp as iv
from bench.random_cases import stake
from bench.soak_cases import Habits, soak_case
from ivqnlp.model.site import link_names
from ivqnlp.physics.links.combined import carry
from ivqnlp.physics.links.of_site import MEASURED, first_memory
from ivqnlp.planning import controller as controlling
from ivqnlp.planning.plan import past_of
from ivqnlp.planning.temperature import site_at
from ivqnlp.simulation.battery import battery_model, cell_limits
from ivqnlp.simulation.run import REQUESTED_KW, Run
from ivqnlp.simulation.simulator import simulator_steps

COUNT_EVERY = 1000
_RESTART_EVERY, _WEATHER_EVERY = 50, 30
_OF_THE_CELL = ("min_voltage_v", "max_voltage_v", "max_charge_current_a", "max_discharge_current_a")
_LEAST_BOUND = controlling.ITERATIONS_FOR_A_PLAN // 2  # An attempt is cut at half of what is left.


class Plant(Run):
    """The simulator, one step at a time."""

    def __init__(self, site: iv.Site, actual: iv.Forecast, soc: float, has_bms: bool) -> None:
        self.capacity_ah, counts = site.battery.cell.capacity_ah, simulator_steps(actual, 15.0)
        self.rules: dict = {"enforce_limits": has_bms, "rule": "trapezoidal"}
        super().__init__(site, actual, soc * self.capacity_ah, counts, keep_trace=False, **self.rules)

    def set_temperature(self, temperature_c: float) -> None:
        battery = site_at(self.site, temperature_c).battery
        self._battery, self._limits = battery_model(battery, **self.rules), cell_limits(battery)
        self.capacity_ah = battery.cell.capacity_ah

    def hold(self, k: int, soc: float, battery_kw: float) -> float:
        """Run step k as if it were the first, and return the SOC at its end."""
        self.log.charge_ah[k] = self._outside[0] = soc * self.capacity_ah
        self._outside[1:], self.orders[REQUESTED_KW, k] = 1.0, battery_kw
        self.advance(k + 1)
        return float(self.log.charge_ah[k + 1] / self.capacity_ah)

    def measured(self, k: int) -> iv.Memory | None:
        """What the meters show at the start of step k."""
        if self._links is None:
            return None
        memory = carry(self._links, self.course(0, len(self.forecast)), self._links.clock.edges_h[k])
        names = link_names(self.site)
        readings = {name: memory[entry] for name, (option, entry) in MEASURED.items() if option in names}
        return iv.Memory(**{name: value for name, value in readings.items() if np.isfinite(value).all()})


class SiteResult(NamedTuple):
    iterations: np.ndarray
    statuses: Counter
    broken: list[str]
    forgotten: list[int]  # In these steps, a restarted controller knew another past than one that ran on.
    losses: list[float]  # This has `_loss` for each step that the controller's bound cut short.
    blocks: list[int]  # A long run has the count of Python's memory blocks after each `COUNT_EVERY` steps.


def run_site(seed: int, habits: Habits, verbose: bool = False) -> SiteResult:
    """The plant's BMS cuts what a rounded SOC asks too much of."""
    site, forecast, actual, horizon, options = soak_case(seed, habits)
    controller, soc = iv.Controller(site, end=options["end"], **habits.options), options["initial_soc"]
    # With no BMS, and from the SOC that the controller was told, each set-point must be safe.
    plant, believed = Plant(site, actual, soc, True), Plant(site, actual, soc, False)
    result = SiteResult(np.empty(habits.ticks, int), Counter(), [], [], [], [])
    for k in range(habits.ticks):
        ahead = forecast[k : k + horizon]
        told: dict[str, Any] = {"soc": round(soc, 2)}
        if habits.has_weather and k % _WEATHER_EVERY == 0:
            told["temperature_c"] = 15.0 + 10.0 * np.sin(seed + k)
            for each in (plant, believed):
                each.set_temperature(told["temperature_c"])
        if habits.measures:
            told["memory"] = plant.measured(k)
        if ahead.start is None:
            told["elapsed_h"] = ahead.step_h[0] if k else 0.0

        ran_on = None
        if habits.restarts and k and k % _RESTART_EVERY == 0:
            text, ran_on = controller.save_memory(), controller.step(ahead, **told)
            controller = iv.Controller(site, end=options["end"], **habits.options)
            controller.restore_memory(text)
        twin, plan = copy.copy(controller), controller.step(ahead, **told)
        if ran_on is not None and not _know_the_same(plan, ran_on):
            result.forgotten.append(k)
        result.iterations[k] = plan.stats.iterations
        result.statuses[plan.status.value] += 1
        if plan.stats.iterations >= _LEAST_BOUND and "time_limit_s" not in habits.options:
            with mock.patch.object(controlling, "allow_iterations"):
                unbounded = twin.step(ahead, **told)
            if unbounded.stats.iterations != plan.stats.iterations:
                result.losses.append(_loss(plan, unbounded))

        battery_kw = plan.set_point_kw(load_kw=actual.load_kw[k], pv_kw=actual.pv_kw[k])
        if verbose:
            print(
                f"{k}: SOC {told['soc']}, {battery_kw:.4g} kW, {plan.stats.iterations} iterations,", end=" "
            )
            print(plan.status.value, *plan.notes)
        result.broken.extend(_broken_at_once(believed, k, told["soc"], battery_kw))
        soc = min(max(plant.hold(k, soc, battery_kw), 0.0), 1.0)
        if (k + 1) % COUNT_EVERY == 0:
            gc.collect()
            result.blocks.append(sys.getallocatedblocks())
    result.broken.extend(str(found) for found in believed.settle()[1] if found.limit in _OF_THE_CELL)
    if {"model", "scheme"} & set(habits.options):  # Only the safe scheme promises the cell's limits.
        result.broken[:] = [text for text in result.broken if text.startswith("the power limits")]
    return result


def _broken_at_once(believed: Plant, k: int, soc: float, battery_kw: float) -> list[str]:
    """Run the step, and judge the power and the SOC. The plant keeps the record of voltage and current."""
    battery, actual, broken = believed.site.battery, believed.forecast, []
    slack_kw = 1e-4 * believed.site.converter.rated_kw
    if not -actual.max_charge_kw[k] - slack_kw <= battery_kw <= actual.max_discharge_kw[k] + slack_kw:
        broken.append(f"the power limits in step {k}")
    kept = (1 - battery.self_discharge_per_day) ** (actual.step_h[k] / 24)
    lowest, highest = min(battery.min_soc, soc) * kept, max(battery.max_soc, soc)
    is_inside = lowest - 1e-3 <= believed.hold(k, soc, battery_kw) <= highest + 1e-3
    if actual.drain_kw[k]:  # On a trip the only set-point is 0, and the trip takes its energy all the same.
        believed.log.records[k] = 0.0
    elif not is_inside:
        broken.append(f"the SOC range in step {k}")
    return broken


def _know_the_same(*plans: iv.Plan) -> bool:
    """A plan's site has the cell at the temperature that was remembered."""
    first, second = (
        np.r_[first_memory(plan.site) if past.memory is None else past.memory, past[1:]]
        for plan, past in zip(plans, map(past_of, plans), strict=True)
    )
    return np.allclose(first, second, equal_nan=True) and plans[0].site == plans[1].site


def _loss(plan: iv.Plan, unbounded: iv.Plan) -> float:
    """How much higher the objective is, as a share of the stake. It is infinite for a worse status."""
    ranks = [(other.ok, other.status is iv.Status.FALLBACK_SHORTFALL) for other in (plan, unbounded)]
    if ranks[0] != ranks[1]:  # A fallback's objective leaves out what it misses, so the two do not compare.
        return np.inf if ranks[0] < ranks[1] else 0.0
    return (plan.objective - unbounded.objective) / stake(unbounded)
