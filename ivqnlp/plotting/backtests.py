"""The picture of a backtest."""

import numpy as np
from matplotlib.figure import Figure

from ivqnlp.backtesting.baselines import no_battery_flows_kw
from ivqnlp.backtesting.result import Backtest, cell_extremes
from ivqnlp.physics.bill import energy_costs
from ivqnlp.planning.plan import Plan
from ivqnlp.plotting import drawing as draw
from ivqnlp.plotting import plans as plots
from ivqnlp.simulation.run import HIGHEST_A, HIGHEST_V, LOWEST_A, LOWEST_V


def plot_backtest(result: Backtest) -> Figure:
    actual, perfect = result.actual, result.perfect_foresight
    facts = [f"bill {plots.money(result.cost)}", f"without a battery {plots.money(result.no_battery_cost)}"]
    facts.append(f"with a plain inverter {plots.money(result.plain_inverter_cost)}")
    if perfect.ok:
        facts.append(f"with perfect foresight {plots.money(perfect.cost)}")
    subtitle = "  ·  ".join([*facts, plots.verdict(result.violations)])
    figure, panels = draw.stacked_panels((1.3, *plots.PANEL_HEIGHTS_IN), "Backtest", subtitle)
    saving, price, power, soc, voltage, current = panels
    edges = draw.time_axis(panels, actual)

    without = energy_costs(actual, *no_battery_flows_kw(result.site, actual))

    def saved(run: Backtest | Plan) -> np.ndarray:
        return np.r_[0.0, np.cumsum(without - energy_costs(actual, run.import_kw, run.export_kw))]

    if perfect.ok:
        draw.line(saving, edges, saved(perfect), draw.AMBER, "perfect foresight")
    draw.line(saving, edges, saved(result), draw.BLUE, "closed loop")
    draw.caption(saving, "Saved on energy, against no battery")
    plots.draw_prices(price, edges, actual)
    grid_kw = result.import_kw - result.export_kw
    plots.draw_power(power, edges, actual, result.requested_kw, result.battery_kw, grid_kw)
    draw.line(soc, edges, 100 * result.soc, draw.BLUE, linewidth=0.8)
    for axes, rows in ((voltage, (LOWEST_V, HIGHEST_V)), (current, (LOWEST_A, HIGHEST_A))):
        for row, label in zip(rows, ("lowest and highest of each step", None), strict=True):
            draw.stairs(axes, edges, cell_extremes(result)[row], draw.BLUE, label, linewidth=0.6)
    plots.draw_soc_limits(soc, edges, actual)
    plots.finish_cell_panels(panels[3:], result.site.battery)
    return figure
