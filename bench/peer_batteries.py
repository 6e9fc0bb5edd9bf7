"""Batteries that are not ours, each as one cell behind a BMS. Discharge is positive."""

import numpy as np

# The BMS trips this far outside the planner's limits, and idles for the rest of the step.
BMS_MARGIN_V = 0.02


class Sam:
    """NREL's System Advisor Model: `BatteryStateful` with its NMC defaults, held at one temperature."""

    name = "SAM"
    limits_v = (3.0, 4.15)
    nominal_v = 3.6
    currents_a = (-3.2, -1.6, -0.3, 0.3, 1.6, 3.2)
    _STEP_S = 10.0
    _SERIES = 100

    def __init__(self, celsius: float, *, mode: str = "power", initial_percent: float = 100.0) -> None:
        from PySAM import BatteryStateful

        self._pack = pack = BatteryStateful.default("NMCGraphite")
        pack.Controls.assign(
            {"control_mode": int(mode == "power"), "dt_hr": self._STEP_S / 3600, f"input_{mode}": 0.0}
        )
        no_fade = [[depth, cycles, 100.0] for depth in (10.0, 100.0) for cycles in (0.0, 5000.0)]
        pack.ParamsCell.assign({"life_model": 0, "calendar_choice": 0, "cycling_matrix": no_fade})
        pack.ParamsCell.assign({"initial_SOC": initial_percent, "minimum_SOC": 0.0, "maximum_SOC": 100.0})
        volts = self._SERIES * self.nominal_v
        pack.ParamsPack.assign(
            {"nominal_voltage": volts, "nominal_energy": volts * 3.2 / 1000}
        )  # One string.
        pack.ParamsPack.assign({"T_room_init": celsius, "h": 1e4})
        pack.setup()
        self._step()

    @property
    def drawn_ah(self) -> float:
        state = self._pack.StateCell
        # In the cold SAM starts above its capacity there, and drops the excess once a current flows.
        return max(min(state.qmax_thermal, state.qmax_lifetime) - state.q0, 0.0)

    @classmethod
    def sweep(cls, celsius: float, current_a: float) -> tuple[np.ndarray, np.ndarray]:
        """The Ah drawn since full and the voltage, from one end to the other at constant current."""
        battery = cls(celsius, mode="current", initial_percent=100.0 if current_a > 0 else 0.5)
        battery._pack.Controls.input_current = current_a
        rows = []
        while abs((state := battery._step())[0] / current_a - 1) < 1e-3:
            rows.append((battery.drawn_ah, state[1]))
        drawn_ah, volts = np.transpose(rows)
        return drawn_ah[volts > 2.8], volts[volts > 2.8]

    def hold(self, watts: float, hours: float) -> tuple[float, np.ndarray]:
        """The Wh that the cell gave, and its voltages."""
        low_v, high_v = self.limits_v[0] - BMS_MARGIN_V, self.limits_v[1] + BMS_MARGIN_V
        self._pack.Controls.input_power = watts * self._SERIES / 1000
        rows = []
        for _ in range(round(3600 * hours / self._STEP_S)):
            rows.append(self._step())
            if rows[-1][1] < low_v if watts > 0 else rows[-1][1] > high_v:
                self._pack.Controls.input_power = 0.0
        amps, volts = np.transpose(rows)
        return amps @ volts * self._STEP_S / 3600, volts

    def _step(self) -> tuple[float, float]:
        """Current and voltage. When it is full, SAM may report a current although its charge stands still."""
        before_ah = self._pack.StateCell.q0
        self._pack.execute(0)
        moved = abs(self._pack.StateCell.q0 - before_ah) > 1e-6
        return self._pack.StatePack.I * moved, self._pack.StatePack.V / self._SERIES


class Pybamm:
    """PyBaMM's Doyle-Fuller-Newman model of the LG M50."""

    name = "PyBaMM"
    limits_v = (3.0, 4.15)
    nominal_v = 3.7
    currents_a = (-3.5, -1.5, -0.25, 0.25, 1.5, 3.5)

    def __init__(self, celsius: float) -> None:
        from examples.pybamm_loop import PybammCell

        cut_offs_v = self.limits_v[0] - BMS_MARGIN_V, self.limits_v[1] + BMS_MARGIN_V
        # A full cell rests above the BMS's limit, so a model with wider ones takes it down from there.
        start = PybammCell("power", (2.5, 4.4), celsius)
        drawn_ah, _ = start.hold(2.0, 1.0)
        self._cell = PybammCell("power", cut_offs_v, celsius)
        self._cell.state, self.drawn_ah = start.state, drawn_ah[-1]

    @staticmethod
    def sweep(celsius: float, current_a: float) -> tuple[np.ndarray, np.ndarray]:
        from examples.pybamm_loop import sweep

        return sweep(current_a, celsius)

    def hold(self, watts: float, hours: float) -> tuple[float, np.ndarray]:
        began_s = self._cell.state.t[-1]
        drawn_ah, volts = self._cell.hold(watts, hours)
        held_h = (self._cell.state.t[-1] - began_s) / 3600
        if self._cell.stopped and held_h < 0.999 * hours:
            self._cell.hold(0.0, hours - held_h)
        self.drawn_ah = drawn_ah[-1]
        return watts * held_h, volts
