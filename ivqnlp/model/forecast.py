"""Prices, load and PV over the horizon."""

from collections.abc import Sized
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ivqnlp._support import validation as check
from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError
from ivqnlp.model.series import BASIC, MAX_SOC, NAMES, SERIES

MAX_STEPS = 2_000_000

_LOWEST, _HIGHEST = (np.array([[series.allowed[side]] for series in SERIES]) for side in (0, 1))


class Forecast:
    """What is expected in each of N steps. A value holds for its whole step.

    Each series is an array-like of N, or one number for all steps. `forecast[a:b]` is a part of it.

    Attributes:
        step_h: The length of each step, in hours.
        buy_price, sell_price: Money per kWh imported and exported; any sign.
        load_kw: Demand on the AC bus. Negative load is generation that cannot be turned down.
        pv_kw: PV power available on the site's `pv_bus`.
        import_limit_kw, export_limit_kw: Limits per step, on top of the site's own.
        min_soc, max_soc: Limits on the SOC at the end of each step, on top of the battery's own.
        max_charge_kw, max_discharge_kw: Limits on the battery's DC power. Where both are 0 and the DC bus
            has no PV, the converter is off and draws nothing.
        drain_kw: Power that leaves the battery's terminals past the converter and the meter, as on a trip.
        start: When the first step begins, if known.
    """

    step_h: Floats
    buy_price: Floats
    sell_price: Floats
    load_kw: Floats
    pv_kw: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats
    min_soc: Floats
    max_soc: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    drain_kw: Floats
    start: datetime | None
    _table: Floats

    @check.strict_keywords
    def __init__(
        self,
        step_h: ArrayLike,
        buy_price: ArrayLike,
        sell_price: ArrayLike,
        load_kw: ArrayLike = 0.0,
        pv_kw: ArrayLike = 0.0,
        *,
        import_limit_kw: ArrayLike = np.inf,
        export_limit_kw: ArrayLike = np.inf,
        min_soc: ArrayLike = 0.0,
        max_soc: ArrayLike = 1.0,
        max_charge_kw: ArrayLike = np.inf,
        max_discharge_kw: ArrayLike = np.inf,
        drain_kw: ArrayLike = 0.0,
        start: datetime | str | None = None,
    ) -> None:
        arguments = locals()
        given = [arguments[name] for name in NAMES]
        while len(given) > BASIC and type(given[-1]) is float and given[-1] == SERIES[len(given) - 1].default:
            given.pop()
        steps = _common_length(given)
        arrays = list(map(check.floats, NAMES, given))
        table = np.empty((len(arrays), steps))
        for row, values in enumerate(arrays):
            table[row] = values
        if not ((table >= _LOWEST[: len(table)]) & (table <= _HIGHEST[: len(table)])).all():
            for series, values in zip(SERIES, arrays, strict=False):
                lowest, highest, mend = series.allowed
                check.require_all(series.name, values, (values >= lowest) & (values <= highest), mend)
        self._hold(table, _start_time(start))
        if len(table) > MAX_SOC:
            ordered = self.min_soc <= self.max_soc
            check.require_all("min_soc", self.min_soc, ordered, "It is above that step's max_soc: lower it.")

    @classmethod
    @check.strict_keywords
    def from_frame(cls, frame: Any, *, step_h: ArrayLike | None = None) -> "Forecast":
        """Build a forecast from a pandas DataFrame whose columns are named as the series are.

        A DatetimeIndex gives the start, and the step lengths unless `step_h` or a column does.
        The last step is then as long as the one before it.
        """
        import pandas as pd

        check.instance("frame", frame, pd.DataFrame)
        check.reject_unknown("Forecast.from_frame", frame.columns, NAMES, "column")
        series = {name: frame[name].to_numpy() for name in frame.columns}
        dated = isinstance(frame.index, pd.DatetimeIndex) and len(frame) > 0
        if step_h is not None:
            if "step_h" in series:
                raise InputError("step_h is both a column and an argument. Give one of them.")
            series["step_h"] = step_h
        elif "step_h" not in series and dated and len(frame) > 1:
            hours = ((frame.index[1:] - frame.index[:-1]) / pd.Timedelta(hours=1)).to_numpy()
            series["step_h"] = np.r_[hours, hours[-1]]
        for name, default, *_ in SERIES:
            if default is None and name not in series:
                raise InputError(f"The frame gives no {name}. Add a column of that name.")
        return cls(**series, start=frame.index[0] if dated else None)

    def __len__(self) -> int:
        return self._table.shape[1]

    def __getitem__(self, steps: slice) -> "Forecast":
        if not isinstance(steps, slice) or steps.step not in (None, 1):
            raise TypeError("Take a run of steps from a forecast, as in forecast[4:100].")
        first, stop, _ = steps.indices(len(self))
        if stop <= first:
            raise InputError(
                f"Steps {first}:{stop} of {len(self)} leave an empty horizon. Take at least one."
            )
        part = object.__new__(Forecast)
        start = self.start and later(self.start, float(self.step_h[:first].sum()))
        part._hold(self._table[:, first:stop], start)
        return part

    def __getstate__(self) -> tuple[bytes, datetime | None, int]:
        """Bytes pickle several times as fast as an array."""
        return self._table.tobytes(), self.start, len(self._table)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """A pickle of 0.1.0 has the table as an array, and no count of its rows."""
        table, start, *rows = state
        self._hold(np.frombuffer(table).reshape(*rows, -1) if rows else table, start)

    def _hold(self, table: Floats, start: datetime | None) -> None:
        table = table.copy()
        read_only = table.view()
        read_only.flags.writeable = False
        vars(self).update(zip(NAMES, read_only, strict=False), start=start, _table=table)

    if not TYPE_CHECKING:  # which would take any name for an attribute

        def __getattr__(self, name: str) -> Floats:
            """An optional series that the table leaves out is made when first asked for."""
            if name not in NAMES:
                raise AttributeError(f"'Forecast' object has no attribute {name!r}", name=name, obj=self)
            values = np.full(len(self), SERIES[NAMES.index(name)].default)
            values.flags.writeable = False
            return vars(self).setdefault(name, values)

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *NAMES}]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A Forecast is frozen. Build a new one to change {name}.")

    def __repr__(self) -> str:
        return f"<Forecast of {len(self)} steps, {self.step_h.sum():g} h, start {self.start}>"


