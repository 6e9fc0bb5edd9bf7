"""Results as pandas DataFrames."""

import numpy as np
import pandas as pd

from ivqnlp.io import clock
from ivqnlp.model.forecast import Forecast, series_in_use
from ivqnlp.planning.plan import Plan
from ivqnlp.program.outputs import EDGE_FIELDS, STEP_FIELDS
from ivqnlp.simulation.replay import Replay, step_log


def step_index(forecast: Forecast) -> pd.Index:
    """The start time of each step, or its number if the forecast has no start."""
    if forecast.start is None:
        return pd.RangeIndex(len(forecast), name="step")
    zone = forecast.start.tzinfo
    first = int(clock.from_index([forecast.start])[0])
    return clock.to_index(clock.step_edges(first, forecast.step_h)[:-1], zone)


def plan_frame(plan: Plan) -> pd.DataFrame:
    """A row per step: the forecast, the plan, and each state at the step's start and (`end_...`) its end."""
    columns = series_in_use(plan.forecast)
    columns |= {name: getattr(plan, name) for name in STEP_FIELDS}
    for name in EDGE_FIELDS:
        columns[name], columns[f"end_{name}"] = getattr(plan, name)[:-1], getattr(plan, name)[1:]
    return pd.DataFrame(columns, index=step_index(plan.forecast), copy=True)


def replay_frame(replay: Replay) -> pd.DataFrame:
    """A row per step: mean powers, the extremes of the cell, and the SOC at the step's end."""
    ends = np.cumsum(step_log(replay).counts)
    starts = ends - step_log(replay).counts
    flows = ("converter_kw", "converter_loss_kw", "import_kw", "export_kw", "curtailed_kw", "unserved_kw")
    columns = {
        "step_h": replay.forecast.step_h,
        "requested_kw": step_log(replay).requested_kw,
        "battery_kw": step_log(replay).delivered_kw,
        **{name: getattr(replay, name) for name in flows},
        "end_soc": replay.charge_ah[ends - 1] / replay.site.battery.cell.capacity_ah,
    }
    for side, extreme in (("min", np.minimum), ("max", np.maximum)):
        columns[f"{side}_voltage_v"] = extreme.reduceat(replay.voltage_v, starts)
        columns[f"{side}_current_a"] = extreme.reduceat(
            extreme(replay.current_a, replay.start_current_a), starts
        )
    return pd.DataFrame(columns, index=step_index(replay.forecast), copy=True)
