import json
import re

import pytest

import ivqnlp as iv
from ivqnlp.cli.main import main
from ivqnlp.solvers.ipopt.linear.probe import LargestRectangle
from tests.marks import needs_ipopt_3_14

cyipopt = pytest.importorskip("cyipopt")
CASE = """
version = 1
initial_soc = 0.5
cell.name = "nissan_leaf_2013"
battery.series = 96
converter = { name = "sunny_boy_storage", rated_kw = 5 }
forecast = { step_h = 1, buy_price = [0.1, 0.4], sell_price = 0.05, load_kw = 1 }
[solve]
solver = "ipopt"
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")

    def write(line):
        (tmp_path / "case.toml").write_text(CASE + line)
        return "case.toml"

    return write


def plan(case):
    return iv.solve(case.site, case.forecast, initial_soc=case.initial_soc, **case.options)


@pytest.mark.parametrize("spelling", ["{}", "resto.{}", '"resto.{}"', '"RESTO.{}"', '"a.b.{}"'])
@pytest.mark.parametrize(
    "name",
    [
        *("output_file", "Output_File", "option_file_name", "hsllib", "HSLLIB", "pardisolib", "file_append"),
        *("file_print_level", "debug_print_level", "wsmp_write_matrix_iteration", "ma97_dump_matrix"),
        *("pardiso_out_of_core_power", "pardisomkl_out_of_core_power"),
    ],
)
def test_an_option_that_reaches_outside_is_left_out_with_a_warning(case, spelling, name):
    path = case(f'ipopt_options = {{ {spelling.format(name)} = "notes.txt", max_iter = 99 }}')
    with pytest.warns(iv.DataWarning, match=f"{name}.*trust_ipopt_options=True"):
        assert iv.read_case(path).options["ipopt_options"] == {"max_iter": 99}


@needs_ipopt_3_14
def test_every_option_of_this_ipopt_that_takes_free_text_is_left_out(case, tmp_path):
    p = LargestRectangle()
    ipopt = cyipopt.Problem(2, 2, p, p.lb, p.ub, p.cl, p.cu)
    listing = {"print_options_documentation": "yes", "output_file": "manual.txt", "file_print_level": 3}
    for name, value in (listing | {"print_level": 0, "sb": "yes", "print_advanced_options": "yes"}).items():
        ipopt.add_option(name, value)
    ipopt.solve(p.x0)
    ipopt.close()
    entries = re.split(r"\n(?=\w)", (tmp_path / "manual.txt").read_text("latin-1"))
    free = [entry.split()[0] for entry in entries if re.search(r"- \* ", entry)]
    assert "output_file" in free
    with pytest.warns(iv.DataWarning):
        read = iv.read_case(case("".join(f'ipopt_options.{name} = "x"\n' for name in free)))
    assert read.options["ipopt_options"] == {}


def test_the_solver_that_keeps_its_factors_in_files_needs_trust_too(case):
    with pytest.warns(iv.DataWarning, match="ma77"):
        assert "linear_solver" not in iv.read_case(case('linear_solver = "ma77"')).options
    assert iv.read_case("case.toml", trust_ipopt_options=True).options["linear_solver"] == "ma77"


def test_other_options_need_no_trust(case):
    read = iv.read_case(case('ipopt_options = { resto.max_iter = 9, filter_reset_trigger = 4, sb = "yes" }'))
    assert read.options["ipopt_options"] == {"resto.max_iter": 9, "filter_reset_trigger": 4, "sb": "yes"}
    assert plan(read).status is iv.Status.SOLVED


def test_a_file_of_options_is_read_only_on_trust(case, tmp_path):
    (tmp_path / "mine.opt").write_text("max_iter 0\n")
    path = case('ipopt_options.option_file_name = "mine.opt"')
    with pytest.warns(iv.DataWarning):
        assert plan(iv.read_case(path)).stats.iterations > 0
    with pytest.raises(iv.SolveError):
        plan(iv.read_case(path, trust_ipopt_options=True))
    with pytest.raises(iv.InputError, match="True or False"):
        iv.read_case(path, trust_ipopt_options="no")


@pytest.mark.parametrize(
    "command",
    [
        "solve case.toml",
        "backtest case.toml",
        "scaling case.toml --out out --step-min 60 30 --models ivq --schemes safe --solvers mumps",
    ],
)
def test_a_command_overwrites_a_file_only_on_trust(case, tmp_path, capsys, command):
    case('ipopt_options.output_file = "notes.txt"')
    assert main(command.split()) == 0
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert capsys.readouterr().err.count("--trust-ipopt-options") == 1
    assert main([*command.split(), "--trust-ipopt-options"]) == 0
    assert (tmp_path / "notes.txt").read_text() != "mine"
    assert "--trust-ipopt-options" not in capsys.readouterr().err


def test_simulate_takes_the_flag(case, tmp_path, capsys):
    iv.write_schedule(plan(iv.read_case(case(""))), tmp_path / "schedule.csv")
    command = ["simulate", case('ipopt_options.hsllib = "notes.txt"'), "schedule.csv", "--json"]
    for flags, warnings in (([], 1), (["--trust-ipopt-options"], 0)):
        assert main(command + flags) == 0
        assert len(json.loads(capsys.readouterr().out)["warnings"]) == warnings
