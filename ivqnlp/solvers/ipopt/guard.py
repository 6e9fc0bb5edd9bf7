"""Callbacks that never raise into Ipopt.

cyipopt swallows an exception in `hessian`, and carries on with unset values after one elsewhere. So the
first exception is kept, and raised once Ipopt has returned. Until Ipopt can be stopped, at the end of the
iteration, it gets zeros: reporting a failed evaluation of the constraints crashes Ipopt 3.14.11.
"""

import contextlib
import functools
import logging
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGALRM") if hasattr(signal, name)]


class Guard:
    """What cyipopt is given in place of `problem`. It also counts iterations and keeps the deadline."""

    def __init__(self, problem: Any, deadline: float) -> None:
        self.error: BaseException | None = None
        self.timed_out = False
        self.iterations = 0
        self.dual_residual = float("nan")
        self.seconds = 0.0
        self._deadline = deadline
        self._jacobian_structure = problem.jacobianstructure()
        self._hessian_structure = problem.hessianstructure()
        self.objective = functools.partial(self._evaluate, problem.objective, ())
        self.gradient = functools.partial(self._evaluate, problem.gradient, problem.n)
        self.constraints = functools.partial(self._evaluate, problem.constraints, problem.m)
        self.jacobian = functools.partial(self._evaluate, problem.jacobian, len(self._jacobian_structure[0]))
        self.hessian = functools.partial(self._evaluate, problem.hessian, len(self._hessian_structure[0]))

    def jacobianstructure(self) -> Any:
        return self._jacobian_structure

    def hessianstructure(self) -> Any:
        return self._hessian_structure

    def intermediate(
        self, _mode: int, iteration: int, _f: float, _primal: float, dual: float, *_: Any
    ) -> bool:
        self.iterations = iteration
        self.dual_residual = dual
        self.timed_out = perf_counter() >= self._deadline
        return self.error is None and not self.timed_out

    def keep(self, error: BaseException) -> None:
        """Stop the solve, and have `error` raised after it."""
        if self.error is None:
            self.error = error

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Wrap a call of Ipopt; on leaving, raise what was kept."""
        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                self._defer_signals(stack)
            _mute_cyipopt(stack)
            try:
                yield
            finally:
                # These refer back to this object, and the cycle would keep the problem's arrays in memory.
                del self.objective, self.gradient, self.constraints, self.jacobian, self.hessian
        if self.error is not None:
            # The frames of the traceback may hold views of memory that Ipopt has freed.
            traceback.clear_frames(self.error.__traceback__)
            raise self.error

    def _evaluate(self, function: Callable[..., Any], shape: Any, *arguments: Any) -> Any:
        if self.error is None:
            started = perf_counter()
            try:
                return function(*arguments)
            except BaseException as error:
                self.keep(error)
            finally:
                self.seconds += perf_counter() - started
        return np.zeros(shape)

    def _defer_signals(self, stack: contextlib.ExitStack) -> None:
        # Python raises Ctrl-C on entering a callback, before any `try` of ours can catch it.
        for number in _SIGNALS:
            handler = signal.getsignal(number)
            if callable(handler):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, functools.partial(self._handle, handler))

    def _handle(self, handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            self.keep(error)


def _mute_cyipopt(stack: contextlib.ExitStack) -> None:
    """Drop the line that cyipopt logs at INFO for every callback, in this thread alone."""
    logger = logging.getLogger("cyipopt")
    if logger.isEnabledFor(logging.INFO):
        ours = threading.get_ident()

        def wanted(record: logging.LogRecord) -> bool:
            return record.levelno > logging.INFO or threading.get_ident() != ours

        logger.addFilter(wanted)
        stack.callback(logger.removeFilter, wanted)
