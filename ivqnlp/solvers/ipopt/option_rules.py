"""The options that the installed Ipopt takes, read from its own documentation.

Ipopt answers a wrong option by printing, and cyipopt does not say what was wrong, so we check beforehand.
"""

import functools
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

from ivqnlp._support.validation import choice, count, number, reject_unknown
from ivqnlp.errors import InputError
from ivqnlp.solvers.ipopt.library import ipopt_version, load_cyipopt
from ivqnlp.solvers.ipopt.linear.probe import LargestRectangle
from ivqnlp.solvers.ipopt.options import SAFEGUARDS, Options, set_options

_RANGE = re.compile(r"this (real|integer) option is (?:(\S+) (<|&le;) )?[a-zA-Z]\w*(?: (<|&le;) (\S+))? and")
_LISTED = re.compile(r"^ - ([^:\n]+)(?:: (.*))?", re.MULTILINE)
_IN_A_LINE = re.compile(r"Possible values: (.+)")
_LARGEST_INTEGER = 2**31 - 1


class Rule(NamedTuple):
    kind: str  # "real", "integer" or "string"
    limits: dict[str, float]  # "above", "at_least", "below", "at_most"
    values: dict[str, str]  # of a string, with what each means


def checked_options(options: Options) -> Options:
    """`options` in the types that Ipopt wants, or an `InputError` for the first that it would refuse."""
    rules = _rules() if options else {}
    if not rules:
        return options
    checked: Options = {}
    for name, value in options.items():
        bare = name.removeprefix("resto.")  # the same option, for the restoration phase alone
        reject_unknown("ipopt_options", [bare], rules)
        checked[name] = _checked(f"ipopt_options[{name!r}]", value, rules[bare])
    return checked


def linked_solvers() -> tuple[str, ...]:
    """The linear solvers that Ipopt describes as built in; MUMPS if it cannot be asked."""
    if not _rules():
        return ("mumps",)
    return tuple(
        name for name, text in _rules()["linear_solver"].values.items() if text.startswith("use the")
    )


def _checked(label: str, value: str | int | float, rule: Rule) -> str | int | float:
    if rule.kind == "string":
        if "*" not in rule.values:
            return choice(label, value.lower() if isinstance(value, str) else value, rule.values)
        if not isinstance(value, str):
            raise InputError(f"{label} must be text, not {value!r}.")
        return value
    above, at_least, below, at_most = map(rule.limits.get, ("above", "at_least", "below", "at_most"))
    real = number(label, value, above=above, at_least=at_least, at_most=at_most)
    if below is not None and real >= below:
        raise InputError(f"{label} is {real:g}. It must be below {below:g}.")
    if rule.kind == "integer":
        return count(label, number(label, real, at_most=_LARGEST_INTEGER), at_least=-_LARGEST_INTEGER)
    return real


@functools.cache
def _rules() -> dict[str, Rule]:
    """By name; empty if this Ipopt cannot list its options."""
    rules = {}
    for section in _documentation().split("\\anchor OPT_")[1:]:
        name = section.split()[0]
        if found := _RANGE.search(section.replace(" &middot; ", "*")):
            kind, low, low_sign, high_sign, high = found.groups()
            ends = {
                "above" if low_sign == "<" else "at_least": low,
                "below" if high_sign == "<" else "at_most": high,
            }
            rules[name] = Rule(kind, {key: _figure(text) for key, text in ends.items() if text}, {})
        elif found := _IN_A_LINE.search(section):
            rules[name] = Rule("string", {}, dict.fromkeys(found[1].lower().split(", "), ""))
        else:
            listed = _LISTED.findall(section.partition("Possible values:")[2])
            rules[name] = Rule("string", {}, {value.lower(): text for value, text in listed} or {"*": ""})
    if rules:
        rules.setdefault("sb", Rule("string", {}, {"yes": "", "no": ""}))  # undocumented
    return rules


def _figure(text: str) -> float:
    """A number as the documentation writes it, such as 2*10<sup>-08</sup>."""
    return float(re.sub(r"(\*)?10<sup>(.*)</sup>", lambda power: f"{'' if power[1] else 1}e{power[2]}", text))


def _documentation() -> str:
    if ipopt_version() < (3, 14):
        return ""
    problem = LargestRectangle()
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            path = Path(folder, "options.txt")
            solver = load_cyipopt().Problem(2, 2, problem, problem.lb, problem.ub, problem.cl, problem.cu)
            request: Options = {
                "print_options_documentation": "yes",
                "print_options_mode": "doxygen",
                "print_advanced_options": "yes",
                "output_file": str(path),
                "file_print_level": 3,
                "linear_solver": "custom",  # there is none, so Ipopt stops before any callback
            }
            set_options(solver, SAFEGUARDS | request)
            solver.solve(problem.x0)
            solver.close()
            return path.read_text("latin-1")
    except OSError:
        return ""
