"""The tolerances that must stay in this order, from the tightest. All are in the program's scaled units."""

# A solver may overstep a bound by this, so that a problem with one feasible point still has an interior.
RELAXATION = 1e-9
# The KKT residuals must fall below this, unless the user asks for another tolerance.
DEFAULT_TOL = 1e-8
# The bounds that a solver widens, and moving its result back onto them, can shift the SOC by this.
SOC_ROUNDING = 2e-8
# However loose the user's tolerance, a solver keeps the constraints to this.
FEASIBILITY = 1e-7
# A shortfall above this is beyond any solver's rounding, and so proves that there is no plan.
CERTAIN = 1e-7
# The check of a plan accepts this much, and no smaller flow counts as having a direction.
ACCEPTED_VIOLATION = 1e-6
