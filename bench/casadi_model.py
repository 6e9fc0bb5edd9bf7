"""The trapezoidal IVQ model in CasADi SX, scaled to be near 1, in the stage order that Fatrop needs."""

from typing import Any

import casadi as ca
import numpy as np

from bench.casadi_splines import Splines
from bench.simple_site import end_value, grid_limits_kw, least_end_soc
from ivqnlp.model.converter import loss_table
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.model.surface import voltage_table

_VARIABLES = 6  # a step
EQUALITIES = [True, False, True, True]  # among a step's rows


class Model:
    """For one site, end condition and number of steps. The forecast and the start are parameters.

    Ipopt takes out curtailment at night, whose bounds are equal. Fatrop cannot, so it curtails a share.
    """

    def __init__(self, site: Site, forecast: Forecast, end: End, plugin: str) -> None:
        self.site, self.end, self.plugin = site, end, plugin
        battery, cell, steps = site.battery, site.battery.cell, len(forecast)
        self.kw = min(site.converter.rated_kw, battery.nominal_kwh)
        self.amps = 1000.0 * self.kw / (battery.cell_count * cell.nominal_voltage_v)
        self.money = self.kw * float(np.mean(forecast.step_h * np.abs(forecast.buy_price))) or 1.0

        stages, final_soc = ca.SX.sym("x", _VARIABLES, steps), ca.SX.sym("final_soc")
        soc, current, ac, bought, sold, curtailed = ca.horzsplit(stages.T)
        given = ca.SX.sym("p", steps, 5)
        step_h, buy, sell, load_kw, pv_kw = ca.horzsplit(given)
        moved = step_h * (current * (self.amps / cell.capacity_ah))
        curtailed_kw = self.kw * curtailed if plugin == "ipopt" else pv_kw * curtailed

        self.splines = Splines()
        volts = self.splines.surface(
            voltage_table(cell.voltage), (soc - 0.5 * moved) * cell.capacity_ah, current * self.amps
        )
        voltage = volts / cell.nominal_voltage_v
        loss_kw = self.splines.curve(loss_table(site.converter), ac * self.kw)
        rows = ca.horzcat(
            ca.vertcat(soc, final_soc)[1:] - (soc - moved),
            voltage,
            voltage * current + (pv_kw - curtailed_kw - loss_kw) / self.kw - ac,
            ac + bought - sold - load_kw / self.kw,
        )
        bill = self.kw * ca.sum1(step_h * (buy * bought - sell * sold))
        self.x, self.p = ca.vertcat(ca.vec(stages), final_soc), ca.vec(given)
        self.f = (bill - end_value(site, end, final_soc)) / self.money
        self.g = ca.vec(rows.T)

    def nlp(self) -> dict[str, Any]:
        return {"x": self.x, "p": self.p, "f": self.f, "g": self.splines.looked_up([self.g])[0]}

    def derivatives(self) -> dict[str, Any]:
        """The functions that the solver would otherwise derive through the look-ups, by CasADi's names."""
        weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", self.g.numel())
        hessian, gradient = ca.hessian(weight * self.f + ca.dot(multipliers, self.g), self.x)
        primal = {"x": self.x, "p": self.p}
        dual = primal | {"lam_f": weight, "lam_g": multipliers}
        functions = {"nlp_jac_g": (primal, {"g": self.g, "jac_g_x": ca.jacobian(self.g, self.x)})}
        if self.plugin == "ipopt":
            functions["nlp_hess_l"] = dual, {"triu_hess_gamma_x_x": ca.triu(hessian)}
        else:
            gradient, unused = ca.densify(gradient), ca.SX.zeros(self.p.numel())
            functions["nlp_hess_l"] = dual, {"grad_gamma_x": gradient, "hess_gamma_x_x": hessian}
            functions["nlp_grad"] = (
                dual,
                {"f": self.f, "g": self.g, "grad_gamma_x": gradient, "grad_gamma_p": unused},
            )
        return {name: self._function(name, *ends) for name, ends in functions.items()}

    def _function(self, name: str, inputs: dict[str, Any], outputs: dict[str, Any]) -> Any:
        values = self.splines.looked_up(list(outputs.values()))
        return ca.Function(name, list(inputs.values()), values, list(inputs), list(outputs))

    def arguments(self, forecast: Forecast, initial_soc: float) -> dict[str, Any]:
        """Bounds, parameters and a start with the battery idle."""
        site, battery, cell = self.site, self.site.battery, self.site.battery.cell
        steps = len(forecast)

        def by_stage(*columns: Any) -> np.ndarray:
            return np.column_stack([np.broadcast_to(column, steps) for column in columns]).ravel()

        rated = site.converter.rated_kw / self.kw
        most_bought, most_sold = (limit / self.kw for limit in grid_limits_kw(site, forecast))
        most_curtailed = forecast.pv_kw / self.kw if self.plugin == "ipopt" else 1.0
        most_in, most_out = cell.max_charge_current_a / self.amps, cell.max_discharge_current_a / self.amps
        lower = by_stage(battery.min_soc, -most_in, -rated, 0.0, 0.0, 0.0)
        upper = by_stage(battery.max_soc, most_out, rated, most_bought, most_sold, most_curtailed)
        lower[0] = upper[0] = initial_soc
        ac = np.minimum(forecast.pv_kw / self.kw, rated)
        net = forecast.load_kw / self.kw - ac
        start = by_stage(initial_soc, 0.0, ac, np.maximum(net, 0.0), np.maximum(-net, 0.0), 0.0)
        series = forecast.step_h, forecast.buy_price, forecast.sell_price, forecast.load_kw, forecast.pv_kw
        arrays = {
            "x0": np.r_[start, initial_soc],
            "p": np.concatenate(series),
            "lbx": np.r_[lower, least_end_soc(site, initial_soc, self.end)],
            "ubx": np.r_[upper, battery.max_soc],
            "lbg": by_stage(0.0, cell.min_voltage_v / cell.nominal_voltage_v, 0.0, 0.0),
            "ubg": by_stage(0.0, cell.max_voltage_v / cell.nominal_voltage_v, 0.0, 0.0),
        }
        return {name: ca.DM(array) for name, array in arrays.items()}
