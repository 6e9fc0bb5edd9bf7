"""Every constant that steers the method. All were chosen on the benchmarks' real days and random sites."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """μ is the barrier weight, and a gap is a bound's slack times its multiplier."""

    # When to stop.
    # The worst gap may be this many times the tolerance, as long as the mean gap is within it.
    worst_gap_allowance: float = 100.0
    # Where a multiplier exceeds this, the gradient is judged relative to it, as rounding grows with it.
    large_multiplier: float = 10.0
    # Multipliers grow without bound where there is no feasible point. Beyond this, give up.
    diverged_multiplier: float = 1e12
    # A solve may take this many iterations.
    most_iterations: int = 400
    # A hasty solve, such as a warm start, gives way after this many.
    hasty_iterations: int = 50
    # Both get one more for so many steps, as in a long horizon some step is always cutting the move short.
    steps_per_iteration: int = 100

    # How μ falls.
    # The first μ is the first gap squared, but at least this share of that gap.
    least_first_shrink: float = 0.015
    # After a step of length α, μ becomes the gap times (1 - α)², but at least this share of the gap.
    fastest_shrink: float = 0.005
    # μ stays above this share of the mean violation, or the point would reach its bounds while infeasible.
    mu_per_violation: float = 1e-4
    # μ ends at this share of the tolerance, so that the gap passes the test with room to spare.
    mu_per_tolerance: float = 0.2

    # The Newton step.
    # After a step shorter than this, the next one comes from a model without negative curvature.
    short_step: float = 0.6
    # A smaller pivot is taken for one of the wrong sign, and is mended.
    least_pivot: float = 1e-12
    # A step goes the share 1 - boundary_per_mu·μ of the way to the nearest bound, within these two.
    boundary_per_mu: float = 100.0
    least_boundary_share: float = 0.99
    most_boundary_share: float = 0.9999
    # No multiplier is lowered past the value that makes its gap this share of μ.
    least_gap: float = 0.1
    # Multipliers that can go only this share of the variables' step fall behind, and the steps then cycle.
    # So the bounds' multipliers take their whole step instead, down to `least_gap`.
    lagging_duals: float = 0.5
    # A warm start with more steps always does that, so that all bounds that block the move stiffen at once.
    # From a cold start it finds worse optima.
    bold_steps: int = 500
    # Far beyond the limits, a deeper discharge can give less energy. So the balance's slope in the end SOC
    # counts as at least this share of its usual size, and is never 0.
    least_balance_slope: float = 0.01
    # The curvature that keeps the converter from leaping across a corner fades within this power of no load.
    corner_power: float = 0.005
    # A bus on which nothing can give way still has this compliance, so that nothing divides by 0.
    least_compliance: float = 1e-14
    # A fixed variable is one whose bounds are this close.
    pinned_slack: float = 1e-12
    # An unbounded one has them this far.
    loose_slack: float = 1e3

    # The line search. Its margin and Armijo's factor are those of Wächter and Biegler.
    filter_margin: float = 1e-5
    armijo: float = 1e-8
    # Below this violation a step, progress is judged by the objective alone.
    nearly_feasible: float = 1e-4
    # A change smaller than this a step is rounding.
    noise: float = 1e-12
    # A trial that multiplies the violation by more than this is refused outright.
    largest_growth: float = 1e4
    # After so many halvings the step is taken anyway, as a setback, in place of a restoration phase.
    most_halvings: int = 11
    # So many setbacks end the solve.
    most_setbacks: float = 5.0
    # Each full step scales their count by this.
    setback_decay: float = 0.9
    # Where the cost is flat, a good step is long enough to leave the curved constraints, and is refused.
    # So many of those are pardoned, and taken whole.
    first_pardons: int = 2
    # A pardon needs a violation a step below this.
    pardonable_violation: float = 1e-3
    # A step that needed so many halvings earns one more pardon.
    halvings_for_pardon: int = 3
    # So many halvings raise the damping, which turns the next direction towards plain feasibility.
    halvings_for_damping: int = 2
    # The damping starts at this times μ.
    first_damping: float = 100.0
    # It rises by this factor, and falls by it after a full step.
    damping_factor: float = 10.0

    # With links.
    # The rows' multipliers act on the steps as prices, so their rounding moves a variable by its compliance
    # times as much. This added stiffness keeps that, and the variances in the filter, within bounds.
    link_stiffness: float = 3e-6
    # That stiffness slows the drift of a variable that costs nothing towards the middle of its bounds. With
    # this smaller final μ, the barrier's push on it is within the tolerance before it gets there.
    linked_mu_per_tolerance: float = 0.02
    # Under a high penalty that rounding still breaks the equations, and so does a long drift along a curved
    # one. So the stiffness rises by this factor, up to the next figure, in each iteration that fails only by
    # the equations or gains nothing at the final μ. Any other iteration lowers it again.
    stiffening_factor: float = 10.0
    most_stiffness: float = 0.3
    # An iteration gains nothing if it leaves this share of the error.
    no_gain: float = 0.99
    # The PE model has no curvature of its own, so its noise comes back as soon as the stiffness falls. There,
    # an iteration at the final μ that leaves less than this share keeps the stiffness.
    large_gain: float = 0.3
    # Below this μ, a pivot of the sweep is mended only if the rows do not make up for it. A mended step
    # converges slowly, but earlier on the check would mostly fail, and cost a second sweep.
    exact_below_mu: float = 1e-5
    # The filter subtracts variances of up to 1 / link_stiffness. A row's own is raised by this, which covers
    # their rounding, and makes a row that repeats another harmless.
    least_row_variance: float = 1e-9
    # Where the rows clash with the bounds, that variance takes up their violation, and the multipliers grow
    # far too slowly to diverge. So a solve ends after so many such steps in a row.
    most_clashes: int = 8
    # It has converged if the clash is only this many tolerances, as with a block held at its very limit.
    clash_allowance: float = 10.0


TUNING = Tuning()
