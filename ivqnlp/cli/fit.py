"""`ivqnlp fit`: from cycler exports to a cell file, a table of errors and a picture."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivqnlp.cli.log_flags import COLUMN, LOG_FLAGS, flag, options_as_flags
from ivqnlp.errors import InputError

if TYPE_CHECKING:
    from ivqnlp.fitting.curves import Curve
    from ivqnlp.model.cell import Cell
    from ivqnlp.model.surface import VoltageSurface


def _points(text: str) -> list[list[float]]:
    try:
        return [[float(number) for number in point.split(":")] for point in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("give °C:share for each point, such as 0:0,10:1") from None


_READING: dict[str, dict[str, Any]] = {
    **LOG_FLAGS,
    "align": {"choices": ("auto", "full", "empty"), "default": "auto", "help": "the end that all runs reach"},
    "temperature_c": {"type": float, "nargs": "+", "metavar": "C", "help": "of all files, or of each"},
    "temperature_column": COLUMN,
}
_LIMITS = {
    "capacity_ah": "the charge from the emptiest point to the fullest",
    "min_voltage_v": "the lowest measured",
    "max_voltage_v": "the highest measured",
    "nominal_voltage_v": "the mean at rest",
    "max_charge_current_a": "the fastest measured",
    "max_discharge_current_a": "the fastest measured",
}
_DERATINGS = ("charge_derating", "discharge_derating")
_UNMEASURED_SHARE = 0.4  # of the other direction's current, as the limit of a direction with no curve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="exports of one cell: CSV, text, xlsx, MATLAB or ndax"
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="CELL.json", help="the picture goes beside it, as CELL.png"
    )
    parser.add_argument("--method", choices=("shaped", "paper"), default="shaped", help="default: shaped")
    parser.add_argument("--smoothing", type=float, help="default: 1 for shaped, 0.01 for paper")
    limits = parser.add_argument_group("the cell's limits")
    for name, default in _LIMITS.items():
        limits.add_argument(flag(name), type=float, metavar="X", help=f"default: {default}")
    for name in _DERATINGS:
        limits.add_argument(
            flag(name),
            type=_points,
            default=(),
            metavar="C:SHARE,...",
            help="the share of the current limit by temperature, such as 0:0,10:1",
        )
    reading = parser.add_argument_group("reading the files (by default, found from their content)")
    for name, settings in _READING.items():
        reading.add_argument(flag(name), **settings)


def run(args: argparse.Namespace) -> int:
    from ivqnlp.cli.fit_report import print_errors, print_margins
    from ivqnlp.fitting.temperatures import by_temperature
    from ivqnlp.fitting.voltage import fit_voltage
    from ivqnlp.io.atomic import atomic_path, check_output_folder
    from ivqnlp.io.cell_file import write_cell
    from ivqnlp.io.cycler.reader import read_curves
    from ivqnlp.plotting.fits import plot_fit

    if args.out.suffix.lower() != ".json":  # which also keeps `--out *.csv` from overwriting an export
        raise InputError(f"--out is {args.out}. Name a file that ends in .json.")
    picture = args.out.with_suffix(".png")
    check_output_folder(args.out.parent, args.out.name, picture.name)
    with options_as_flags([*_READING, *_LIMITS, *_DERATINGS]):
        curves = read_curves(args.files, **{name: getattr(args, name) for name in _READING})
        voltage = fit_voltage(curves, method=args.method, smoothing=args.smoothing)
        groups = by_temperature(curves)
        cell = _cell(voltage, groups, args)

    with atomic_path(picture) as temporary:
        plot_fit(cell, curves).savefig(temporary)
        write_cell(cell, args.out, source=f"Fitted to {', '.join(Path(name).name for name in args.files)}")
    for celsius, group in groups.items():
        print_errors(cell.at(celsius), group)
        print_margins(cell.at(celsius), group)
        print()
    print(f"Limits at {voltage.temperature_c:g} °C (check those not given against the datasheet):")
    for name in _LIMITS:
        print(f"  {flag(name):26}{getattr(cell, name):g}")
    if len(groups) > 1 and not cell.charge_derating:
        print("Charging is allowed in frost too. --charge-derating 0:0,10:1 forbids that.")
    print(f"\nWrote {args.out} and {picture}")
    return 0


def _cell(voltage: "VoltageSurface", groups: "dict[float, list[Curve]]", args: argparse.Namespace) -> "Cell":
    """The limits that were not given come from the runs nearest to the surface's own temperature."""
    import numpy as np

    from ivqnlp.fitting.curves import charge_span
    from ivqnlp.model.cell import Cell
    from ivqnlp.model.derived_surfaces import mean_ocv

    curves = groups[min(groups, key=lambda celsius: abs(celsius - voltage.temperature_c))]
    currents = [curve.current_a for curve in curves]
    unmeasured_a = _UNMEASURED_SHARE * max(map(abs, currents))
    fulls_ah = [charge_span(group)[1] for group in groups.values()]
    full_ah = float(np.interp(voltage.temperature_c, list(groups), fulls_ah))
    highest_v = max(np.median(c.tail.voltage_v) if c.tail else c.voltage_v.max() for c in curves)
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
    given = {name: getattr(args, name) for name in (*_LIMITS, *_DERATINGS) if getattr(args, name) is not None}
    rounded: dict[str, Any] = {name: float(f"{value:.4g}") for name, value in found.items()}
    return Cell(voltage, **rounded | given)
