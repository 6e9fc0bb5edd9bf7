"""Version 1 of the C interface through ctypes, for benchmarks and tests. It must never need a change."""

import ctypes as c
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

import ivqnlp as iv
from ivqnlp.model.forecast import series_table
from ivqnlp.physics.links.clock import clock_at

SERIES = (
    *("step_h", "buy_price", "sell_price", "load_kw", "pv_kw", "import_limit_kw", "export_limit_kw"),
    *("min_soc", "max_soc", "max_charge_kw", "max_discharge_kw", "drain_kw"),
)
MEASURED = ("block_import_kw", "converter_kw", "cycles_today", "peak_kw", "interval_import_kwh")
EDGES = ("soc", "charge_ah", "stored_kwh")
STEPS = (
    *("battery_kw", "current_a", "voltage_v", "battery_loss_kw", "converter_kw", "converter_loss_kw"),
    *("import_kw", "export_kw", "curtailed_kw", "unserved_kw", "marginal_value"),
)
STATUSES = (None, "solved", "fallback_shortfall", "fallback_last_plan", "fallback_idle")
OK, NULL, STRUCT, INPUT, WORKSPACE, TRUNCATED, DAMAGED, VERSION = range(8)
INFEASIBLE, ITERATION_LIMIT, NOT_CONVERGED, NO_PLAN, INTERNAL = range(8, 13)
_DOUBLES = c.POINTER(c.c_double)


def _of(kind: Any, *names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names]


class _Sized(c.Structure):
    def __init__(self, **fields: Any) -> None:
        super().__init__(size=c.sizeof(self))
        for name, value in fields.items():
            is_array = dict(self._fields_)[name] is _DOUBLES and value is not None  # type: ignore[arg-type]
            setattr(self, name, np.ctypeslib.as_ctypes(np.array(value, float).ravel()) if is_array else value)


class Forecast(_Sized):
    _fields_ = (
        *_of(c.c_size_t, "size", "steps"),
        *_of(_DOUBLES, *SERIES),
        ("local_start_s", c.c_double),
        ("clock_change_count", c.c_size_t),
        ("clock_changes_h", _DOUBLES),
    )


class Request(_Sized):
    _fields_ = (
        ("size", c.c_size_t),
        ("soc", c.c_double),
        *_of(c.c_int32, "end", "search"),
        *_of(c.c_double, "end_soc", "price_when_empty", "price_when_full", "tol"),
        ("max_iterations", c.c_int64),
        *_of(_DOUBLES, *MEASURED),
    )


class Plan(_Sized):
    _fields_ = (
        ("size", c.c_size_t),
        *_of(c.c_int32, "status", "cause"),
        ("steps", c.c_size_t),
        ("iterations", c.c_int64),
        ("used_bytes", c.c_size_t),
        *_of(c.c_double, "cost", "objective"),
        *_of(_DOUBLES, *EDGES, *STEPS),
    )

    def array(self, name: str) -> np.ndarray:
        return np.array(getattr(self, name)[: self.steps + (name in EDGES)])


class Battery(_Sized):
    _fields_ = (
        ("size", c.c_size_t),
        ("enforce_limits", c.c_int64),
        *_of(c.c_double, "soc", "battery_kw", "current_a", "voltage_v"),
    )


def load(path: Path) -> Any:
    library, address, size, number = c.CDLL(str(path)), c.c_void_p, c.c_size_t, c.c_double
    forecast, request, plan, battery = map(c.POINTER, (Forecast, Request, Plan, Battery))
    library.ivq_workspace_bytes.argtypes = address, size, size, c.POINTER(size)
    library.ivq_open.argtypes = address, size, size, address, size, c.POINTER(address)
    library.ivq_solve.argtypes = address, forecast, request, plan
    library.ivq_step.argtypes = address, forecast, request, number, plan
    library.ivq_set_point.argtypes = address, number, number, _DOUBLES
    library.ivq_simulate.argtypes = address, number, number, battery
    library.ivq_reset.argtypes = library.ivq_message.argtypes = (address,)
    library.ivq_message.restype = library.ivq_error_text.restype = c.c_char_p
    return library


def forecast_of(forecast: iv.Forecast, **changes: Any) -> Forecast:
    fields: dict[str, Any] = dict(zip(SERIES, series_table(forecast), strict=False), steps=len(forecast))
    if forecast.start is not None:
        fields["local_start_s"] = (forecast.start.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
        if len(moves := clock_at(forecast.start, forecast.step_h).changes):
            fields |= {"clock_change_count": len(moves), "clock_changes_h": moves}
    return Forecast(**fields | changes)


def request_of(initial_soc: float, end: Any = None, search: str = "auto", **more: Any) -> Request:
    if isinstance(end, iv.EndSoc):
        more |= {"end": 1, "end_soc": end.at_least}
    elif isinstance(end, iv.EndValue):
        more |= {"end": 2, **vars(end)}
    return Request(soc=initial_soc, search=("auto", "local", "global").index(search), **more)


class Workspace:
    """Each method returns the code, and what the call wrote."""

    def __init__(self, library: Any, site: bytes, max_steps: int, size: int | None = None) -> None:
        needed, self.library, self.handle = c.c_size_t(), library, c.c_void_p()
        library.ivq_workspace_bytes(site, len(site), max_steps, needed)
        self.memory = np.empty(size or needed.value or 1, np.uint8)
        self.code = library.ivq_open(
            site, len(site), max_steps, self.memory.ctypes.data, len(self.memory), self.handle
        )

    @property
    def message(self) -> str:
        return str(self.library.ivq_message(self.handle).decode())

    def solve(self, forecast: Forecast | None, request: Request | None) -> tuple[int, Plan]:
        plan = Plan()
        return self.library.ivq_solve(self.handle, forecast, request, plan), plan

    def step(self, forecast: Forecast, request: Request, elapsed_h: float) -> tuple[int, Plan]:
        plan = Plan()
        return self.library.ivq_step(self.handle, forecast, request, elapsed_h, plan), plan

    def set_point(self, load_kw: float, pv_kw: float) -> tuple[int, float]:
        battery_kw = c.c_double()
        return self.library.ivq_set_point(self.handle, load_kw, pv_kw, battery_kw), battery_kw.value
