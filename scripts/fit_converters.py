"""Regenerate the catalogue's measured home inverters, and print their figures and errors.

    python scripts/fit_converters.py [DATA_FOLDER] [--out FILE]

docs/data.md says where the data comes from.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats
from ivqnlp.model.converter import Converter

SOURCE = (
    "Fitted to measurements by HTW Berlin (PerMod, Stromspeicher-Inspektion), github.com/FZJ-IEK3-VSA/bslib"
)
SYSTEMS = {
    "siemens_junelight": "S2",
    "kostal_plenticore_5_5": "S3",
    "kostal_plenticore_10": "S4",
    "fronius_gen24": "S5",
}
NOMINAL_LOADS = (5, 10, 20, 25, 30, 50, 75, 100)


class Measured(NamedTuple):
    """Loads are AC power over the rating, and efficiencies are fractions."""

    rated_kw: float
    sleep_kw: float
    load: Floats
    efficiency: Floats
    charge_load: Floats
    charge_efficiency: Floats


def measured_inverters(data: Path) -> dict[str, Measured]:
    sheet = pd.read_excel(data / "inverters" / "PerModPAR.xlsx", sheet_name="Data", header=None, index_col=4)
    sheet.columns = sheet.loc["ID"]
    # Words such as "ns" stand for no value. A quantity may have a row for each kind of system.
    numbers = sheet[list(SYSTEMS.values())].apply(pd.to_numeric, errors="coerce").groupby(level=0).first()
    return {name: _measured(numbers[system]) for name, system in SYSTEMS.items()}


def _measured(figures: "pd.Series[float]") -> Measured:
    def points(path: str) -> tuple[Floats, Floats]:
        """Output power as a share of the path's full output, and efficiency."""
        share, percent = (figures[[f"{row}_{path}_{load}" for load in NOMINAL_LOADS]] for row in ("p", "eta"))
        return share.to_numpy(float), percent.to_numpy(float) / 100

    rated_w = figures["P_BAT2AC_out"]
    if np.isnan(figures["P_AC2BAT_in"]):  # Charging was measured only from the PV input.
        share, efficiency = points("PV2BAT")
        full_output_w = figures["P_PV2BAT_out"]
    else:
        share, efficiency = points("AC2BAT")
        full_output_w = figures["P_AC2BAT_in"] * efficiency[-1]
    sleep_w = figures["P_SYS_SOC0_AC"] + figures["P_SYS_SOC0_DC"]
    charge_load = share * full_output_w / efficiency / rated_w
    return Measured(rated_w / 1000, sleep_w / 1000, *points("BAT2AC"), charge_load, efficiency)


def efficiency_errors(converter: Converter, points: Measured) -> Floats:
    """Fitted less measured, in percentage points, when discharging and when charging."""
    out_kw, in_kw = points.load * converter.rated_kw, points.charge_load * converter.rated_kw
    fitted = out_kw / (out_kw + converter.loss_kw(out_kw)), 1.0 - converter.loss_kw(-in_kw) / in_kw
    return 100 * (np.array(fitted) - [points.efficiency, points.charge_efficiency])


def main() -> None:
    from arguments import data_and_output  # It is on the path only when this runs as a script.

    data, out = data_and_output("Regenerate the catalogue's measured inverters.", "catalogue/inverters.json")
    shapes = {}
    print("| Entry | Rating, kW | Asleep, W | On and idle, W | Error discharging | Error charging |")
    for name, points in measured_inverters(data).items():
        unit = Converter.from_efficiency(
            1.0,
            points.load,
            points.efficiency,
            charge_load_fraction=points.charge_load,
            charge_efficiency=points.charge_efficiency,
        )
        loss = unit.to_scipy()
        shapes[name] = {"knots": loss.t.tolist(), "loss": loss.c.tolist()}
        errors = (
            f"{np.sqrt(np.mean(way**2)):.2f} ({abs(way).max():.2f})"
            for way in efficiency_errors(unit, points)
        )
        watts = f"{1000 * points.sleep_kw:.2f} | {1000 * points.rated_kw * unit.loss_kw(0.0):.0f}"
        print(f"| `{name}` | {points.rated_kw:g} | {watts} | {' | '.join(errors)} |")
    out.write_text(json.dumps({"source": SOURCE, **shapes}, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
