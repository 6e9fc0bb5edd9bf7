"""The ageing fit on measured logs, and its time on a synthetic month at 1 s. The target is under 20 s.

python -m bench.ageing [DATA_FOLDER]

Without the measured logs, only the synthetic month shows how well the factors are found.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

import ivqnlp as iv
from bench.measured import DATA, find
from bench.synthetic_usage import daily_log
from bench.timing import markdown_table, timed
from ivqnlp._support.arrays import Floats
from ivqnlp.fitting.ageing import in_words
from ivqnlp.fitting.voltage import charge_span

AGED = ("4020_Dis1C_1", "4020_Charge2")
UNITS = {"time_unit": "s", "current_unit": "A", "voltage_unit": "V"}


def panasonic(data: Path, name: str) -> Path:
    return next((data / "panasonic").glob(f"*{name}*"))


def new_panasonic(data: Path) -> iv.Cell:
    """Fitted to one discharge and one charge at 1C, when the cell was new."""
    curves = iv.read_curves([panasonic(data, name) for name in ("3349_Dis1C", "3349_Charge")], **UNITS)
    with warnings.catch_warnings(action="ignore", category=iv.DataWarning):  # of having only two currents
        return iv.Cell(iv.fit_voltage(curves), charge_span(curves)[1], 2.5, 4.2, 3.6, 2.9, 2.9)


def aged_cycle(data: Path) -> Floats:
    """The aged Panasonic's discharge and the charge that follows it, joined."""
    first, then = (loadmat(panasonic(data, name), simplify_cells=True)["meas"] for name in AGED)
    then["Time"] += first["Time"][-1]
    return np.vstack([np.c_[run["Time"], run["Current"], run["Voltage"]] for run in (first, then)])


def later_energy_error(cell: iv.Cell, data: Path) -> float:
    """By what share `cell` overstates the energy of the aged Panasonic's 1C discharge ten cycles later."""
    run = loadmat(panasonic(data, "4020_Dis1C_2"), simplify_cells=True)["meas"]
    charge_ah, step_ah = np.linspace(cell.capacity_ah, 0.0, 2000, retstep=True)
    voltage_v = cell.voltage(charge_ah, 2.9)
    return float(voltage_v[voltage_v >= cell.min_voltage_v].sum() * -step_ah / np.ptp(run["Wh"]) - 1.0)


def measured_table(data: Path) -> str:
    new = new_panasonic(data)
    aged = [panasonic(data, name) for name in AGED]
    logs = {
        "Panasonic, healthy: US06 drive cycle": (new, panasonic(data, "25degC_US06")),
        "Panasonic, aged: a 1C discharge": (new, aged[0]),
        "Panasonic, aged: that and the next charge, as one log": (new, aged_cycle(data)),
        "Panasonic, aged: the same as two logs": (new, aged),
        "Panasonic, aged: the charge alone": (new, aged[1]),
        "Leaf, healthy: pulse test": (iv.cells.nissan_leaf_2013(), next((data / "leaf").glob("*HPPC*"))),
        "A123 (LFP), healthy: UDDS drive cycle": (
            iv.cells.a123_26650(),
            next((data / "a123").glob("*UDDS*")),
        ),
    }
    rows = []
    for name, (cell, log) in logs.items():
        found = iv.fit_ageing(cell, log, **UNITS)
        factors = [words.partition(" of ")[0].partition(" from ")[0] for _, words in in_words(found)]
        later = f"{100 * later_energy_error(found.cell, data):+.1f} %" if "aged" in name else ""
        rows.append([name, *factors, f"{1000 * found.rms_error_v:.0f}", later])
    table = markdown_table(["Log", "Capacity", "Resistance", "RMS, mV", "Energy of a later discharge"], rows)
    return f"{table}\n\nWithout ageing, that energy is {100 * later_energy_error(new, data):+.1f} %."


def american_times(days: int) -> list[str]:
    """Every second of these days of January. Such stamps vary in width, and so are the slowest to read."""
    clocks = pd.date_range("2024", periods=86400, freq="s").strftime("%I:%M:%S %p").str.lstrip("0").tolist()
    return [f"1/{day + 1}/2024 {clock}" for day in range(days) for clock in clocks]


def speed_table() -> str:
    cell = iv.cells.lg_m50()
    log = daily_log(cell.aged(capacity_factor=0.85, resistance_factor=1.4), days=31, step_s=1.0)
    frame = pd.DataFrame(log.round(3), columns=["time_s", "current_a", "voltage_v"])
    stamps = np.datetime_as_string(np.datetime64("2024-01-01T00:00:00") + log[:, 0].astype("m8[s]"))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        plain, dated, american = (Path(folder, f"{name}.csv") for name in ("plain", "dated", "american"))
        frame.to_csv(plain, index=False)
        frame.drop(columns="time_s").assign(timestamp=stamps).to_csv(dated, index=False)
        frame.drop(columns="time_s").assign(timestamp=american_times(31)).to_csv(american, index=False)
        files = {
            "CSV with seconds": plain,
            "CSV with ISO times": dated,
            "CSV with 1/2/2024 3:04:05 PM": american,
        }
        for name, source in ({"An array": log} | files).items():
            seconds, found = timed(lambda source=source: iv.fit_ageing(cell, source))
            rows.append(
                [name, f"{seconds:.1f}", f"{found.capacity_factor:.3f}", f"{found.resistance_factor:.2f}"]
            )
    return markdown_table(["31 days at 1 s, from", "Seconds", "Capacity (0.85)", "Resistance (1.4)"], rows)


if __name__ == "__main__":
    data = Path(sys.argv[1]) if len(sys.argv) > 1 else DATA
    if all(find(data, pattern) for pattern in ("panasonic/*.mat", "leaf/*HPPC*", "a123/*UDDS*")):
        print(f"{measured_table(data)}\n")
    print(f"The month's log is synthetic.\n\n{speed_table()}")
