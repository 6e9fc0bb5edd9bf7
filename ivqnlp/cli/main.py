"""The `ivqnlp` command: finds the subcommand, and turns errors into messages and exit codes."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ivqnlp._version import __version__
from ivqnlp.errors import DataWarning, InputError, SolveError

BAD_INPUT = 2  # as argparse has it
NO_SOLUTION = 3
INTERRUPTED = 130
PIPE_CLOSED = 141

# Each is a module of this package with `add_arguments(parser)` and `run(args)`.
COMMANDS = {
    "solve": "plan a case, replay the plan, and write its schedule and plot",
    "simulate": "replay a schedule, ours or another tool's, on the battery of a case",
    "fit": "fit a cell to cycler exports",
    "backtest": "run the controller over a long case against the simulator",
    "scaling": "profile the solvers over step lengths",
    "paper": "recompute the tables and figures of the paper",
    "info": "print versions and the solvers that work here",
    "warmup": "compile the kernels ahead of time",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _parser(words).parse_args(words)
        with warnings.catch_warnings():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = _show_warning
            code = args.run(args)
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except SolveError as error:
        return _fail(f"no solution: {error}", NO_SOLUTION)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def _parser(words: list[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ivqnlp",
        description="Plan when a battery charges and discharges, in current, voltage and charge.",
        epilog=f"Exit codes: 0 done, {BAD_INPUT} bad input, {NO_SOLUTION} no solution.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"ivqnlp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)
        if words[:1] == [name]:
            module = importlib.import_module(f"ivqnlp.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    print(f"ivqnlp: warning: {message}", file=sys.stderr)


def _fail(message: str, code: int) -> int:
    print(f"ivqnlp: {message}", file=sys.stderr)
    return code
