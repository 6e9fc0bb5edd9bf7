"""`ivqnlp ageing CELL LOG...`."""

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from ivqnlp.cli.log_flags import LOG_FLAGS, flag, options_as_flags
from ivqnlp.cli.trust import add_trust_flag
from ivqnlp.errors import InputError
from ivqnlp.io.atomic import atomic_path, check_output_folder

if TYPE_CHECKING:
    from ivqnlp.model.battery import Battery
    from ivqnlp.model.cell import Cell

_PICTURE = "ageing.png"
_FACTS = ("capacity_factor", "capacity_uncertainty", "resistance_factor", "resistance_uncertainty")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help="a name from the catalogue, a cell file, or a case file for its pack")
    add("logs", metavar="LOG", nargs="+", help="time, current and voltage of the cell or the pack")
    add(
        "--series",
        type=int,
        metavar="N",
        help="cells in series in the logged pack (default: the case's, or 1)",
    )
    add("--parallel", type=int, metavar="N", help="and in parallel")
    add(
        "--temperature-c",
        type=float,
        metavar="C",
        help="of the cell during the log (default: the cell's own)",
    )
    add("--out", metavar="DIR", help=f"write {_PICTURE} in this folder")
    add("--json", action="store_true", help="print the summary as JSON")
    add_trust_flag(parser)
    reading = parser.add_argument_group("reading the logs (by default, found from their content)")
    for name, settings in LOG_FLAGS.items():
        reading.add_argument(flag(name), **settings)


def run(args: argparse.Namespace) -> int:
    folder = None if args.out is None else check_output_folder(args.out, _PICTURE)

    from ivqnlp.cli import summary
    from ivqnlp.fitting.ageing import in_words
    from ivqnlp.io.ageing import fit_ageing

    files = []
    with summary.kept_warnings() as warned:
        cell = _cell(args) if args.temperature_c is None else _at(_cell(args), args.temperature_c)
        with options_as_flags(LOG_FLAGS):
            options = {name: getattr(args, name) for name in ("series", "parallel", *LOG_FLAGS)}
            ageing = fit_ageing(cell, args.logs, **options)
        if folder is not None:
            with atomic_path(folder / _PICTURE) as temporary:
                ageing.plot().savefig(temporary)
            files.append(str(folder / _PICTURE))

    if args.json:
        facts = {name: getattr(ageing, name) for name in (*_FACTS, "rms_error_v", "notes")}
        status = "undetermined" if None in facts.values() else "fitted"
        summary.print_json(
            {"version": summary.VERSION, "status": status, **facts, "warnings": warned, "files": files}
        )
        return 0
    summary.print_rows(
        [
            *in_words(ageing),
            ("Error", f"{1000 * ageing.rms_error_v:.1f} mV RMS for one cell"),
            *(("Note", note) for note in ageing.notes),
            ("Wrote", ", ".join(files) or "nothing; add --out DIR for the picture"),
        ]
    )
    return 0


def _at(given: "Cell | Battery", temperature_c: float) -> "Cell | Battery":
    from ivqnlp.model.battery import Battery

    if isinstance(given, Battery):
        return dataclasses.replace(given, cell=given.cell.at(temperature_c))
    return given.at(temperature_c)


def _cell(args: argparse.Namespace) -> "Cell | Battery":
    from ivqnlp.io.case.reader import read_case
    from ivqnlp.io.cell_file import read_cell
    from ivqnlp.model.catalogue import cells

    if args.cell in cells.__all__:
        return getattr(cells, args.cell)()
    suffix = Path(args.cell).suffix.lower()
    if suffix == ".toml":
        return read_case(args.cell, trust_ipopt_options=args.trust_ipopt_options).site.battery
    if suffix == ".json":
        return read_cell(args.cell)
    raise InputError(
        f"CELL is {args.cell!r}. Give a cell file (.json), a case file (.toml) or one of "
        f"{', '.join(cells.__all__)}, and then the logs."
    )
