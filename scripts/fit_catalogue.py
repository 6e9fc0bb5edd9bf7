"""Regenerate the catalogue's cells from the public measurements, and print their errors.

    python scripts/fit_catalogue.py [DATA_FOLDER] [--out FOLDER]

docs/data.md says where the data comes from and which files the folder holds.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.io import loadmat

from ivqnlp.fitting.curves import Curve, by_rate, charge_span
from ivqnlp.fitting.errors import rms_error_v, tail_excess_v
from ivqnlp.fitting.temperatures import by_temperature
from ivqnlp.fitting.voltage import fit_voltage
from ivqnlp.io.cell_file import write_cell
from ivqnlp.io.cycler.reader import read_curves
from ivqnlp.model.cell import Cell

UNITS = {"time_unit": "s", "current_unit": "A", "voltage_unit": "V"}


def leaf_curves(data: Path) -> list[Curve]:
    return read_curves([data / "leaf" / f"{rate}C-Discharge-Bitrode-data.csv" for rate in (1, 2, 3)])


def a123_curves(data: Path) -> list[Curve]:
    slow = _matlab(data / "a123" / "A002_02_OCV_P25.mat")["OCVData"]
    sweeps = [
        np.c_[run["time"], run["current"], run["voltage"]] for run in (slow["script1"], slow["script3"])
    ]
    fast = [data / "a123" / f"A002_CCCV_{rate}.mat" for rate in ("1C_2", "1C", "2C", "3C", "4C")]
    return read_curves([*sweeps, *fast], temperature_c=25, **UNITS)


def lg_curves(data: Path) -> list[Curve]:
    path = data / "lgm50" / "LGM50_5Ah_RateTest.mat"
    return [
        curve
        for celsius in (0, 10, 25, 45)
        for curve in read_curves(path, sheet=f"T{celsius}", temperature_c=celsius, **UNITS)
    ]


class Entry(NamedTuple):
    curves: Callable[[Path], list[Curve]]
    limits: tuple[float, ...]  # in the order of Cell's fields
    judged_soc: tuple[float, float]
    credit: str
    smoothing: float = 1.0
    charge_derating: tuple[tuple[float, float], ...] = ()

    def fit(self, curves: list[Curve]) -> Cell:
        voltage = fit_voltage(curves, smoothing=self.smoothing)
        return Cell(voltage, *self.limits, charge_derating=self.charge_derating)


CATALOGUE = {
    "nissan_leaf_2013": Entry(
        leaf_curves,
        (29.0, 3.2, 4.15, 3.9, 30.0, 90.0),
        (0.0, 1.0),
        "Wiggins, Allu and Wang (ORNL), doi:10.5281/zenodo.2580327, MIT licence",
    ),
    "a123_26650": Entry(
        a123_curves,
        (2.58, 2.5, 3.6, 3.3, 5.0, 2.5),
        (0.05, 0.95),
        "A. Kawakita de Souza, doi:10.17632/p8kf893yv3.1, CC BY 4.0",
        smoothing=10.0,  # its plateau and its step at zero current otherwise cost the solvers many iterations
    ),
    "lg_m50": Entry(
        lg_curves,
        (4.94, 2.5, 4.2, 3.7, 1.67, 5.0),
        (0.05, 0.95),
        "W. D. Widanage (WMG), github.com/WDWidanage/Simscape-Battery-Library, MIT licence",
        charge_derating=((0.0, 0.0), (0.0, 1.0)),  # It was never charged below 0 °C, where lithium plates.
    ),
}


def curve_errors_mv(cell: Cell, curves: list[Curve], judged_soc: tuple[float, float]) -> dict[str, float]:
    low, high = (soc * cell.capacity_ah for soc in judged_soc)
    groups = {"all curves": curves} | {f"at {rate[0].current_a:.3g} A": rate for rate in by_rate(curves)}
    samples = [
        (cell.voltage(c.charge_ah, c.current_a) - c.voltage_v)[(c.charge_ah >= low) & (c.charge_ah <= high)]
        for c in curves
    ]
    return {what: 1000 * rms_error_v(cell.voltage, group, low, high) for what, group in groups.items()} | {
        "each logged sample alike": 1000 * _rms(np.concatenate(samples)),
        "below 5 % SOC": 1000 * rms_error_v(cell.voltage, curves, 0.0, 0.05 * cell.capacity_ah),
        "the most that a tail lies above": 1000 * tail_excess_v(cell.voltage, curves),
    }


def pulse_errors_mv(cell: Cell, data: Path, full_ah: float) -> dict[str, float]:
    """RMS errors at the end of each kind of step of the Leaf's pulse test, which no fit sees."""
    test = pd.read_csv(data / "leaf" / "NissanLeaf-cell-Low-Current-HPPC-25C-2.csv")
    current_a = -test["Current(A)"]
    charge_ah = -(current_a * test["Time(s)"].diff().fillna(0.0)).cumsum() / 3600
    ends = test["Step"] != test["Step"].shift(-1)
    charge_ah += full_ah - charge_ah[ends].iloc[0]  # the first step fills the cell
    error_mv = 1000 * (cell.voltage(charge_ah, current_a) - test["Voltage(V)"])
    judged = charge_ah.between(0.0, cell.capacity_ah) & (test.index > ends.idxmax())
    kinds = {
        "end of 1 h rests": ends & (test["StepTime(s)"] == 3600),
        "end of 18 min at 10 A": ends & (test["StepTime(s)"] > 1000) & (current_a > 5),
        "end of 30 s at 30 A": ends & (current_a > 25),
        "end of 10 s at -22.5 A": ends & (current_a < -20),
        "every sample": judged,
    }
    return {f"pulse test, {kind}": _rms(error_mv[chosen & judged]) for kind, chosen in kinds.items()}


def drive_cycle_error_mv(cell: Cell, data: Path) -> float:
    """The RMS error on the A123's drive cycle, which no fit sees, within the cell's current limits."""
    run = _matlab(data / "a123" / "A002_UDDS_P25.mat")["Data"]
    current_a = -run["current"]
    charge_ah = cell.capacity_ah - cumulative_trapezoid(current_a, run["time"], initial=0.0) / 3600
    judged = (current_a >= -cell.max_charge_current_a) & (current_a <= 1.01 * cell.max_discharge_current_a)
    judged &= abs(charge_ah / cell.capacity_ah - 0.5) <= 0.45
    return _rms(1000 * (cell.voltage(charge_ah, current_a) - run["voltage"])[judged])


def main() -> None:
    from arguments import data_and_output  # It is on the path only when this runs as a script.

    data, out = data_and_output("Regenerate the catalogue's cells.", "catalogue")
    for name, entry in CATALOGUE.items():
        curves = entry.curves(data)
        cell = entry.fit(curves)
        write_cell(cell, out / f"{name}.json", source=f"Fitted to measurements by {entry.credit}")

        for celsius, group in by_temperature(curves).items():
            print(f"{name} at {celsius:g} °C, {len(group)} curves: RMS error in mV")
            errors = curve_errors_mv(cell.at(celsius), group, entry.judged_soc)
            if name == "nissan_leaf_2013":
                errors |= pulse_errors_mv(cell, data, charge_span(curves)[1])
            if name == "a123_26650":
                errors["drive cycle"] = drive_cycle_error_mv(cell, data)
            print(*(f"{error:8.1f}  {what}" for what, error in errors.items()), sep="\n")


def _matlab(path: Path) -> dict[str, Any]:
    return loadmat(path, simplify_cells=True)


def _rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


if __name__ == "__main__":
    main()
