"""The [solve] table of a case file, which may come from anyone."""

import warnings
from typing import Any

from ivqnlp.errors import DataWarning
from ivqnlp.io.case.section import Section
from ivqnlp.solvers.ipopt.options import reaches_outside


def read_solve_options(section: Section, trusted: bool) -> dict[str, Any]:
    """The keywords of `solve`. Unless `trusted`, those that touch files or load libraries are left out."""
    options, left_out = dict(section.values), []
    if isinstance(options.get("ipopt_options"), dict):
        given = _with_prefixes(options["ipopt_options"])
        left_out = [] if trusted else list(filter(reaches_outside, given))
        options["ipopt_options"] = {name: value for name, value in given.items() if name not in left_out}
    if not trusted and options.get("linear_solver") == "ma77":  # It writes to the working folder.
        left_out.append(options.pop("linear_solver"))
    if left_out:
        warnings.warn(
            f"{section.path}: left out {', '.join(map(repr, left_out))} of [solve], which would let Ipopt "
            "touch files or load libraries. If you trust the case, pass trust_ipopt_options=True, or "
            "--trust-ipopt-options to the command.",
            DataWarning,
            stacklevel=4,
        )
    return options


def _with_prefixes(table: dict[str, Any]) -> dict[str, Any]:
    """TOML reads `resto.max_iter = 9` as a table within the table, where Ipopt means one name."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        inner = value if isinstance(value, dict) else {}
        flat |= {f"{name}.{key}": each for key, each in inner.items()} or {name: value}
    return flat
