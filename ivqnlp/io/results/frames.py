"""Results as pandas DataFrames."""

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats
from ivqnlp.io import clock
from ivqnlp.model.forecast import SERIES, Forecast
from ivqnlp.planning.plan import EDGE_FIELDS, STEP_FIELDS, Plan
from ivqnlp.simulation.replay import Replay


def step_index(forecast: Forecast) -> pd.Index:
    """The start time of each step, or its number if the forecast has no start."""
    if forecast.start is None:
        return pd.RangeIndex(len(forecast), name="step")
    zone = forecast.start.tzinfo
    first = int(clock.from_index([forecast.start])[0])
    return clock.to_index(clock.step_edges(first, forecast.step_h)[:-1], zone)


def plan_frame(plan: Plan) -> pd.DataFrame:
    """A row per step: the forecast, the plan, and each state at the step's start and (`end_...`) its end."""
    columns: dict[str, Floats] = {name: getattr(plan.forecast, name) for name in SERIES}
    for name in ("import_limit_kw", "export_limit_kw"):
        if np.isinf(columns[name]).all():
            del columns[name]
    columns |= {name: getattr(plan, name) for name in STEP_FIELDS}
    for name in EDGE_FIELDS:
        columns[name], columns[f"end_{name}"] = getattr(plan, name)[:-1], getattr(plan, name)[1:]
    return pd.DataFrame(columns, index=step_index(plan.forecast), copy=True)


def replay_frame(replay: Replay) -> pd.DataFrame:
    """A row per step: mean powers, the extremes of the cell, and the SOC at the step's end."""
    ends = np.cumsum(replay._counts)
    starts = ends - replay._counts
    flows = ("converter_kw", "converter_loss_kw", "import_kw", "export_kw", "curtailed_kw", "unserved_kw")
    columns = {
        "step_h": replay.forecast.step_h,
        "requested_kw": replay._requested_kw,
        "battery_kw": replay._delivered_kw,
        **{name: getattr(replay, name) for name in flows},
        "end_soc": replay.charge_ah[ends - 1] / replay.site.battery.cell.capacity_ah,
    }
    for side, extreme in (("min", np.minimum), ("max", np.maximum)):
        columns[f"{side}_voltage_v"] = extreme.reduceat(replay.voltage_v, starts)
        columns[f"{side}_current_a"] = extreme.reduceat(
            extreme(replay.current_a, replay.start_current_a), starts
        )
    return pd.DataFrame(columns, index=step_index(replay.forecast), copy=True)
