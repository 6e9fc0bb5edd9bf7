"""The runs behind the results of Aaslid et al. (doi:10.1016/j.est.2020.101979), and their tables."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ivqnlp.planning.plan import Plan
from ivqnlp.planning.solving import solve
from ivqnlp.simulation.replay import Replay
from ivqnlp.simulation.simulator import simulate
from ivqnlp.studies.cases import Study, sine_case

STEPS_MIN = (30, 10, 1)
SCHEMES = ("forward", "trapezoidal", "backward", "safe")
SMOOTHING_MODELS = {
    "PE": {"model": "pe"},
    "IVQ, trapezoidal": {"scheme": "trapezoidal"},
    "IVQ, safe": {"scheme": "safe"},
}

# Tables 4 and 5 as published, for each of STEPS_MIN
PUBLISHED_DRIFT_AH = {
    "forward": (24.13, 3.856, 0.1222),
    "trapezoidal": (-1.172, -0.1670, -0.003733),
    "backward": (-2.950, -1.125, -0.1215),
}
_PUBLISHED_VARIABLES = (1024, 3040, 30256)
_PUBLISHED_CONSTRAINTS = (733 + 74, 2173 + 218, 21613 + 2162)  # equalities and inequalities
_PUBLISHED_ITERATIONS = {"forward": (119, 132, 44), "trapezoidal": (46, 39, 50), "backward": (49, 38, 39)}
_PUBLISHED_SECONDS = {
    "forward": (2.9, 6.1, 16.5),
    "trapezoidal": (1.6, 2.0, 20.0),
    "backward": (2.0, 2.1, 15.3),
}


class Trial(NamedTuple):
    plan: Plan
    replay: Replay


Table = list[list[str]]  # the first row is the header
SineTrials = dict[str, list[Trial]]  # by scheme, for each of STEPS_MIN


def trial(study: Study, rule: str, **options: Any) -> Trial:
    plan = solve(study.site, study.forecast, initial_soc=study.initial_soc, end=study.end, **options)
    return Trial(plan, simulate(plan, rule=rule))


def sine_trials(solver: str | None = None) -> SineTrials:
    """Section 4.3, replayed by the paper's forward Euler."""
    studies = [sine_case(step_min) for step_min in STEPS_MIN]
    trials = {}
    for scheme in SCHEMES:
        trial(studies[0], "forward", scheme=scheme, solver=solver)  # so that no time counts loading code
        trials[scheme] = [trial(study, "forward", scheme=scheme, solver=solver) for study in studies]
    return trials


def smoothing_trials(study: Study, solver: str | None = None) -> dict[str, Trial]:
    """Section 4.4."""
    return {
        name: trial(study, "trapezoidal", solver=solver, **options)
        for name, options in SMOOTHING_MODELS.items()
    }


def drift_table(trials: SineTrials) -> Table:
    """Table 4, and the same by the second-order replay, which has next to no error of its own."""
    table = [["Scheme", "Step, min", "Paper, Ah", "Here, Ah", "Second-order replay, Ah", "Lowest charge, Ah"]]
    for scheme, runs in trials.items():
        published = _numbers(PUBLISHED_DRIFT_AH.get(scheme), ".4g")
        for step_min, paper, (plan, replay) in zip(STEPS_MIN, published, runs, strict=True):
            drifts = [f"{drift_ah:z.4f}" for drift_ah in (replay.drift_ah, simulate(plan).drift_ah)]
            table.append([scheme, str(step_min), paper, *drifts, f"{replay.charge_ah.min():z.2f}"])
    return table


def statistics_table(trials: SineTrials) -> Table:
    """Table 5."""
    table = [["Quantity", *(f"{step} min, {who}" for step in STEPS_MIN for who in ("paper", "here"))]]

    def add(label: str, published: Sequence[float] | None, here: Iterable[float], form: str) -> None:
        pairs = zip(_numbers(published, form), _numbers(here, form), strict=True)
        table.append([label, *(text for pair in pairs for text in pair)])

    stats = {scheme: [run.plan.stats for run in runs] for scheme, runs in trials.items()}
    add("Variables, trapezoidal", _PUBLISHED_VARIABLES, (s.variables for s in stats["trapezoidal"]), "d")
    add(
        "Constraints, trapezoidal", _PUBLISHED_CONSTRAINTS, (s.constraints for s in stats["trapezoidal"]), "d"
    )
    for scheme, each in stats.items():
        add(f"Iterations, {scheme}", _PUBLISHED_ITERATIONS.get(scheme), (s.iterations for s in each), "d")
    for scheme, each in stats.items():
        add(f"Seconds, {scheme}", _PUBLISHED_SECONDS.get(scheme), (s.seconds["total"] for s in each), ".3g")
    return table


def smoothing_table(trials: dict[str, Trial]) -> Table:
    """What Figs. 7 and 8 show, in numbers."""
    table = [
        ["Model", "Planned income", "Drift, Ah", "Charge, Ah", "Voltage, V", "Current, A", "Limits broken"]
    ]
    for name, (plan, replay) in trials.items():
        lowest_a = min(replay.current_a.min(), replay.start_current_a.min())
        table.append(
            [
                name,
                f"{-plan.cost:.0f}",
                f"{replay.drift_ah:z.4f}",
                f"{replay.charge_ah.min():z.2f} to {replay.charge_ah.max():.2f}",
                f"{replay.voltage_v.min():.3f} to {replay.voltage_v.max():.3f}",
                f"{lowest_a:.1f} to {replay.current_a.max():.1f}",
                ", ".join(sorted({violation.limit for violation in replay.violations})) or "none",
            ]
        )
    return table


def solvers_used(trials: SineTrials) -> str:
    """Who solved how many of the runs, since one solver may hand a run to another."""
    stats = (run.plan.stats for runs in trials.values() for run in runs)
    counts = Counter(s.solver + (f" with {s.linear_solver}" if s.linear_solver else "") for s in stats)
    return "; ".join(f"{name}, {count} of {counts.total()} runs" for name, count in counts.most_common())


def markdown(table: Table) -> str:
    """A Markdown table that lines up in a terminal too."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = [table[0], ["-" * width for width in widths], *table[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _numbers(values: Iterable[float] | None, form: str) -> list[str]:
    return [""] * len(STEPS_MIN) if values is None else [format(value, form) for value in values]
