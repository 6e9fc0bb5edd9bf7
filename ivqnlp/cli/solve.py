"""`ivqnlp solve CASE.toml --out DIR`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ivqnlp.cli.trust import add_trust_flag
from ivqnlp.errors import InputError
from ivqnlp.io.atomic import atomic_path, check_output_folder

if TYPE_CHECKING:
    from ivqnlp.planning.plan import Plan
    from ivqnlp.simulation.replay import Replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.toml", help="the site, its forecast and the options")
    parser.add_argument("--out", metavar="DIR", help="write schedule.csv and schedule.png in this folder")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_trust_flag(parser)


def run(args: argparse.Namespace) -> int:
    folder = None if args.out is None else check_output_folder(args.out, "schedule.csv", "schedule.png")

    from ivqnlp.cli import summary
    from ivqnlp.io.case.reader import read_case
    from ivqnlp.planning.solving import solve
    from ivqnlp.simulation.simulator import simulate

    with summary.kept_warnings() as warned:
        case = read_case(args.case, trust_ipopt_options=args.trust_ipopt_options)
        try:
            plan = solve(case.site, case.forecast, initial_soc=case.initial_soc, end=case.end, **case.options)
        except InputError as error:
            raise InputError(f"{args.case}: {error}") from None
        replay = simulate(plan, step_s=summary.replay_step_s(case.forecast))
        planned, replayed = summary.plan_facts(plan), summary.replay_facts(replay, replay.drift_ah)
        if not args.json:  # now, so that it need not wait for matplotlib
            method = "PE model" if plan.model == "pe" else f"IVQ model, {plan.scheme} scheme"
            solved = f"{plan.status.value} by {plan.stats.solver} in {plan.stats.iterations} iterations"
            summary.print_rows(
                [
                    summary.horizon_row(case.forecast),
                    summary.pack_row(case.site),
                    ("Plan", f"{solved}; {method}"),
                    ("Bill", f"{summary.money(plan.cost)} (objective {summary.money(plan.objective)})"),
                    *summary.energy_rows(planned),
                    summary.replay_row(replayed),
                    *summary.limit_rows(replay),
                    *(("Note", note) for note in plan.notes),
                ]
            )
        files = [] if folder is None else _write(folder, plan, replay)

    if args.json:
        rest = {"replay": replayed, "warnings": warned, "files": files}
        summary.print_json(
            summary.horizon_facts(case.forecast) | summary.pack_facts(case.site) | planned | rest
        )
    else:
        wrote = ", ".join(files) or "nothing; add --out DIR for the schedule and its plot"
        summary.print_rows([("Wrote", wrote)])
    return 0


def _write(folder: Path, plan: "Plan", replay: "Replay") -> list[str]:
    from ivqnlp.io.results.schedule import write_schedule
    from ivqnlp.plotting.plans import plot_plan

    table, picture = folder / "schedule.csv", folder / "schedule.png"
    # The schedule lands while the plot waits, so that an interruption leaves no pair that disagrees.
    with atomic_path(picture) as temporary:
        plot_plan(plan, replay).savefig(temporary)
        write_schedule(plan, table)
    return [str(table), str(picture)]
