"""Close the loop on a plant that is not ours: PyBaMM's electrochemical model of the LG M50 cell.

    pip install pybamm
    python examples/pybamm_loop.py

The controller's surface is fitted to constant-current runs of that same model, as one would fit a real
cell. What is left between plan and plant is then what a static surface cannot know: the cell's history,
and its temperature. The prices are synthetic.
"""

import os

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")

import numpy as np
import pybamm

import ivqnlp as iv

CELLS = 1000  # so that a kW of the pack is a W of one cell
MIN_V, MAX_V = 3.0, 4.15
STEP_H, HORIZON, DAYS = 0.25, 96, 3
SAMPLES = 31  # in each step
INITIAL_SOC = 0.5


class PybammCell:
    """One isothermal Doyle-Fuller-Newman cell with the Chen2020 parameters. It starts full."""

    def __init__(self, mode: str, cut_offs_v: tuple[float, float], celsius: float = 25.0) -> None:
        self._name = {"current": "Current function [A]", "power": "Power function [W]"}[mode]
        values = pybamm.ParameterValues("Chen2020")
        values.update({self._name: "[input]"})
        values.update(
            {"Lower voltage cut-off [V]": cut_offs_v[0], "Upper voltage cut-off [V]": cut_offs_v[1]}
        )
        values.update({f"{which} temperature [K]": 273.15 + celsius for which in ("Ambient", "Initial")})
        self._simulation = pybamm.Simulation(
            pybamm.lithium_ion.DFN({"operating mode": mode}), parameter_values=values
        )
        self.state = None
        self.stopped = False

    def hold(self, value: float, hours: float, samples: int = SAMPLES) -> tuple[np.ndarray, np.ndarray]:
        """Hold a current or a power until the time is up or a cut-off is met. Give Ah drawn and volts."""
        seconds = 3600 * hours
        solution = self._simulation.step(
            seconds,
            t_interp=np.linspace(0, seconds, samples),
            inputs={self._name: value},
            starting_solution=self.state,
            save=False,
        )
        self.stopped = solution.termination != "final time"
        self.state = solution.last_state
        self.state.termination = "final time"  # or PyBaMM would refuse to go on
        return solution["Discharge capacity [A.h]"].entries, solution["Voltage [V]"].entries


def sweep(current_a: float, celsius: float = 25.0) -> tuple[np.ndarray, np.ndarray]:
    """Ah drawn and volts, from one cut-off to the other at constant current."""
    plant = PybammCell("current", (2.7, 4.25), celsius)
    if current_a < 0:
        plant.hold(0.25, 24)
        plant.hold(0.0, 2)
    return plant.hold(current_a, 6 / abs(current_a), samples=400)


def rate_test() -> iv.Cell:
    """The cell as a cycler would find it."""
    sweeps = [(amps, *sweep(amps)) for amps in (-3.5, -1.5, -0.25, 0.25, 1.5, 3.0, 5.0)]
    full_ah = max(drawn.max() for _, drawn, _ in sweeps)
    surface = iv.fit_voltage([iv.Curve(amps, full_ah - drawn, volts) for amps, drawn, volts in sweeps])
    return iv.Cell(surface, full_ah, MIN_V, MAX_V, 3.7, 3.5, 5.0)


def prices() -> iv.Forecast:
    hours = np.arange(96 * (DAYS + 1)) // 4
    noise = np.random.default_rng(0).normal(0.0, 0.015, hours[-1] + 1)[hours]
    price = 0.10 + 0.05 * np.sin(np.pi * (hours - 4) / 6) + noise
    return iv.Forecast(STEP_H, price, price)


def close_the_loop(cell: iv.Cell, rated_kw: float, celsius: float) -> str:
    site = iv.Site(iv.Battery(cell, CELLS), iv.converters.sunny_boy_storage(rated_kw))
    controller, forecast = iv.Controller(site, end=iv.EndSoc(INITIAL_SOC)), prices()
    plant = PybammCell("power", (2.3, 4.4), celsius)  # no protection, so that every overshoot shows
    for _ in range(2000):
        drawn_ah, _ = plant.hold(2.0, 0.05, samples=2)
        if drawn_ah[-1] >= (1 - INITIAL_SOC) * cell.capacity_ah:
            break
    plant.hold(0.0, 2)

    errors_v, volts, misses = [], [], []
    soc = 1 - drawn_ah[-1] / cell.capacity_ah
    for k in range(96 * DAYS):
        plan = controller.step(forecast[k : k + HORIZON], soc=float(np.clip(soc, 0, 1)))
        battery_kw = plan.set_point_kw()  # A site with a load or PV would pass its readings here.
        drawn_ah, measured_v = plant.hold(battery_kw, STEP_H)
        if plant.stopped:
            raise SystemExit(f"The plant met a cut-off in step {k}, at {measured_v[-1]:.3f} V.")
        soc = 1 - drawn_ah[-1] / cell.capacity_ah  # an ideal coulomb counter
        errors_v.append(measured_v - cell.voltage(cell.capacity_ah - drawn_ah, battery_kw / measured_v))
        volts.append(measured_v)
        misses.append(abs(soc - plan.soc[1]))
    errors_mv, measured_v = 1000 * np.array(errors_v), np.array(volts)
    beyond = (measured_v < MIN_V - 1e-3) | (measured_v > MAX_V + 1e-3)
    return (
        f"| {rated_kw / site.battery.nominal_kwh:.2f} | {celsius:g} | {np.sqrt(np.mean(errors_mv**2)):.0f} "
        f"| {np.abs(errors_mv[:, 0]).max():.0f} | {np.abs(errors_mv[:, -1]).max():.0f} "
        f"| {measured_v.min():.3f} to {measured_v.max():.3f} | {100 * beyond.mean():.1f} "
        f"| {100 * max(misses):.2f} |"
    )


def main() -> None:
    cell = rate_test()
    print(f"{DAYS} days at {60 * STEP_H:g} min, with limits of {MIN_V} and {MAX_V} V\n")
    print(
        "| Converter, kW per kWh | °C | Error, mV RMS | Worst at a step's start, mV | Worst at its end, mV "
        "| Voltage, V | Time beyond a limit, % | Worst SOC miss of a step, % |"
    )
    print("|---" * 8 + "|")
    for rated_kw, celsius in ((4.0, 25.0), (18.0, 25.0), (18.0, 5.0)):
        print(close_the_loop(cell, rated_kw, celsius), flush=True)


if __name__ == "__main__":
    main()
