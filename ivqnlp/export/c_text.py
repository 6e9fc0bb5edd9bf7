"""The C that is generated: what the interface needs to know of the Python source, and a case's numbers."""

import json
import math
import textwrap
from collections.abc import Iterable
from datetime import datetime
from importlib import resources
from string import Template

import numpy as np

from ivqnlp._support.lanes import WIDTH
from ivqnlp.export import entries, records, site_layout
from ivqnlp.model import series
from ivqnlp.model.end import End, EndSoc, EndValue
from ivqnlp.model.forecast import MAX_STEPS, Forecast, series_table
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.clock import clock_at
from ivqnlp.planning import settings
from ivqnlp.program import outputs
from ivqnlp.program.index import iterate_rows
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.simulation.battery import OVERRUN_SOC
from ivqnlp.solvers.grid.cell_table import NODES
from ivqnlp.splines.tables import ORDER

_C_TYPES = {"f": "double", "i": "int64_t", "u": "uint64_t", "V": "struct span"}
_STATUSES = ("NO_PLAN", "SOLVED", "FALLBACK_SHORTFALL", "FALLBACK_LAST_PLAN", "FALLBACK_IDLE", "OK")
_ERRORS = ("INPUT", "INFEASIBLE", "ITERATION_LIMIT", "NOT_CONVERGED")
_BORROWED = {
    t: "BLOCK_KW LAST_KW CYCLES_TODAY FIRST_METER PEAK_KW DRAWN_KWH PER_METER "
    "PRICE_PER_KW FROM_HOUR TO_HOUR WEEKDAYS MONTHLY",
    series: "STEP_H MIN_SOC MAX_SOC",
    settings: "LOCAL AUTO GLOBAL",
    outputs: "OUTPUTS",
}


def source(name: str) -> str:
    return (resources.files(__package__) / "c" / name).read_text("utf-8")


def generated_header() -> str:
    constants = {
        **{name: getattr(module, name) for module, names in _BORROWED.items() for name in names.split()},
        "SITE_VERSION": site_layout.VERSION,
        "NUMBERS": len(site_layout.NUMBERS),
        "ARRAYS": len(site_layout.ARRAYS),
        "CHARGE_COLUMNS": len(site_layout.CHARGE),
        "BASIC_SERIES": series.BASIC,
        "MAX_STEPS": MAX_STEPS,
        "ORDER": ORDER,
        "CELL_TABLE_ITEMS": NODES * WIDTH,
        "POLICY_NUMBERS": _count_numbers(entries.POLICY_NUMBERS),
        "LINK_TRACKS": t.track_count(0),
        "TRACKS_PER_METER": t.track_count(1) - t.track_count(0),
        "POINT_ROWS": iterate_rows(0),
        "POINT_ROWS_PER_TRACK": iterate_rows(1) - iterate_rows(0),
        "DEFAULT_TOL": DEFAULT_TOL,
        "OVERRUN_SOC": OVERRUN_SOC,
        "SITE_MAGIC": json.dumps(site_layout.MAGIC.rstrip(b"\0").decode()),
        "SERIES_OF(f)": ", ".join(f"f->{name}" for name in series.NAMES),
        "OUTPUTS_OF(p)": ", ".join(f"p->{name}" for name in outputs.EDGE_FIELDS + outputs.STEP_FIELDS),
    }
    codes = {name: f"IVQ_{name}" for name in _STATUSES} | {name: f"IVQ_ERROR_{name}" for name in _ERRORS}
    widths = (str(np.dtype(kind).itemsize) for kind in site_layout.ARRAYS.values())
    defaults = (site_layout.DEFAULTS.get(name, math.nan) for name in site_layout.NUMBERS)
    lines = [
        *(f"#define {name} {value}" for name, value in constants.items()),
        *(f'_Static_assert({in_c} == {getattr(records, name)}, "{name}");' for name, in_c in codes.items()),
        *(_struct(name, fields) for name, fields in records.STRUCTS.items()),
        "struct range { double lowest, highest; bool is_whole; };",
        "struct series { const char *name, *mend; double unset, lowest, highest; };",
        _array("struct range NUMBER_RANGES", map(_range, site_layout.NUMBERS.values())),
        _array("struct range CHARGE_RANGES", map(_range, site_layout.CHARGE.values())),
        f"static const struct range PEAK_RANGE = {_range(site_layout.PEAK)};",
        _array("double NUMBER_DEFAULTS", map(_number, defaults)),
        _array("size_t ARRAY_WIDTHS", widths),
        _array("struct series SERIES", map(_series, series.SERIES)),
    ]
    return "\n".join(lines) + "\n"


def example(forecast: Forecast, initial_soc: float, end: End, search: str, tol: float) -> str:
    table = series_table(forecast)
    arrays = {
        name: values
        for row, (name, values) in enumerate(zip(series.NAMES, table, strict=False))
        if row in (*range(series.BASIC), len(table) - 1) or (values != series.DEFAULTS[row]).any()
    }
    fields = {"steps": str(len(forecast))}
    if forecast.start is not None:
        fields["local_start_s"] = _number(local_start_s(forecast.start))
        if len(changes := clock_at(forecast.start, forecast.step_h).changes):
            fields["clock_change_count"], arrays["clock_changes_h"] = str(len(changes)), changes.ravel()
    request = {"soc": _number(initial_soc), "end": "IVQ_END_CYCLIC", "search": f"IVQ_SEARCH_{search.upper()}"}
    if isinstance(end, EndSoc):
        request |= {"end": "IVQ_END_SOC", "end_soc": _number(end.at_least)}
    elif isinstance(end, EndValue):
        request |= {"end": "IVQ_END_VALUE"} | {name: _number(value) for name, value in vars(end).items()}
    if tol != DEFAULT_TOL:
        request["tol"] = _number(tol)
    return Template(source("example.c.in")).substitute(
        arrays="\n".join(_array(f"double {name}", map(_number, values)) for name, values in arrays.items()),
        forecast=_assignments("forecast", fields | {name: name for name in arrays}),
        request=_assignments("request", request),
    )


def local_start_s(start: datetime) -> float:
    return (start.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()


def _count_numbers(nested: object) -> int:
    return sum(map(_count_numbers, nested)) if isinstance(nested, tuple) else 1


def _number(value: float) -> str:
    return repr(float(value)).replace("inf", "INFINITY").replace("nan", "NAN")


def _range(allowed: tuple[float, float]) -> str:
    return f"{{{_number(allowed[0])}, {_number(allowed[1])}, {int(isinstance(allowed[1], int))}}}"


def _series(given: series.Series) -> str:
    lowest, highest, mend = given.allowed
    numbers = math.nan if given.default is None else given.default, lowest, highest
    return f"{{{json.dumps(given.name)}, {json.dumps(mend)}, {', '.join(map(_number, numbers))}}}"


def _struct(name: str, fields: np.dtype) -> str:
    members = "".join(f"    {_C_TYPES[fields[field].kind]} {field};\n" for field in fields.names or ())
    return f'struct {name} {{\n{members}}};\n_Static_assert(sizeof(struct {name}) == {fields.itemsize}, "");'


def _array(declaration: str, items: Iterable[str]) -> str:
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > 100:
            lines.append("")
        lines[-1] += f" {item},"
    body = textwrap.indent("\n".join(lines), "   ")
    return f"static const {declaration}[] = {{\n{body}\n}};"


def _assignments(struct: str, fields: dict[str, str]) -> str:
    return "\n".join(f"    {struct}.{name} = {value};" for name, value in fields.items())