def series_table(forecast: Forecast) -> Floats:
    """The forecast as [series, step], for kernels. Read its optional rows with `optional_at`."""
    return forecast._table


def series_in_use(forecast: Forecast) -> dict[str, Floats]:
    """The basic series by name, and each optional one that differs from its default."""
    return {
        series.name: getattr(forecast, series.name)
        for row, series in enumerate(SERIES[: len(forecast._table)])
        if row < BASIC or (forecast._table[row] != series.default).any()
    }


def later(time: datetime, hours: float) -> datetime:
    """`time` after `hours` have really passed, whatever the clock did meanwhile."""
    if time.tzinfo is None:
        return time + timedelta(hours=hours)
    return (time.astimezone(UTC) + timedelta(hours=hours)).astimezone(time.tzinfo)


def _common_length(given: list[Any]) -> int:
    lengths = {
        name: len(values)
        for name, values in zip(NAMES, given, strict=False)
        if isinstance(values, Sized) and not isinstance(values, str) and getattr(values, "ndim", 1) != 0
    }
    if not lengths:
        raise InputError("No series says how many steps there are. Give step_h or buy_price as an array.")
    first, steps = next(iter(lengths.items()))
    for name, length in lengths.items():
        if length > MAX_STEPS:
            raise InputError(f"{name} has {length:,} steps; the limit is {MAX_STEPS:,}. Use longer steps.")
        if length == 0:
            raise InputError(f"{name} is empty. A horizon needs at least one step.")
        if length != steps:
            raise InputError(f"{name} has {length} values but {first} has {steps}. Give each one per step.")
    return steps


def _start_time(start: Any) -> datetime | None:
    if start is None:
        return None
    if isinstance(start, np.datetime64):
        start = str(start.astype("datetime64[us]"))
    try:
        time = datetime.fromisoformat(start) if isinstance(start, str) else start
        # A plain datetime, so that a pandas Timestamp brings no pandas arithmetic with it.
        return datetime.combine(time.date(), time.timetz())
    except (ValueError, AttributeError):
        raise InputError(
            f"start is {start!r}. Give a datetime, or text like '2024-06-01T00:00+02:00'."
        ) from None
