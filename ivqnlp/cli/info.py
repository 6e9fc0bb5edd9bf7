"""`ivqnlp info`."""

import argparse
import importlib.metadata
import platform
from collections import defaultdict

from ivqnlp._version import __version__
from ivqnlp.errors import InputError

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "mkl", "dask")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hsllib", metavar="PATH", help="also try the HSL solvers in this library")


def run(args: argparse.Namespace) -> int:
    from ivqnlp.cli.summary import print_rows

    python = f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    versions = [("ivqnlp", __version__), ("Python", python), *((name, _version(name)) for name in _LIBRARIES)]
    print_rows(versions)
    print_rows(_solver_rows(args.hsllib))
    return 0


def _version(name: str) -> str:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


def _solver_rows(hsllib: str | None) -> list[tuple[str, str]]:
    from ivqnlp.solvers.ipopt import library
    from ivqnlp.solvers.ipopt.linear import selection

    try:
        cyipopt = library.load_cyipopt()
    except InputError as error:
        return [("Solvers", "riccati"), ("Missing", f"ipopt: {error}")]
    working = selection.working(hsllib)
    rows = [
        ("cyipopt", cyipopt.__version__),
        ("Ipopt", ".".join(map(str, library.ipopt_version()))),
        ("Solvers", "ipopt, riccati" if working else "riccati"),
    ]
    if working:
        rows.append(("Linear", f"{', '.join(working)}; auto takes {selection.resolve('auto', hsllib)}"))
    missing = defaultdict(list)
    for name in selection.SOLVERS:
        if name not in working:
            missing[selection.obstacle(name, hsllib)].append(name)
    return rows + [("Missing", f"{', '.join(names)}: {why}") for why, names in missing.items()]
