"""`ivqnlp backtest CASE.toml`."""

import argparse
import dataclasses
import sys
import time
from collections import Counter
from typing import TYPE_CHECKING, Any

from ivqnlp.cli.trust import add_trust_flag
from ivqnlp.io.atomic import atomic_path, check_output_folder

if TYPE_CHECKING:
    from ivqnlp.backtesting.result import Backtest

_OUTPUTS = ("backtest.csv", "backtest.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.toml", help="the site and a long series")
    parser.add_argument("--out", metavar="DIR", help="write backtest.csv and backtest.png in this folder")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument(
        "--follow-load", action="store_true", help="answer the actual load and PV between plans"
    )
    add_trust_flag(parser)


def run(args: argparse.Namespace) -> int:
    folder = None if args.out is None else check_output_folder(args.out, *_OUTPUTS)

    from ivqnlp.backtesting.loop import backtest
    from ivqnlp.cli import summary
    from ivqnlp.io.case.reader import read_case
    from ivqnlp.io.results.schedule import write_frame

    files = []
    with summary.kept_warnings() as warned:
        case = read_case(args.case, trust_ipopt_options=args.trust_ipopt_options)
        own: dict[str, Any] = case.backtest | ({"follow_load": True} if args.follow_load else {})
        result = backtest(
            case.site,
            case.forecast,
            initial_soc=case.initial_soc,
            actual=case.actual,
            plant=case.plant,
            end=case.end,
            progress=_ProgressBar(),
            **own,
            **case.options,
        )
        if folder is not None:
            table, picture = (folder / name for name in _OUTPUTS)
            with atomic_path(picture) as new_picture, atomic_path(table) as new_table:
                result.plot().savefig(new_picture)
                write_frame(result.to_frame(), new_table)
            files = [str(table), str(picture)]

    facts = _facts(result, summary.MOST_VIOLATIONS)
    if args.json:
        rest = {"status": "backtested", "backtest": facts, "warnings": warned, "files": files}
        summary.print_json(summary.horizon_facts(result.actual) | rest)
    else:
        written = [("Wrote", ", ".join(files))] if files else []
        summary.print_rows(
            [("Period", summary.horizon_row(result.actual)[1]), *_rows(result, facts), *written]
        )
    return 0


class _ProgressBar:
    """On stderr: redrawn in place on a terminal, and a line for each tenth in a log."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._began = 0.0
        self._shown = 0

    def __call__(self, done: int, total: int) -> None:
        self._began = self._began or time.monotonic()
        mark = done * (100 if self._live else 10) // total
        if mark > self._shown:
            self._shown = mark
            left_s = (time.monotonic() - self._began) * (total - done) / done
            bar = f"[{'#' * (30 * done // total):-<30}] {done:,} of {total:,} steps, {left_s:.0f} s left"
            ending = "  \r" if self._live and done < total else "  \n"
            print(bar, end=ending, file=sys.stderr, flush=True)


def _facts(result: "Backtest", most_violations: int) -> dict[str, Any]:
    import numpy as np

    hours = result.actual.step_h
    median, slow, slowest = np.quantile(result.solve_s, [0.5, 0.99, 1.0])
    return {
        "cost": result.cost,
        "no_battery_cost": result.no_battery_cost,
        "plain_inverter_cost": result.plain_inverter_cost,
        "perfect_foresight_cost": result.perfect_foresight_cost,
        "captured": result.captured,
        "cycles": result.cycles,
        "initial_soc": result.soc[0],
        "end_soc": result.soc[-1],
        "undelivered_kwh": result.undelivered_kwh,
        "unserved_kwh": hours @ result.unserved_kw,
        "statuses": dict(Counter(status.value for status in result.statuses)),
        "solve_s": {"median": median, "p99": slow, "max": slowest},
        "violation_count": len(result.violations),
        "violations": [dataclasses.asdict(violation) for violation in result.violations[:most_violations]],
    }


def _rows(result: "Backtest", facts: dict[str, Any]) -> list[tuple[str, str]]:
    from ivqnlp.cli.summary import limit_rows, money

    perfect = result.perfect_foresight
    foresight = (
        f"{money(perfect.cost)} with perfect foresight" if perfect.ok else "no plan with perfect foresight"
    )
    others = f"{money(result.no_battery_cost)} without a battery"
    others += f"; {money(result.plain_inverter_cost)} with a plain inverter"
    rows = [("Bill", f"{money(result.cost)}; {others}; {foresight}")]
    if not perfect.ok:
        rows += [("Note", f"With perfect foresight: {note}") for note in perfect.notes]
    if abs(result.captured) < float("inf"):
        rows.append(("Captured", f"{100 * result.captured:.1f} % of the possible saving, net of wear"))
    battery = f"{result.cycles:,.1f} cycles; SOC {100 * result.soc[0]:.1f} % to {100 * result.soc[-1]:.1f} %"
    rows.append(("Battery", f"{battery}; {result.undelivered_kwh:,.2f} kWh requested and not delivered"))
    if facts["unserved_kwh"] > 0.005:
        rows.append(("Missed", f"{facts['unserved_kwh']:,.2f} kWh of load unserved"))
    statuses = ", ".join(f"{count:,} {status}" for status, count in facts["statuses"].items())
    times = ", ".join(f"{name} {1000 * seconds:.3g} ms" for name, seconds in facts["solve_s"].items())
    return [*rows, ("Solves", f"{statuses}; {times}"), *limit_rows(result)]  # type: ignore[arg-type]
