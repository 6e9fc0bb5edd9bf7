"""The case file: a site, its forecast and how to plan it, in TOML."""

import os
from dataclasses import dataclass, field
from typing import Any

from ivqnlp._support import validation as check
from ivqnlp.io.case.section import Section, read_toml
from ivqnlp.io.case.site import read_plant, read_site
from ivqnlp.io.case.solve_options import read_solve_options
from ivqnlp.model.end import End, EndCyclic, EndSoc, EndValue
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.plausibility import confirm_units, warn_of_units
from ivqnlp.model.site import Site
from ivqnlp.planning.settings import Settings

VERSION = 1

_TABLES = (
    "cell",
    "battery",
    "converter",
    "site",
    "forecast",
    "end",
    "solve",
    "backtest",
    "actual",
    "plant_cell",
)
_ENDS: dict[str, Any] = {"cyclic": EndCyclic, "value": EndValue, "soc": EndSoc}
_BACKTEST_OPTIONS = ("horizon_h", "step_s", "follow_load")


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """What a case file says. Plan it with
    `solve(case.site, case.forecast, initial_soc=case.initial_soc, end=case.end, **case.options)`.

    Attributes:
        options: The keywords of `solve` that the file sets.
        actual: What really happens, on the forecast's steps, or None if the forecast comes true.
        plant: The site with the cell that it really has, or None if that is the planner's.
        backtest: The keywords of `backtest` that the file sets.
    """

    site: Site
    forecast: Forecast
    initial_soc: float
    end: End
    options: dict[str, Any] = field(default_factory=dict)
    actual: Forecast | None = None
    plant: Site | None = None
    backtest: dict[str, Any] = field(default_factory=dict)


@check.strict_keywords
def read_case(
    path: str | os.PathLike[str], *, step_h: float | None = None, trust_ipopt_options: bool = False
) -> Case:
    """Read a case file and the files that it names.

    Args:
        step_h: Replaces the file's step length.
        trust_ipopt_options: Keep the Ipopt options that touch files or load libraries. By default they are
            left out with a warning, since they let a case overwrite any file and run any code.
    """
    from ivqnlp.io.case.forecast import read_forecasts  # here, so that `import ivqnlp` does not load pandas

    if step_h is not None:
        step_h = check.number("step_h", step_h, above=0.0)
    case = read_toml(path)
    _check_version(case)
    case.allow(["version", "initial_soc", *_TABLES])
    trusted = check.switch("trust_ipopt_options", trust_ipopt_options)
    options = read_solve_options(case.table("solve").allow(Settings._fields), trusted)
    backtest = case.table("backtest").allow(_BACKTEST_OPTIONS).values
    end, site = _end(case.table("end")), read_site(case)
    forecast, actual = read_forecasts(case, step_h)
    with case.blamed():
        initial_soc = check.fraction("initial_soc", case["initial_soc"])
    confirm_units(forecast, _series_with_units(case.table("forecast")))
    warn_of_units(site, forecast, stacklevel=3)
    return Case(
        site=site,
        forecast=forecast,
        initial_soc=initial_soc,
        end=end,
        options=options,
        actual=actual,
        plant=read_plant(case, site),
        backtest=backtest,
    )


def _check_version(case: Section) -> None:
    if "version" not in case:
        raise case.error(f"version is missing. Begin the file with the line: version = {VERSION}")
    with case.blamed():
        version = check.count("version", case["version"])
    if version > VERSION:
        raise case.error(f"it has format version {version}, and we read up to {VERSION}. Upgrade ivqnlp.")


def _end(section: Section) -> End:
    section.allow(["kind", "price_when_empty", "price_when_full", "at_least"])
    if not section.values:
        return EndCyclic()
    if "kind" not in section:
        raise section.error(f"kind is missing. Choose one of {', '.join(map(repr, _ENDS))}.")
    with section.blamed():
        kind = check.choice("kind", section["kind"], _ENDS)
    return section.build(_ENDS[kind], beside=["kind"])


def _series_with_units(forecast: Section) -> list[str]:
    return [name for name, given in forecast.values.items() if isinstance(given, dict) and "unit" in given]
