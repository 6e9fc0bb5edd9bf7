import json
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest

from ivqnlp.cli import main as cli

DATA = Path(__file__).parents[2] / "data"
# A flat cell with no resistance and a converter with no loss, so that every figure is known: 10 kWh at 4 V.
IDEAL = """
version = 1
initial_soc = 0.5
battery = { series = 100 }
converter = { rated_kw = 4, efficiency = 1 }
[cell]
soc = [0, 1]
ocv_v = 4
resistance_ohm = 0
capacity_ah = 25
min_voltage_v = 3
max_voltage_v = 5
max_charge_current_a = 20
max_discharge_current_a = 20
[forecast]
timezone = "Europe/Berlin"
start = "2024-01-13T00:00"
step_min = 60
buy_price = [0.1, 0.3]
sell_price = [0.1, 0.3]
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command beside case.toml. Gives the exit code, stdout (parsed, if JSON), stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*words, case=IDEAL):
        Path("case.toml").write_text(case, encoding="utf-8")
        code = cli.main(list(map(str, words)))
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in words else out, err

    return run


def test_a_case_with_a_known_answer(run):
    code, facts, _ = run("solve", "case.toml", "--json")
    assert (code, facts["status"], facts["files"]) == (0, "solved", [])
    assert (facts["start"], facts["end"]) == ("2024-01-13T00:00:00+01:00", "2024-01-13T02:00:00+01:00")
    assert [facts["cost"], facts["replay"]["cost"]] == pytest.approx([4 * 0.1 - 4 * 0.3] * 2, abs=1e-4)
    assert facts["energy_kwh"]["discharge"] == pytest.approx(4, abs=1e-3)


def test_the_first_example_and_its_schedule_replayed(run):
    code, text, _ = run("solve", DATA / "home.toml", "--out", "out")
    assert code == 0
    assert "192 steps of 15 min" in text and "all kept" in text
    assert sorted(path.name for path in Path("out").iterdir()) == ["schedule.csv", "schedule.png"]
    assert Path("out/schedule.png").read_bytes().startswith(b"\x89PNG")

    table = pd.read_csv("out/schedule.csv")
    bill = table.step_h @ (table.import_kw * table.buy_price - table.export_kw * table.sell_price)
    code, facts, _ = run("simulate", DATA / "home.toml", "out/schedule.csv", "--json")
    assert (code, facts["warnings"], facts["replay"]["violations"]) == (0, [], [])
    assert facts["replay"]["cost"] == pytest.approx(bill, abs=1e-4)
    assert abs(facts["replay"]["drift_ah"]) < 0.01

    _, from_ac, _ = run("simulate", DATA / "home.toml", "out/schedule.csv", "--json", "--side=ac")
    assert from_ac["replay"]["end_soc"] == pytest.approx(facts["replay"]["end_soc"], abs=1e-4)

    table[100:].to_csv("rest.csv", index=False)
    _, rest, _ = run("simulate", DATA / "home.toml", "rest.csv", "--json")
    assert rest["replay"]["end_soc"] == pytest.approx(facts["replay"]["end_soc"], abs=1e-3)


def test_the_main_job_on_real_prices_load_and_pv(run, measured):
    prices, load = next(measured.glob("prices/Gro_*")), measured / "load" / "ausgrid_2011-2012.csv"
    sun = measured / "solar" / "midc_20181014.txt"
    spot = f"file = '{prices}', column = 'Deutschland/Luxemburg'"
    case = (DATA / "home.toml").read_text().split("[forecast]")[0] + (
        f"[forecast]\ntimezone = 'Europe/Berlin'\nstart = 2024-03-31\nend = 2024-04-01\nstep_min = 15\n"
        f"buy_price = {{ {spot}, offset = 0.18 }}\nsell_price = {{ {spot} }}\n"
        f"load_kw = {{ file = '{load}', column = 'GC', timezone = '+10:00', start = 2011-08-01 }}\n"
        f"pv_kw = {{ file = '{sun}', column = 3, peak_kw = 5, start = 2018-10-14 }}\n"
    )
    code, facts, err = run("solve", "case.toml", "--out", "out", "--json", case=case)
    assert (code, facts["hours"], facts["replay"]["violations"]) == (0, 23, [])
    assert "slightly negative" in facts["warnings"][0] and facts["warnings"][0] in err

    table = pd.read_csv("out/schedule.csv")
    assert table.time[7:9].tolist() == ["2024-03-31T01:45:00+01:00", "2024-03-31T03:00:00+02:00"]
    spot = pd.read_csv(prices, sep=";", decimal=",", thousands=".", usecols=[0, 2], index_col=0).iloc[:, 0]
    np.testing.assert_allclose(
        table.sell_price, np.repeat(spot[spot.index.str.startswith("31.03.")] / 1000, 4)
    )
    used = pd.read_csv(load, index_col=0)["GC"]["2011-08-01 00:00:00":"2011-08-01 22:30:00"]
    np.testing.assert_allclose(table.load_kw.to_numpy().reshape(-1, 2).mean(axis=1), used)
    assert table.pv_kw.sum() / 4 == pytest.approx(5e-3 * pd.read_csv(sun).iloc[:, 2].clip(0).sum() / 60)
    net = table.load_kw - table.pv_kw
    assert facts["cost"] < table.step_h @ (net * np.where(net > 0, table.buy_price, table.sell_price))


@pytest.mark.parametrize(
    ("case", "code", "status", "words"),
    [
        (IDEAL.replace("series", "serie"), 2, "bad_input", "Did you mean 'series'"),
        (IDEAL + "[solve]\nscheme = 'fast'", 2, "bad_input", "case.toml: scheme is 'fast'"),
        (IDEAL + "load_kw = [0, 9]\n[site]\nimport_limit_kw = 1", 3, "infeasible", "import_limit_kw"),
    ],
)
def test_exit_codes_tell_bad_input_from_no_solution(run, case, code, status, words):
    returned, facts, err = run("solve", "case.toml", "--out", "out", "--json", case=case)
    assert (returned, facts["status"]) == (code, status)
    assert words in err and facts["error"] in err
    assert not Path("out").exists()


def test_a_bad_out_fails_before_the_case_is_read(run):
    code, _, err = run("solve", "missing.toml", "--out", "case.toml")
    assert code == 2 and "case.toml is not a folder" in err


def test_ctrl_c_leaves_the_earlier_results(run, monkeypatch):
    Path("out").mkdir()
    for name in ("schedule.csv", "schedule.png"):
        Path("out", name).write_text("earlier")

    def interrupt(_frame, path, **_options):
        Path(path).write_text("ha")
        raise KeyboardInterrupt

    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupt)
    code, _, err = run("solve", "case.toml", "--out", "out")
    assert code == 130 and err.endswith("ivqnlp: interrupted\n")
    assert [path.read_text() for path in Path("out").iterdir()] == ["earlier"] * 2


def test_the_wait_is_explained_once_and_only_when_compiling(run, monkeypatch):
    kernels = [numba.njit(lambda: 0), numba.njit(lambda: 0)]
    monkeypatch.setattr("ivqnlp.cli.solve.run", lambda _args: sum(kernel() for kernel in kernels))
    assert run("solve", "case.toml")[2].count("compiling") == 1
    assert run("solve", "case.toml")[2] == ""


def test_python_dash_m():
    done = subprocess.run([sys.executable, "-m", "ivqnlp", "solve"], capture_output=True, text=True)
    assert done.returncode == 2 and "CASE.toml" in done.stderr


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,power\n2024-01-13 00:00,-2\n2024-01-13 01:00,3\n", []),
        ("time,power\n2024-01-12T23:00Z,-2\n2024-01-13T00:00Z,3\n", ["--side", "ac"]),
        ("power\n-2\n3\n", []),
        ("step_h,battery_kw\n0.5,-2\n0.5,-2\n1,3\n", []),
        ("Zeit;P [W]\n13.01.2024 00:00;2.000,0\n13.01.2024 01:00;-3.000,0\n", ["--positive", "charge"]),
        (
            "t,e,soc\n2024-01-13 01:00,-2,7\n2024-01-13 02:00,3,4\n",
            ["--column=2", "--unit=kWh", "--stamps=end"],
        ),
        ("t,in,out\n2024-01-13 00:00,2,0\n2024-01-13 01:00,0,3\n", ["--column=out", "--charge-column=in"]),
        ("t,p\n00:00,-2\n01:00,3\n", ["--time-column=false"]),
    ],
)
def test_another_tools_schedule(run, text, options):
    Path("theirs.csv").write_text(text)
    code, facts, _ = run("simulate", "case.toml", "theirs.csv", "--json", *options)
    assert code == 0
    assert facts["replay"]["cost"] == pytest.approx(2 * 0.1 - 3 * 0.3)
    assert facts["replay"]["end_soc"] == pytest.approx(0.4)


def test_a_schedule_that_empties_the_battery(run):
    Path("$\\frac$ =1+1.csv").write_text("=$\\frac$\n4\n4\n")
    code, text, _ = run("simulate", "case.toml", "$\\frac$ =1+1.csv")
    assert code == 0 and "Violation" in text
    _, text, _ = run("simulate", "case.toml", "$\\frac$ =1+1.csv", "--enforce-limits", "--out", "out")
    assert "3.00 kWh requested and not delivered" in text and "all kept" in text
    assert pd.read_csv("out/replay.csv").battery_kw.tolist() == pytest.approx([4, 1], abs=1e-3)
    assert "frac" not in Path("out/replay.csv").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,p\n2024-01-14 00:00,1\n2024-01-14 01:00,1\n", "Widen the case's window"),
        ("p\n1\n2\n3\n", "3 rows and no dates, for 2 steps"),
        ("a,b\n1,2\n3,4\n", "Set column"),
        ("time,p\n2024-01-13 00:00,\n2024-01-13 01:00,1\n", "line 2: column 'p' has no value"),
    ],
)
def test_a_schedule_that_does_not_fit(run, text, message):
    Path("theirs.csv").write_text(text)
    code, _, err = run("simulate", "case.toml", "theirs.csv")
    assert code == 2 and message in err
