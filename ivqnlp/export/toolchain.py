"""The compiler that builds the thin C interface and links it with the kernels."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from ivqnlp.errors import InputError
from ivqnlp.export import c_text
from ivqnlp.export.targets import Target

SOURCES = ("arena.c", "calls.c", "checks.c", "cpu.c", "site.c", "workspace.c")
STATIC, SHARED = "libivqnlp.a", "libivqnlp.so"
_C_FLAGS = ("-std=c11", "-O2", "-g0", "-fPIC", "-fvisibility=hidden", "-ffp-contract=off")
_OLDEST_GLIBC = "2.28"


class Toolchain(NamedTuple):
    cc: list[str]
    ar: list[str]


def find_toolchain(target: Target) -> Toolchain:
    """The system's compiler for the target, or else ziglang's."""
    archiver = "ar" if target.is_here else f"{target.name}-gnu-ar"
    if target.is_here and (named := os.environ.get("CC", "").strip()):
        return _named_toolchain(named, archiver)
    choices = [["cc"], ["gcc"], ["clang"]] if target.is_here else [[f"{target.name}-gnu-gcc"]]
    for cc in choices:
        if shutil.which(cc[0]) and shutil.which(archiver):
            return Toolchain(cc, [archiver])
    if importlib.util.find_spec("ziglang") is None:
        raise InputError(
            f"There is no C compiler for {target.name}: neither {choices[0][0]} with {archiver}, nor "
            "ziglang. Install one, for example with: pip install 'ivqnlp[export]'"
        )
    zig = [sys.executable, "-m", "ziglang"]
    return Toolchain([*zig, "cc", "-target", f"{target.name}-gnu.{_OLDEST_GLIBC}"], [*zig, "ar"])


def _named_toolchain(named: str, archiver: str) -> Toolchain:
    try:
        program, *flags = shlex.split(named)
    except ValueError as error:
        raise InputError(f"CC is {named!r}, which is no command: {error}. Mend or unset it.") from None
    for needed in (program, archiver):
        if not shutil.which(needed):
            raise InputError(f"CC is {named!r}, but {needed} is not found. Install it, or unset CC.")
    # The compiler runs in another folder.
    return Toolchain([os.path.abspath(program) if os.sep in program else program, *flags], [archiver])


def write_sources(folder: Path) -> None:
    for name in (*SOURCES, "ivqnlp.h", "internal.h"):
        (folder / name).write_text(c_text.source(name), "utf-8")
    (folder / "generated.h").write_text(c_text.generated_header(), "utf-8")


def build_libraries(tools: Toolchain, kernels: list[bytes], folder: Path) -> None:
    """Leave both libraries in a scratch folder."""
    write_sources(folder)
    objects = [f"{name[:-2]}.o" for name in SOURCES]
    for n, content in enumerate(kernels):
        objects.append(f"kernels{n}.o")
        (folder / objects[-1]).write_bytes(content)
    shared = ["-shared", "-s", f"-Wl,-soname,{SHARED}", "-Wl,-z,defs", "-Wl,-z,noexecstack", "-o", SHARED]
    for command in (
        *([*tools.cc, *_C_FLAGS, "-c", name, "-o", f"{name[:-2]}.o"] for name in SOURCES),
        [*tools.ar, "rcs", STATIC, *objects],
        [*tools.cc, *shared, *objects, "-lm"],
    ):
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", check=False
        )
        if done.returncode:
            raise InputError(
                "The C compiler failed. For this machine, CC can name another.\n"
                f"{shlex.join(command)}\n{done.stderr}"
            )
