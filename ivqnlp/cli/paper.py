"""`ivqnlp paper --out DIR`."""

import argparse
import csv
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.atomic import atomic_path, check_output_folder

if TYPE_CHECKING:
    from ivqnlp.fitting.curves import Curve
    from ivqnlp.studies.cases import Study

_TABLES = {
    "table4.csv": "Table 4: planned minus simulated charge at the end of the sine case",
    "table5.csv": "Table 5: size, iterations and time of the sine case",
    "smoothing.csv": "PV smoothing: each plan replayed at 1 s",
}
_FIGURES = [f"fig{number}.png" for number in range(2, 9)]
_MOST_HOURS = 72


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", required=True, help="write the tables and figures in this folder")
    add("--cell-data", metavar="DIR", help="the Leaf cell's 1C-, 2C- and 3C-*.csv, for Fig. 2")
    add("--irradiance", metavar="FILE", help="a day in W/m² for the PV case (default: a synthetic day)")
    add("--column", help="its column, by name or number from 1 (default: the first in W/m²)")
    add("--solver", choices=("ipopt", "riccati"), help="(default: Ipopt, as in the paper)")


def run(args: argparse.Namespace) -> int:
    folder = check_output_folder(args.out, *_TABLES, *_FIGURES)
    if args.column is not None and args.irradiance is None:
        raise InputError("--column names a column of --irradiance. Give that file too.")
    curves = None if args.cell_data is None else _leaf_curves(Path(args.cell_data))
    study, source = _smoothing_study(args.irradiance, args.column)

    from ivqnlp.plotting import paper_figures as figures
    from ivqnlp.studies import paper

    print("Solving the sine case and the PV smoothing case...", file=sys.stderr)
    sine, smoothing = paper.sine_trials(args.solver), paper.smoothing_trials(study, args.solver)
    tables = (paper.drift_table(sine), paper.statistics_table(sine), paper.smoothing_table(smoothing))
    site = sine["safe"][0].plan.site
    pictures = (
        figures.voltage_fits(curves) if curves else None,
        figures.converter_curves(site.converter),
        figures.efficiency_maps(site),
        figures.cycling(sine),
        figures.smoothing_output(smoothing, source),
        figures.smoothing_charge(smoothing, source),
        figures.smoothing_limits(smoothing, source),
    )
    written = list(_TABLES)
    for name, table in zip(_TABLES, tables, strict=True):
        with atomic_path(folder / name) as path, path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(table)
    for name, picture in zip(_FIGURES, pictures, strict=True):
        if picture:
            with atomic_path(folder / name) as path:
                picture.savefig(path)
            written.append(name)

    for heading, table in zip(_TABLES.values(), tables, strict=True):
        print(f"{heading}\n\n{paper.markdown(table)}\n")
    print(f"Table 5 was solved by {paper.solvers_used(sine)}.")
    print(f"Stand-ins: the converter is an SBS3.8-US-10. {source}.")
    if curves is None:
        print("Fig. 2 needs the measured curves: give --cell-data DIR.")
    print(f"Wrote {', '.join(written)} in {folder}")
    return 0


def _leaf_curves(folder: Path) -> "list[Curve]":
    from ivqnlp.io.cycler.reader import read_curves

    paths = sorted(folder.glob("[123]C-*.csv"))
    if not paths:
        raise InputError(
            f"--cell-data: {folder} has no 1C-, 2C- or 3C-*.csv. Name the folder of the Leaf cell's "
            "tests (doi:10.5281/zenodo.2580327); `ivqnlp fit` takes other cells."
        )
    return read_curves(paths)


def _smoothing_study(path: str | None, column: str | None) -> "tuple[Study, str]":
    """The case, and a phrase that says where its sunshine comes from."""
    from ivqnlp.io.series.reader import read_series
    from ivqnlp.model.forecast import Forecast
    from ivqnlp.studies.cases import PV_PLANT_KW, smoothing_case, synthetic_pv_kw

    plant = f"A {PV_PLANT_KW:g} kW PV plant"
    if path is None:
        return smoothing_case(synthetic_pv_kw(), 1 / 60), f"{plant} on a synthetic day"
    which, unit = _irradiance_column(path, column)
    pv_kw = read_series(path, which, unit=unit, peak_kw=PV_PLANT_KW)
    day = Forecast.from_frame(pv_kw.to_frame("pv_kw").assign(buy_price=0.0, sell_price=0.0))
    if day.step_h.sum() > _MOST_HOURS:
        raise InputError(f"{path} covers {day.step_h.sum():,.0f} h. Cut it to at most {_MOST_HOURS} h.")
    source = f"{plant} under {pv_kw.name or 'the irradiance'} of {Path(path).name}"
    return smoothing_case(day.pv_kw, day.step_h, day.start), source


def _irradiance_column(path: str, column: str | None) -> tuple[int | None, str]:
    """The column's number from 1, or None for the only one with numbers; and its unit."""
    from ivqnlp.io.series.exporters.known import read_series_table
    from ivqnlp.io.tables.units import parse_unit, unit_in_name

    table = read_series_table(path)
    units = {
        at: unit
        for at, unit in enumerate(map(unit_in_name, table.names))
        if unit and parse_unit(unit).is_irradiance
    }
    if column is not None:
        at = table.find(int(column) if column.isdecimal() else column)
        return at + 1, units.get(at, "W/m2")
    if units:
        return min(units) + 1, units[min(units)]
    warnings.warn(f"No column of {path} states a unit of irradiance. Took it as W/m².", DataWarning, 2)
    return None, "W/m2"
