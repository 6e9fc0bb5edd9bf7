"""What the linear solvers that we plug into Ipopt have in common."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any, ClassVar

from ivqnlp.solvers.ipopt.direct import DirectProblem
from ivqnlp.solvers.ipopt.guard import Guard
from ivqnlp.solvers.ipopt.linear.hooks import Hook
from ivqnlp.solvers.ipopt.options import Options
from ivqnlp.solvers.ipopt.run import LinearSolver

_thread = threading.local()


class HookedSolver(LinearSolver):
    """Holds a hook for one solve, and takes the calls that Ipopt makes through it in this thread."""

    hook: ClassVar[Hook]
    routines: ClassVar[tuple[Any, ...]]
    options: ClassVar[Options]

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.seconds: float = 0.0
        self._guard: Guard | None = None

    @classmethod
    def current(cls) -> Any:
        """The solver of this thread's solve.

        While we hold the hook, another thread that runs its own Ipopt with MA27 or PARDISO is sent to our
        routines too. It gets a solver of its own, which keeps working after we release the hook.
        """
        solvers = vars(_thread)
        if cls.__name__ not in solvers:
            solvers[cls.__name__] = cls("guest")
        return solvers[cls.__name__]

    def front_end(self) -> Any:
        return DirectProblem

    def obstacle(self) -> str | None:
        """Why it cannot be used here, if so."""
        return self.hook.obstacle()

    @contextlib.contextmanager
    def selected(self, options: Options, guard: Guard) -> Iterator[Options]:
        outer = self.current()
        self._guard = guard
        setattr(_thread, type(self).__name__, self)
        try:
            with self.hook.holding(*self.routines):
                yield self.options | options
        finally:
            setattr(_thread, type(self).__name__, outer)

    def attempt(self, work: Callable[..., None], *arguments: Any) -> bool:
        """Time `work`, and tell whether it ended well. No exception may pass into Ipopt."""
        started = perf_counter()
        try:
            work(*arguments)
        except Exception as error:
            self.failure = self.failure or error
            return False
        except BaseException as error:
            if self._guard is not None:
                self._guard.keep(error)
            return False
        finally:
            self.seconds += perf_counter() - started
        return True
