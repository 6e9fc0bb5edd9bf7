"""What a plan owes the time after its horizon."""

from dataclasses import dataclass

from ivqnlp._support import validation as check


@check.strict_fields
@dataclass(frozen=True)
class EndValue(check.Frozen):
    """Value the charge left at the end (section 2.7 of the paper).

    The worth of one more kWh, counted at nominal voltage, runs in a straight line from
    `price_when_empty` at an SOC of 0 to `price_when_full` at 1.
    """

    price_when_empty: float
    price_when_full: float = 0.0

    def __post_init__(self) -> None:
        self._store(
            price_when_empty=check.number("price_when_empty", self.price_when_empty),
            price_when_full=check.number("price_when_full", self.price_when_full),
        )


@check.strict_fields
@dataclass(frozen=True)
class EndSoc(check.Frozen):
    """End with an SOC of `at_least` or more."""

    at_least: float

    def __post_init__(self) -> None:
        self._store(at_least=check.fraction("at_least", self.at_least))


@check.strict_fields
@dataclass(frozen=True)
class EndCyclic(check.Frozen):
    """End no lower than the start, or at the upper limit if the start lies above it."""


End = EndValue | EndSoc | EndCyclic
