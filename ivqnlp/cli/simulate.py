"""`ivqnlp simulate CASE.toml SCHEDULE.csv`."""

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivqnlp.cli.trust import add_trust_flag
from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.atomic import atomic_path, check_output_folder

if TYPE_CHECKING:
    from ivqnlp.io.case.reader import Case
    from ivqnlp.io.results.power_schedule import PowerSchedule
    from ivqnlp.simulation.replay import Replay

_OUTPUTS = ("replay.csv", "replay.png")
_SAME_SOC = 1e-4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.toml", help="the site, with the prices, load and PV")
    parser.add_argument("schedule", metavar="SCHEDULE.csv", help="from `ivqnlp solve`, or any table of power")
    parser.add_argument("--out", metavar="DIR", help="write replay.csv and replay.png in this folder")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_trust_flag(parser)
    parser.add_argument(
        "--enforce-limits", action="store_true", help="cut power at the limits, as a BMS does"
    )
    parser.add_argument("--initial-soc", type=float, metavar="SOC", help="a fraction; by default the case's")
    parser.add_argument("--step-s", type=float, metavar="S", help="the simulator's step (default: 1)")

    power = parser.add_argument_group("another tool's schedule").add_argument
    power("--column", type=_column, help="the power's column: its name, or its number from 1")
    power("--charge-column", type=_column, metavar="COLUMN", help="where charging has a column of its own")
    power("--unit", help="W, kW, MW, or Wh, kWh, MWh per interval (default: the header's, else kW)")
    power("--positive", choices=("discharge", "charge"), default="discharge", help="(default: discharge)")
    power("--side", choices=("dc", "ac"), help="at the battery (the default) or at the converter's AC side")

    reading = parser.add_argument_group("reading its file, as for read_series").add_argument
    reading("--timezone", metavar="ZONE", help="of times with no offset (default: the case's)")
    reading("--stamps", choices=("start", "end"), help="which end of its interval a time marks")
    reading("--day-first", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    reading("--time-column", type=_column, metavar="COLUMN", help="the column of times, or 'false' for none")
    reading("--fill", choices=("hold", "linear", "zero"), help="how to fill gaps")
    for option in ("sheet", "encoding", "separator", "decimal"):
        reading(f"--{option}", help="found from the content unless given")


def run(args: argparse.Namespace) -> int:
    folder = None if args.out is None else check_output_folder(args.out, *_OUTPUTS)
    if folder and Path(args.schedule).resolve() == (folder / _OUTPUTS[0]).resolve():
        raise InputError(f"The result would overwrite {args.schedule}. Give another --out.")
    if args.charge_column is not None and (args.column is None or args.positive == "charge"):
        raise InputError("--charge-column needs the discharge as --column, and no --positive.")

    from ivqnlp.cli import summary
    from ivqnlp.io.case.reader import read_case

    with summary.kept_warnings() as warned:
        case = read_case(args.case, trust_ipopt_options=args.trust_ipopt_options)
        schedule = _read(args, case)
        replay = _replay(args, case, schedule)
        files = [] if folder is None else _write(folder, replay)

    capacity_ah, planned = replay.site.battery.cell.capacity_ah, schedule.planned_soc
    facts = summary.replay_facts(replay, planned and planned[1] * capacity_ah - float(replay.charge_ah[-1]))
    if args.json:
        rest = {"status": "replayed", "replay": facts, "warnings": warned, "files": files}
        summary.print_json(summary.horizon_facts(replay.forecast) | summary.pack_facts(replay.site) | rest)
        return 0
    place = "AC power at the converter" if schedule.is_ac else "DC power at the battery"
    summary.print_rows(
        [
            summary.horizon_row(replay.forecast),
            summary.pack_row(replay.site),
            ("Schedule", f"{schedule.column}, as {place} with {args.positive} positive"),
            *summary.energy_rows(facts),
            summary.replay_row(facts),
            *summary.limit_rows(replay),
            *([("Wrote", ", ".join(files))] if files else []),
        ]
    )
    return 0


def _column(text: str) -> str | int | bool:
    return int(text) if text.isdecimal() else text != "false" and text


def _read(args: argparse.Namespace, case: "Case") -> "PowerSchedule":
    from ivqnlp.io.results.power_schedule import read_power_schedule

    def given(*names: str) -> dict[str, Any]:
        return {name: getattr(args, name) for name in names if getattr(args, name) is not None}

    return read_power_schedule(
        args.schedule,
        case.forecast if case.actual is None else case.actual,
        table_options=given("sheet", "encoding", "separator", "decimal"),
        time_options=given("timezone", "stamps", "day_first", "time_column"),
        **given("column", "charge_column", "side", "unit", "fill"),
    )


def _replay(args: argparse.Namespace, case: "Case", schedule: "PowerSchedule") -> "Replay":
    import numpy as np

    from ivqnlp.cli.summary import replay_step_s
    from ivqnlp.simulation.simulator import simulate_schedule

    forecast, curtailed, unserved = schedule.forecast, schedule.curtailed_kw, schedule.unserved_kw
    if case.actual is not None:  # no more can be turned down than there turns out to be
        curtailed = np.minimum(curtailed, forecast.pv_kw)
        unserved = np.minimum(unserved, np.maximum(forecast.load_kw, 0.0))
    power = -schedule.power_kw if args.positive == "charge" else schedule.power_kw
    return simulate_schedule(
        case.plant or case.site,
        forecast,
        initial_soc=_initial_soc(case, schedule) if args.initial_soc is None else args.initial_soc,
        battery_kw=None if schedule.is_ac else power,
        converter_kw=power if schedule.is_ac else None,
        curtailed_kw=curtailed,
        unserved_kw=unserved,
        step_s=replay_step_s(forecast) if args.step_s is None else args.step_s,
        enforce_limits=args.enforce_limits,
    )


def _initial_soc(case: "Case", schedule: "PowerSchedule") -> float:
    planned = schedule.planned_soc and schedule.planned_soc[0]
    if schedule.starts_late and planned is not None:
        return min(max(planned, 0.0), 1.0)
    if schedule.starts_late:
        doubt = "the schedule starts later than the case"
    elif planned is not None and abs(planned - case.initial_soc) > _SAME_SOC:
        doubt = f"the schedule was planned from an SOC of {planned:g}"
    else:
        return case.initial_soc
    message = f"{doubt}. Replayed it from the case's {case.initial_soc:g}; --initial-soc sets another."
    warnings.warn(message, DataWarning, 2)
    return case.initial_soc


def _write(folder: Path, replay: "Replay") -> list[str]:
    from ivqnlp.io.results.frames import replay_frame
    from ivqnlp.io.results.schedule import write_frame

    table, picture = (folder / name for name in _OUTPUTS)
    with atomic_path(picture) as new_picture, atomic_path(table) as new_table:
        replay.plot().savefig(new_picture)
        write_frame(replay_frame(replay), new_table)
    return [str(table), str(picture)]
