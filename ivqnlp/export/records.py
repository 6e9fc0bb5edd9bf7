"""The private structs that C and the kernels share. C's side is generated from here."""

import numpy as np

from ivqnlp.export.site_layout import ARRAYS, NUMBERS

# A pointer to the first item, and in a span the number of items.
ADDRESS = np.dtype(np.uint64)
SPAN = np.dtype([("address", ADDRESS), ("count", np.int64)], align=True)


def _struct(floats: str = "", integers: str = "", addresses: str = "") -> np.dtype:
    kinds = (floats, np.float64), (integers, np.int64), (addresses, ADDRESS)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


SITE = np.dtype([*((name, np.float64) for name in NUMBERS), *((name, SPAN) for name in ARRAYS)], align=True)

# One checked call of `ivq_solve` or `ivq_step`. `measured` is like `Links.memory`, with NaN for not given.
JOB = _struct(
    floats="soc end_soc price_when_empty price_when_full tol elapsed_h hour",
    integers="steps rows is_cyclic is_step search most_iterations is_dated day change_count",
    addresses="series changes measured",
)
RESULT = _struct(floats="cost objective", integers="status cause failing_step iterations search_failed")
# What outlives a call: the last plan, the past as it then stood, the last solved plan, and the `CellTable`.
KEPT = _struct(
    floats="undated_h recovering_h hour solved_age_h money share nodes_per_energy emptiest fullest",
    integers="steps was_outside day change_count solved_steps",
    addresses="table step_h changes memory policy solved_step_h solved_kw point losses limits states",
)
BATTERY = _struct(floats="soc request_kw step_s battery_kw current_a voltage_v", integers="enforce_limits")
STRUCTS = {"span": SPAN, "site": SITE, "job": JOB, "result": RESULT, "kept": KEPT, "cell_state": BATTERY}

# These are the values in ivqnlp.h, which C asserts.
NO_PLAN, SOLVED, FALLBACK_SHORTFALL, FALLBACK_LAST_PLAN, FALLBACK_IDLE = range(5)
OK, INPUT, INFEASIBLE, ITERATION_LIMIT, NOT_CONVERGED = 0, 3, 8, 9, 10
