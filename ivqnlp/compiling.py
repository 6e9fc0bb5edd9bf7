"""Compile, or load from the cache, before the first real call."""

import math

from ivqnlp.planning.rehearsal import rehearse
from ivqnlp.planning.settings import Settings
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.simulation.simulator import simulate


def warmup() -> None:
    """Compile every kernel, or load it from the cache, so that no later call has to wait."""
    settings = Settings("ivq", "safe", "riccati", "auto", "auto", DEFAULT_TOL, math.inf, {})
    for has_links in (False, True):
        simulate(rehearse(settings, True, has_links))
