"""`ivqnlp fit`: from cycler exports to a cell file, a table of errors and a picture."""

import argparse
import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivqnlp.errors import InputError

if TYPE_CHECKING:
    from ivqnlp.fitting.curves import Curve
    from ivqnlp.model.cell import Cell
    from ivqnlp.model.surface import VoltageSurface


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


_COLUMN = {"type": _column, "metavar": "COLUMN", "help": "a name, or a number from 1"}
_READING: dict[str, dict[str, Any]] = {
    "time_column": _COLUMN,
    "current_column": _COLUMN,
    "voltage_column": _COLUMN,
    "time_unit": {"choices": ("ms", "s", "min", "h", "d")},
    "current_unit": {"choices": ("A", "mA", "uA")},
    "voltage_unit": {"choices": ("V", "mV")},
    "discharge_sign": {"choices": ("positive", "negative"), "help": "of a discharge current in the files"},
    "align": {"choices": ("auto", "full", "empty"), "default": "auto", "help": "the end that all runs reach"},
    "encoding": {"help": "such as cp1250"},
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ','"},
    "sheet": {"help": "of an xlsx workbook"},
}
_LIMITS = {
    "capacity_ah": "the charge from the emptiest point to the fullest",
    "min_voltage_v": "the lowest measured",
    "max_voltage_v": "the highest measured",
    "nominal_voltage_v": "the mean at rest",
    "max_charge_current_a": "the fastest measured",
    "max_discharge_current_a": "the fastest measured",
}
_UNMEASURED_SHARE = 0.4  # of the other direction's current, as the limit of a direction with no curve
# Whole words only, so that a file's name stays as it is; plain words only where they name an option.
_OPTION = re.compile(
    rf"(?<![^ (])({'|'.join(name for name in [*_READING, *_LIMITS] if '_' in name)}|align)(?=[ ,)]|\.(?: |$))"
    r"|(?<=Set )(decimal|sheet)\b"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="exports of one cell: CSV, text or xlsx")
    parser.add_argument(
        "--out", required=True, type=Path, metavar="CELL.json", help="the picture goes beside it, as CELL.png"
    )
    parser.add_argument("--method", choices=("shaped", "paper"), default="shaped", help="default: shaped")
    parser.add_argument("--smoothing", type=float, help="default: 1 for shaped, 0.01 for paper")
    limits = parser.add_argument_group("the cell's limits")
    for name, default in _LIMITS.items():
        limits.add_argument(_flag(name), type=float, metavar="X", help=f"default: {default}")
    reading = parser.add_argument_group("reading the files (by default, found from their content)")
    for name, settings in _READING.items():
        reading.add_argument(_flag(name), **settings)


def run(args: argparse.Namespace) -> int:
    from ivqnlp.fitting.voltage import fit_voltage
    from ivqnlp.io.atomic import atomic_path, check_output_folder
    from ivqnlp.io.cell_file import write_cell
    from ivqnlp.io.cycler.reader import read_curves
    from ivqnlp.plotting.fits import plot_fit

    if args.out.suffix.lower() != ".json":  # which also keeps `--out *.csv` from overwriting an export
        raise InputError(f"--out is {args.out}. Name a file that ends in .json.")
    picture = args.out.with_suffix(".png")
    check_output_folder(args.out.parent, args.out.name, picture.name)
    with _options_as_flags():
        curves = read_curves(args.files, **{name: getattr(args, name) for name in _READING})
        cell = _cell(fit_voltage(curves, method=args.method, smoothing=args.smoothing), curves, args)

    with atomic_path(picture) as temporary:
        plot_fit(cell, curves).savefig(temporary)
        write_cell(cell, args.out, source=f"Fitted to {', '.join(Path(name).name for name in args.files)}")
    _print_errors(cell, curves)
    print("\nLimits (check those not given against the datasheet):")
    for name in _LIMITS:
        print(f"  {_flag(name):26}{getattr(cell, name):g}")
    print(f"\nWrote {args.out} and {picture}")
    return 0


def _cell(voltage: "VoltageSurface", curves: "list[Curve]", args: argparse.Namespace) -> "Cell":
    from ivqnlp.fitting.voltage import charge_span
    from ivqnlp.model.cell import Cell
    from ivqnlp.model.derived_surfaces import mean_ocv

    currents = [curve.current_a for curve in curves]
    unmeasured_a = _UNMEASURED_SHARE * max(map(abs, currents))
    full_ah = charge_span(curves)[1]
    highest_v = max(curve.voltage_v.max() for curve in curves)
    if min(currents) >= 0.0:  # discharges never reach the voltage of a full cell at rest
        highest_v = voltage(full_ah, 0.0)
    found = {
        "capacity_ah": full_ah,
        "min_voltage_v": min(curve.voltage_v.min() for curve in curves),
        "max_voltage_v": highest_v,
        "nominal_voltage_v": mean_ocv(voltage, full_ah),
        "max_charge_current_a": -min(currents) if min(currents) < 0.0 else unmeasured_a,
        "max_discharge_current_a": max(currents) if max(currents) > 0.0 else unmeasured_a,
    }
    given = {name: getattr(args, name) for name in _LIMITS if getattr(args, name) is not None}
    return Cell(voltage, **{name: float(f"{value:.4g}") for name, value in found.items()} | given)


def _print_errors(cell: "Cell", curves: "list[Curve]") -> None:
    from ivqnlp.fitting.voltage import rms_error_v

    def errors(chosen: "list[Curve]") -> str:
        spans = cell.capacity_ah * 0.05, cell.capacity_ah * 0.95
        inner, whole = (rms_error_v(cell.voltage, chosen, *span) for span in (spans, (0.0, cell.capacity_ah)))
        return f"{1000 * inner:9.1f}{1000 * whole:9.1f}".replace("nan", "  -")

    print(f"{'RMS error, mV':>48}")
    print("Current, A  From, Ah    To, Ah   5-95 %  0-100 %  Curve (discharge is positive)")
    for curve in sorted(curves, key=lambda curve: float(f"{curve.current_a:.3g}")):
        first, last = curve.charge_ah[[0, -1]]
        print(f"{curve.current_a:10.4g}{first:10.4g}{last:10.4g}{errors([curve])}  {Path(curve.label).name}")
    print(f"{'All':>30}{errors(curves)}")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@contextlib.contextmanager
def _options_as_flags() -> Iterator[None]:
    """The library's messages name its keywords, where this user needs the flags."""

    def reworded(message: object) -> str:
        return _OPTION.sub(lambda option: _flag(option[0]), str(message))

    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(reworded(error)) from None
    finally:
        for note in caught:
            warnings.warn(reworded(note.message), note.category, stacklevel=1)
