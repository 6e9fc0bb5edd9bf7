"""Everything that `ivqnlp export` writes for a case."""

import inspect
import shlex
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from string import Template
from typing import Any

import numba

from ivqnlp.errors import InputError
from ivqnlp.export import c_text
from ivqnlp.export.machine_code import kernel_objects
from ivqnlp.export.site_file import site_bytes
from ivqnlp.export.targets import Target
from ivqnlp.export.toolchain import SHARED, STATIC, build_libraries, find_toolchain
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.plausibility import warn_of_units
from ivqnlp.model.site import Site
from ivqnlp.planning.notes import warn_of_unused
from ivqnlp.planning.settings import Settings, checked_settings
from ivqnlp.planning.solving import solve
from ivqnlp.program.task import check_formulation, new_task

SITE = "site.ivq"
FILES = ("ivqnlp.h", STATIC, SHARED, SITE, "example.c", "Makefile")
OLDEST_NUMBA = 0, 68, 1  # Earlier ones abort in LLVM, or call a part of their runtime that arena.c lacks.
# For each option of `solve` that the library lacks: the values that ask nothing of it, and why it lacks it.
_LACKING: dict[str, tuple[tuple[Any, ...], str]] = {
    "solver": ((None, "riccati"), "It has only the Riccati solver."),
    "linear_solver": (("auto",), "It has no Ipopt."),
    "ipopt_options": ((None, {}), "It has no Ipopt."),
    "time_limit_s": ((None, float("inf")), "It has no clock; bound the work with max_iterations."),
}


def case_files(
    site: Site,
    forecast: Forecast,
    initial_soc: float,
    end: End,
    options: Mapping[str, Any],
    plant: Site | None = None,
) -> dict[str, bytes]:
    """The files that depend on the case. Whatever the library would refuse of it is refused here."""
    defaults = {name: inspect.signature(solve).parameters[name].default for name in Settings._fields}
    given = defaults | dict(options)
    for name, (harmless, reason) in _LACKING.items():
        if given[name] not in harmless:
            raise InputError(f"The C library does not cover {name} = {given[name]!r}. {reason} Leave it out.")
    settings = checked_settings(given | {"solver": "riccati"})
    check_formulation(site, end, settings.model, settings.scheme)
    new_task(site, forecast, initial_soc, end, settings.model, settings.scheme)
    warn_of_units(site, forecast, stacklevel=2)
    warn_of_unused(site, settings.model, stacklevel=2)
    return {
        SITE: site_bytes(site, settings.model, settings.scheme, plant),
        "example.c": c_text.example(forecast, initial_soc, end, settings.search, settings.tol).encode(),
    }


def library_files(target: Target, before_compiling: Callable[[], None] = lambda: None) -> dict[str, bytes]:
    """The files that serve every site."""
    tools = find_toolchain(target)
    if numba.version_info.full < OLDEST_NUMBA:
        raise InputError(f"Numba {numba.__version__} is too old for this. Run: pip install 'ivqnlp[export]'")
    with tempfile.TemporaryDirectory() as folder:
        build_libraries(tools, kernel_objects(target, before_compiling), Path(folder))
        files = {name: Path(folder, name).read_bytes() for name in ("ivqnlp.h", STATIC, SHARED)}
    compiler = shlex.join(tools.cc).replace("$", "$$").replace("#", r"\#")
    makefile = Template(c_text.source("Makefile.in")).safe_substitute(
        machine=target.machine, compiler=compiler
    )
    return files | {"Makefile": makefile.encode()}
