"""What `solve` and `simulate` report: facts as a dict for scripts, and the same as lines for people."""

import contextlib
import dataclasses
import json
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ivqnlp.errors import DataWarning
from ivqnlp.model.forecast import Forecast, later
from ivqnlp.model.rating import rating
from ivqnlp.model.site import Site
from ivqnlp.planning.plan import Plan
from ivqnlp.simulation.replay import Replay, step_log
from ivqnlp.simulation.simulator import MAX_SIMULATOR_STEPS

VERSION = 1
MOST_VIOLATIONS = 100  # listed one by one in JSON; `violation_count` has them all

Row = tuple[str, str]


@contextlib.contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Collect each different warning, and show it as usual."""
    messages: list[str] = []
    show = warnings.showwarning

    def keep(message: Any, *where: Any) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            show(message, *where)

    with warnings.catch_warnings():
        warnings.showwarning = keep  # type: ignore[assignment]
        yield messages


def replay_step_s(forecast: Forecast) -> float:
    """1 s, or for a horizon of years the shortest step that the simulator has room for."""
    step_s = math.ceil(3600 * forecast.step_h.sum() / (MAX_SIMULATOR_STEPS - len(forecast)))
    if step_s > 1:
        warnings.warn(f"the horizon is too long to replay at 1 s. Replayed it at {step_s} s.", DataWarning, 2)
    return float(step_s)


def horizon_facts(forecast: Forecast) -> dict[str, Any]:
    hours, start = float(forecast.step_h.sum()), forecast.start
    return {
        "version": VERSION,
        "start": start and start.isoformat(),
        "end": start and later(start, round(hours * 3600, 3) / 3600).isoformat(),
        "steps": len(forecast),
        "hours": hours,
    }


def pack_facts(site: Site) -> dict[str, Any]:
    return {"pack": rating(site.battery)._asdict() | {"converter_kw": site.converter.rated_kw}}


def plan_facts(plan: Plan) -> dict[str, Any]:
    return {
        "status": plan.status.value,
        "model": plan.model,
        "scheme": plan.scheme,
        "cost": plan.cost,
        "objective": plan.objective,
        "initial_soc": float(plan.soc[0]),
        "end_soc": float(plan.soc[-1]),
        "energy_kwh": _energies(plan, plan.battery_kw) | {"battery_loss": _kwh(plan, plan.battery_loss_kw)},
        "stats": dataclasses.asdict(plan.stats),
        "notes": list(plan.notes),
    }


def replay_facts(replay: Replay, drift_ah: float | None) -> dict[str, Any]:
    currents = (replay.current_a, replay.start_current_a)
    return {
        "cost": replay.cost,
        "initial_soc": replay.initial_soc,
        "end_soc": float(replay.charge_ah[-1] / replay.site.battery.cell.capacity_ah),
        "drift_ah": drift_ah,
        "voltage_v": [float(replay.voltage_v.min()), float(replay.voltage_v.max())],
        "current_a": [float(min(map(np.min, currents))), float(max(map(np.max, currents)))],
        "energy_kwh": _energies(replay, step_log(replay).delivered_kw)
        | {"undelivered": replay.undelivered_kwh},
        "violation_count": len(replay.violations),
        "violations": [dataclasses.asdict(violation) for violation in replay.violations[:MOST_VIOLATIONS]],
    }


def horizon_row(forecast: Forecast) -> Row:
    shortest, longest = 60 * forecast.step_h.min(), 60 * forecast.step_h.max()
    length = (
        f"{longest:.4g}"
        if math.isclose(shortest, longest, rel_tol=1e-3)
        else f"{shortest:.4g} to {longest:.4g}"
    )
    start = f" from {forecast.start.isoformat(' ', 'minutes')}" if forecast.start else ""
    return "Horizon", f"{forecast.step_h.sum():g} h{start}, in {len(forecast):,} steps of {length} min"


def pack_row(site: Site) -> Row:
    kwh, in_kw, out_kw, converter_kw = (
        f"{float(f'{size:.3g}'):,.12g}" for size in pack_facts(site)["pack"].values()
    )
    return "Pack", f"{kwh} kWh usable, up to {in_kw} kW in and {out_kw} kW out; converter {converter_kw} kW"


def energy_rows(facts: dict[str, Any]) -> list[Row]:
    """The rows for the facts of a plan or of a replay."""
    kwh = facts["energy_kwh"]
    lost = {"battery_loss": "in the battery", "converter_loss": "in the converter", "curtailed": "curtailed"}
    missed = {"unserved": "of load unserved", "undelivered": "requested and not delivered"}
    rows = [
        ("Grid", f"{kwh['import']:,.2f} kWh imported, {kwh['export']:,.2f} exported"),
        (
            "Battery",
            f"{kwh['charge']:,.2f} kWh charged, {kwh['discharge']:,.2f} discharged; "
            f"SOC {100 * facts['initial_soc']:.1f} % to {100 * facts['end_soc']:z.1f} %",
        ),
        ("Lost, kWh", ", ".join(f"{kwh[key]:z,.2f} {where}" for key, where in lost.items() if key in kwh)),
    ]
    return rows + [
        ("Missed", f"{kwh[key]:,.2f} kWh {what}") for key, what in missed.items() if kwh.get(key, 0) > 0.005
    ]


def limit_rows(replay: Replay) -> list[Row]:
    """The worst spell beyond each limit."""
    rows = []
    for limit in dict.fromkeys(violation.limit for violation in replay.violations):
        spells = [violation for violation in replay.violations if violation.limit == limit]
        worst = max(spells, key=lambda violation: violation.excess)
        rows.append(("Violation", f"{worst}" + (f"; the worst of {len(spells)}" if len(spells) > 1 else "")))
    return rows or [("Limits", "all kept throughout the replay")]


def replay_row(facts: dict[str, Any]) -> Row:
    drift = "" if facts["drift_ah"] is None else f", drift {facts['drift_ah']:z.4f} Ah"
    (low_v, high_v), (low_a, high_a) = facts["voltage_v"], facts["current_a"]
    cell = f"cell {low_v:.3f} to {high_v:.3f} V and {low_a:z.1f} to {high_a:z.1f} A"
    return "Replay", f"bill {money(facts['cost'])}{drift}, {cell}"


def money(amount: float) -> str:
    return f"{amount:,.2f}" if abs(amount) >= 1 else f"{amount:z.3g}"


def print_rows(rows: list[Row]) -> None:
    for label, text in rows:
        print(f"{label:<11}{text}")


def print_json(facts: dict[str, Any]) -> None:
    print(json.dumps(_plain(facts), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has neither NaN nor NumPy's types."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _kwh(result: Plan | Replay, power_kw: Any) -> float:
    return float(result.forecast.step_h @ power_kw)


def _energies(result: Plan | Replay, battery_kw: Any) -> dict[str, float]:
    flows = ("import", "export", "converter_loss", "curtailed", "unserved")
    return {
        "charge": _kwh(result, np.maximum(-battery_kw, 0.0)),
        "discharge": _kwh(result, np.maximum(battery_kw, 0.0)),
        **{flow: _kwh(result, getattr(result, f"{flow}_kw")) for flow in flows},
    }
