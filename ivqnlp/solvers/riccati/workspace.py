"""The arrays that one solve works in, allocated once."""

from typing import NamedTuple

import numpy as np

from ivqnlp._jit import portable
from ivqnlp._typing import Floats
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.equations import TERMS

# Entries of `Workspace.progress`, which lets a solve pause between iterations.
MU, ITERATIONS, PRIMAL_ERROR, DUAL_ERROR, BARRIER, FILTER_LENGTH, SETBACKS = range(7)
GAINS = 16
FILTER_SIZE = 32


class Workspace(NamedTuple):
    # [slot, step]; the rows of unused slots are never written, so they cost no memory
    gradient: Floats  # of the Lagrangian, without the bounds' part
    stiffness: Floats  # the barrier's curvature
    compliance: Floats  # its inverse, or 0 for an absent variable
    direction: Floats  # the barrier problem's gradient, which the forward sweep turns into the Newton step
    trial: Floats
    dual_direction: Floats  # [row, step]
    terms: Floats  # [step, column], see nlp.equations
    gains: Floats  # [step, column], what the backward sweep leaves for the forward one
    slack_ratio: Floats  # [step]
    filter: Floats  # [entry, (infeasibility, barrier objective)]
    progress: Floats


@portable
def new_workspace(steps: int) -> Workspace:
    slots = np.zeros((5, at.SLOTS, steps))
    return Workspace(
        slots[0],
        slots[1],
        slots[2],
        slots[3],
        slots[4],
        np.zeros((at.ROWS, steps)),
        np.empty((steps, TERMS)),
        np.empty((steps, GAINS)),
        np.empty(steps),
        np.empty((FILTER_SIZE, 2)),
        np.zeros(SETBACKS + 1),
    )
