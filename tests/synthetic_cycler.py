"""A synthetic 5 Ah cell with a closed-form voltage, and a cycler that tests it."""

import numpy as np
import pandas as pd

from ivqnlp.fitting.curves import Curve

CAPACITY_AH = 5.0
OHM = 0.02


def ocv(charge_ah):
    soc = np.asarray(charge_ah) / CAPACITY_AH
    return 3.5 + 0.5 * soc + 0.2 * soc**2 - 0.5 * np.exp(-soc / 0.06)


def voltage(charge_ah, current_a):
    return ocv(charge_ah) - OHM * np.asarray(current_a)


def curves(*currents_a, points=120):
    charge_ah = np.linspace(0.0, CAPACITY_AH, points)
    return [Curve(current_a, charge_ah, voltage(charge_ah, current_a)) for current_a in currents_a]


class Cycler:
    """Logs the end of every interval. Discharge is positive, and `charge_ah` is the truth."""

    def __init__(self, charge_ah=CAPACITY_AH, interval_s=20.0):
        self.charge_ah, self.interval_s = charge_ah, interval_s
        self.rows, self.step, self.time_s = [], 0, 0.0

    def rest(self, seconds=200.0):
        return self._run(np.zeros(round(seconds / self.interval_s)), "R")

    def constant(self, current_a, to_ah):
        count = round((self.charge_ah - to_ah) / current_a * 3600 / self.interval_s)
        return self._run(np.full(count, float(current_a)), "D" if current_a > 0 else "C")

    def fill(self, current_a=2.5):
        """Constant current, then constant voltage in the same step."""
        amps, charge_ah = [], self.charge_ah
        while not amps or amps[-1] < -0.01:
            amps.append(max(-current_a, (ocv(charge_ah) - ocv(CAPACITY_AH)) / OHM))
            charge_ah -= amps[-1] * self.interval_s / 3600
        return self._run(np.array(amps), "C")

    def frame(self):
        return pd.DataFrame(
            self.rows, columns=["time_s", "step_s", "step", "state", "current_a", "voltage_v"]
        )

    def _run(self, amps, state):
        self.step += 1
        for index, current_a in enumerate(amps, start=1):
            self.charge_ah -= current_a * self.interval_s / 3600
            self.time_s += self.interval_s
            volts = float(voltage(self.charge_ah, current_a))
            self.rows.append((self.time_s, index * self.interval_s, self.step, state, current_a, volts))
        return self


def rate_test():
    """Discharges at 2.5 and 10 A, the second not to empty, each followed by a 2.5 A charge."""
    cycler = Cycler().rest()
    for current_a, to_ah in ((2.5, 0.0), (10.0, 0.5)):
        cycler.constant(current_a, to_ah).rest().fill().rest()
    return cycler.frame()


def assert_true_to_the_cell(found, currents_a=(2.5, -2.5, 10.0, -2.5), tolerance_v=0.004):
    """The right runs were cut out, and each point lies at its true charge."""
    np.testing.assert_allclose([curve.current_a for curve in found], currents_a, rtol=3e-3)
    for curve in found:
        assert np.ptp(curve.charge_ah) > 0.3 * CAPACITY_AH
        past_knee = curve.charge_ah > 0.75
        true_v = voltage(curve.charge_ah, curve.current_a)
        np.testing.assert_allclose(curve.voltage_v[past_knee], true_v[past_knee], atol=tolerance_v)


def cold_factor(temperature_c, j_per_mol=20e3):
    """Arrhenius' law, from 25 °C."""
    return np.exp(j_per_mol / 8.314462618 * (1 / (temperature_c + 273.15) - 1 / 298.15))


def cold_rate_test(temperature_c):
    """The rate test with its drop scaled, and a case that warms by 1 °C for each ampere as a run goes on."""
    log = rate_test()
    warming = abs(log.current_a) * np.minimum(log.step_s / 1200, 1.0)
    extra_v = (cold_factor(temperature_c) - 1) * OHM * log.current_a
    return log.assign(voltage_v=log.voltage_v - extra_v, temperature_c=temperature_c + warming)
