"""The `ivqnlp` command: finds the subcommand, and turns errors into messages and exit codes."""

import argparse
import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ivqnlp._version import __version__
from ivqnlp.errors import DataWarning, InfeasibleError, InputError, SolveError

BAD_INPUT = 2  # as argparse has it
NO_SOLUTION = 3
INTERRUPTED = 130
PIPE_CLOSED = 141

# Each is a module of this package with `add_arguments(parser)` and `run(args)`.
COMMANDS = {
    "solve": "plan a case, replay the plan, and write its schedule and plot",
    "simulate": "replay a schedule, ours or another tool's, on the battery of a case",
    "fit": "fit a cell to cycler exports",
    "ageing": "find how far a cell or a pack has aged, from its own log",
    "backtest": "run the controller over a long case against the simulator",
    "export": "write a C library that plans the site of a case without Python",
    "scaling": "profile the solvers over step lengths",
    "paper": "recompute the tables and figures of the paper",
    "info": "print versions and the solvers that work here",
    "warmup": "compile the kernels ahead of time",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        _calm_the_collector()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a name that the terminal cannot show is no failure
    try:
        code = _run(_parser(words).parse_args(words))
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED


def _calm_the_collector() -> None:
    """Imports make objects that live on. Searching them for garbage only delays the start and the exit."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)


def _run(args: argparse.Namespace) -> int:
    try:
        with warnings.catch_warnings(), _compile_notice():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = lambda message, *_where, **_more: _say(f"warning: {message}")
            return args.run(args)
    except InputError as error:
        code, facts = BAD_INPUT, {"status": "bad_input", "error": str(error)}
        _say(f"error: {error}")
    except SolveError as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        cause = {
            key: getattr(error, key) for key in ("step", "limit", "shortfall", "unit") if hasattr(error, key)
        }
        code, facts = NO_SOLUTION, {"status": status, "error": str(error), **cause}
        _say(f"no solution: {error}")
    if getattr(args, "json", False):
        from ivqnlp.cli import summary

        summary.print_json({"version": summary.VERSION, **facts})
    return code


def _compile_notice() -> contextlib.AbstractContextManager[Any]:
    """Say once why the command waits. Numba raises this event only for what its cache lacks."""
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _event: Any) -> None:
            if not self.said:
                _say("compiling the numerical kernels that this job needs. They are kept for later runs.")
            self.said = True

        def on_end(self, _event: Any) -> None:
            pass

    return event.install_listener("numba:compile", Notice())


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


def _say(message: str) -> None:
    print(f"ivqnlp: {message}", file=sys.stderr, flush=True)
