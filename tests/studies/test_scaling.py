import math
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ivqnlp as iv
from ivqnlp.cli.main import main
from ivqnlp.studies import memory, scaling
from ivqnlp.studies.cases import sine_case
from tests.marks import needs_ipopt_3_14

pytest.importorskip("cyipopt")
HOME = Path(__file__).parents[2] / "data" / "home.toml"


@needs_ipopt_3_14
def test_each_run_has_the_facts_of_its_solve():
    shown = []
    profile = iv.scaling_profile(
        step_min=[30, 60],
        schemes="trapezoidal",
        solvers=["riccati", "auto", "mumps"],
        progress=lambda *news: shown.append(news),
    )
    assert shown == [(done, 12, run) for done, run in enumerate(profile.runs, 1)]
    assert [(run.model, run.scheme, run.steps) for run in profile.runs[5:7]] == [
        ("ivq", "trapezoidal", 73),
        ("pe", "", 37),
    ]

    site, forecast, soc, end = sine_case(30)
    plan = iv.solve(site, forecast, initial_soc=soc, end=end, scheme="trapezoidal", linear_solver="mumps")
    for run in profile.runs[1:6:2]:
        assert run.objective == pytest.approx(plan.objective, rel=1e-5)
        assert run.drift_ah == pytest.approx(iv.simulate(plan).drift_ah, abs=1e-3)
        assert run.nonzeros == plan.stats.nonzeros
    mumps = profile.runs[5]
    assert (mumps.variables, mumps.iterations) == (plan.stats.variables, plan.stats.iterations)
    assert mumps.solved_by == "ipopt with mumps"
    phases = mumps.assembly_s, mumps.callbacks_s, mumps.linear_solver_s, mumps.other_s
    assert min(phases) > 0.0
    assert sum(phases) == pytest.approx(mumps.total_s)
    assert mumps.compile_s == 0.0


def test_the_exponent_is_the_slope_over_solved_runs():
    def run(solver, steps, status="solved"):
        seconds = 1e-4 * steps**1.5 if status == "solved" else 1e6
        return iv.ScalingRun(
            model="pe", scheme="", solver=solver, step_min=1, steps=steps, status=status, total_s=seconds
        )

    runs = run("mumps", 10), run("mumps", 300), run("mumps", 900, "time_limit"), run("banded", 10)
    exponents = iv.ScalingProfile(runs).exponents
    assert exponents["pe", "", "mumps"] == pytest.approx(1.5)
    assert math.isnan(exponents["pe", "", "banded"])


def test_failed_runs_are_recorded_and_the_rest_go_on(monkeypatch):
    def short_of_memory(site, forecast, **options):
        if len(forecast) == 73:
            raise MemoryError
        return iv.solve(site, forecast, **options)

    monkeypatch.setattr(scaling, "solve", short_of_memory)
    runs = iv.scaling_profile(step_min=[30, 60, 1e-4], models="pe", solvers=["wsmp", "auto"]).runs
    assert [run.ok for run in runs] == [False, False, False, True, False, False]
    assert "'wsmp' is not available" in runs[0].error
    assert (runs[4].steps, runs[4].error) == (73, "MemoryError()")
    assert "Use longer steps" in runs[5].error
    late = iv.scaling_profile(step_min=60, models="pe", solvers="auto", time_limit_s=1e-9).runs[0]
    assert late.status == "time_limit"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step_min": [10, 0]}, r"step_min\[1\] is 0"),
        ({"schemes": []}, "schemes is empty"),
        ({"solvers": ["lu"]}, r"solvers\[0\] is 'lu'"),
        ({"model": "pe"}, "Did you mean 'models'"),
        ({"case": "absent.toml"}, "absent.toml"),
        ({"case": 3}, "path of a case file"),
    ],
)
def test_bad_input_fails_before_any_run(options, message):
    with pytest.raises(iv.InputError, match=message):
        iv.scaling_profile(**options)


@pytest.mark.parametrize("measure", [memory.peak_bytes, memory._sampled])
def test_memory_that_is_freed_again_is_seen(measure):
    def work():
        block = np.ones(10_000_000)
        time.sleep(0.1)
        return block.sum()

    peak, result = measure(work)
    if math.isnan(peak):
        pytest.skip("needs psutil")
    assert result == 1e7
    assert peak == pytest.approx(80e6, rel=0.1)


def test_the_command_profiles_a_case_file(tmp_path, capsys):
    swept = ["--step-min", "60", "30", "--models", "ivq", "--schemes", "safe", "--solvers", "auto", "wsmp"]
    assert main(["scaling", str(HOME), "--out", str(tmp_path), *swept]) == 0
    table = pd.read_csv(tmp_path / "scaling.csv")
    assert list(table.status) == ["solved", "solved", "error", "error"]
    assert table.steps[1] == 2 * table.steps[0] == round(2 * iv.read_case(HOME).forecast.step_h.sum())
    assert table.exponent[0] == pytest.approx(math.log2(table.total_s[1] / table.total_s[0]))
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
    out, err = capsys.readouterr()
    assert "Solved 2 of 4 runs" in out
    assert "[4/4]" in err


def test_the_command_fails_if_every_run_does(tmp_path):
    assert main(["scaling", "--out", str(tmp_path), "--step-min", "60", "--solvers", "wsmp"]) == 3
    assert len(pd.read_csv(tmp_path / "scaling.csv")) == 3
