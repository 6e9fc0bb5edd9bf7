"""Compile, or load from the cache, before the first real call."""

import math

from ivqnlp.planning.rehearsal import rehearse
from ivqnlp.planning.settings import DEFAULT_TOL, Settings
from ivqnlp.simulation.simulator import simulate


def warmup() -> None:
    """Compile every kernel, or load it from the cache, so that no later call has to wait."""
    simulate(rehearse(Settings("riccati", "auto", "global", DEFAULT_TOL, math.inf, {})))
