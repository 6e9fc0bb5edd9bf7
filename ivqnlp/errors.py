"""The exceptions and warnings that the library raises."""


class InputError(ValueError):
    """The input is wrong. The message names the field, the step or line, and the mend."""


class SolveError(RuntimeError):
    """No checked plan was found."""


class InfeasibleError(SolveError):
    """No plan can keep the limits.

    Where the cause is known, `step` is the first step that fails, `limit` names the limit, and
    `shortfall` says by how much, in `unit` ("kW" or "kWh").
    """

    def __init__(
        self,
        message: str,
        step: int | None = None,
        limit: str | None = None,
        shortfall: float | None = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(message)
        self.step = step
        self.limit = limit
        self.shortfall = shortfall
        self.unit = unit


class DataWarning(UserWarning):
    """The data is usable, but was adjusted or has a flaw that the user should know of."""
