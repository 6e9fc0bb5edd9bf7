import re
import shutil
import sys
from pathlib import Path

import pytest

import ivqnlp as iv
from ivqnlp.cli.main import main
from ivqnlp.export import bundle, machine_code
from ivqnlp.export.targets import this_machine

ARM_LIBRARIES = Path("/usr/aarch64-linux-gnu")


@pytest.fixture(scope="module")
def objective(home_case):
    case = iv.read_case(home_case)
    options = case.options | {"solver": "riccati"}
    return iv.solve(case.site, case.forecast, initial_soc=case.initial_soc, end=case.end, **options).objective


def with_tables(home_case, folder, text):
    shutil.copytree(home_case.parent, folder / "data")
    path = folder / "data" / home_case.name
    path.write_text(f"{path.read_text()}\n{text}\n")
    return str(path)


def test_the_example_prints_the_objective_last(exported, run, objective):
    assert {path.name for path in exported.iterdir()} >= set(bundle.FILES)
    run(exported, "make", "CFLAGS=-std=c99 -pedantic -Wall -Wextra -Werror")
    assert run(exported, "./example").splitlines()[-1] == f"objective {objective:#.9g}"


def test_the_header_and_the_shared_library_serve_cpp(exported, run, tmp_path):
    (tmp_path / "main.cpp").write_text(
        '#include "ivqnlp.h"\nint main() { return ivq_version() != IVQ_VERSION; }'
    )
    paths = f"-I{exported}", f"-L{exported}", f"-Wl,-rpath,{exported}"
    run(tmp_path, "g++", "-std=c++11", "-pedantic", "-Wall", "-Werror", "main.cpp", *paths, "-livqnlp")
    run(tmp_path, "./a.out")


def test_the_library_is_small_and_can_neither_allocate_nor_print(exported, run):
    assert (exported / "libivqnlp.so").stat().st_size < 2e6
    needed = re.findall(r"NEEDED.*\[(.*)\]", run(exported, "readelf", "-d", "libivqnlp.so"))
    assert set(needed) == {"libc.so.6", "libm.so.6"}
    symbols = re.findall(r" ([UT]) (\w+)", run(exported, "nm", "-D", "libivqnlp.so"))
    harmless = r"(__)?(mem\w+|b?cmp|vsnprintf|stack_chk_\w+|exp|log|pow|tanh|fmod|fmin|floor)(_chk)?"
    assert [name for kind, name in symbols if kind == "U" and not re.fullmatch(harmless, name)] == []
    declared = re.findall(
        r"^(?:int |const char \*)(ivq_\w+)\(", (exported / "ivqnlp.h").read_text(), re.MULTILINE
    )
    assert {name for kind, name in symbols if kind == "T"} == set(declared)


@pytest.mark.parametrize("cpu", ["Nehalem", "Haswell"])
def test_an_older_x86_gives_the_same_plan(exported, run, cpu):
    if this_machine() != "x86_64-linux":
        pytest.skip("the library was built for ARM")
    run(exported, "make")
    assert run(exported, "qemu-x86_64", "-cpu", cpu, "./example") == run(exported, "./example")


@pytest.mark.usefixtures("exported")
def test_ziglang_links_where_there_is_no_compiler(home_case, run, objective, tmp_path, monkeypatch):
    pytest.importorskip("ziglang")
    if (make := shutil.which("make")) is None:
        pytest.skip("make is not installed")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    assert main(["export", str(home_case), "--out", str(tmp_path)]) == 0
    assert "ziglang" in run(tmp_path, make)
    assert run(tmp_path, "./example").splitlines()[-1] == f"objective {objective:#.9g}"


@pytest.mark.usefixtures("exported")
def test_a_raspberry_pi_gives_the_same_objective(home_case, run, objective, tmp_path):
    if not (shutil.which("qemu-aarch64") and ARM_LIBRARIES.exists() and this_machine() == "x86_64-linux"):
        pytest.skip("this needs qemu-user and libc6-arm64-cross on x86")
    pytest.importorskip("ziglang")
    assert main(["export", str(home_case), "--out", str(tmp_path), "--target", "aarch64-linux"]) == 0
    run(tmp_path, "make")
    output = run(tmp_path, "qemu-aarch64", "-L", ARM_LIBRARIES, "./example")
    assert output.splitlines()[-1] == f"objective {objective:#.9g}"


@pytest.mark.parametrize(
    "line",
    ['solver = "ipopt"', 'linear_solver = "mumps"', "time_limit_s = 1", "ipopt_options = { hsllib = 'x' }"],
)
def test_what_the_library_lacks_is_refused_by_name(home_case, tmp_path, capsys, line):
    out = tmp_path / "out"
    assert main(["export", with_tables(home_case, tmp_path, f"[solve]\n{line}"), "--out", str(out)]) == 2
    assert f"does not cover {line.split()[0]} =" in capsys.readouterr().err
    assert not out.exists()


def test_it_says_so_if_there_is_no_compiler(home_case, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert main(["export", str(home_case), "--out", str(tmp_path), "--target", "x86_64-linux"]) == 2
    assert "pip install 'ivqnlp[export]'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["no-such-cc -O1", "cc 'unclosed"])
def test_no_other_compiler_stands_in_for_the_one_in_cc(home_case, tmp_path, capsys, monkeypatch, command):
    monkeypatch.setenv("CC", command)
    assert main(["export", str(home_case), "--out", str(tmp_path)]) == 2
    assert f"CC is {command!r}" in capsys.readouterr().err


def test_a_native_build_gives_the_same_plan(home_case, exported, run, tmp_path):
    assert main(["export", str(home_case), "--out", str(tmp_path), "--native"]) == 0
    assert (tmp_path / bundle.SHARED).read_bytes() != (exported / bundle.SHARED).read_bytes()
    for folder in (exported, tmp_path):
        run(folder, "make")
    assert run(tmp_path, "./example") == run(exported, "./example")


def test_native_is_only_for_this_machine(home_case, tmp_path, capsys):
    other = "x86_64-linux" if this_machine() == "aarch64-linux" else "aarch64-linux"
    assert main(["export", str(home_case), "--out", str(tmp_path), "--target", other, "--native"]) == 2
    assert "--native is for this machine" in capsys.readouterr().err


def test_kept_code_is_used_only_while_it_is_whole_and_of_these_sources(tmp_path, monkeypatch):
    def kept(content):
        return machine_code._cached("kernels.o", lambda: content)

    monkeypatch.setattr(machine_code._CONFIG, "CACHE_DIR", str(tmp_path))
    assert (kept(b"first"), kept(b"second")) == (b"first", b"first")
    next(tmp_path.rglob("kernels.o")).write_bytes(b"")
    assert kept(b"third") == b"third"
    monkeypatch.setattr(machine_code, "source_digest", lambda _module: "other")
    assert kept(b"fourth") == b"fourth"
