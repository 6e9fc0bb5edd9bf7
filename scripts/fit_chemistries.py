"""Regenerate the open-circuit curves that `Battery.from_datasheet` uses, and print their errors.

    python scripts/fit_chemistries.py [DATA_FOLDER] [--out FILE]

docs/data.md says where the data comes from.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats
from ivqnlp.model.catalogue import cells
from ivqnlp.splines.bspline import basis, clamped
from ivqnlp.splines.least_squares import slope_coefficients, solve_constrained

# A datasheet's usable energy leaves out the reserves that the pack keeps at both ends of the cell's range.
USABLE = np.linspace(0.05, 0.95, 91)
KNOTS = clamped(np.array([0.0, 0.03, 0.08, 0.16, 0.28, 0.42, 0.55, 0.65, 0.75, 0.88, 1.0]))
LEAST_SLOPE_V = 0.01  # over the whole range; a flat stretch would leave the solvers without a direction


def lfp_ocv_v(data: Path) -> Floats:
    table = pd.read_csv(data / "lfp_280ah" / "pseudo_ocv_25C.csv")
    return np.interp(USABLE, table["soc"], table["pseudo_ocv_V"])


def nmc_ocv_v() -> Floats:
    cell = cells.lg_m50()
    return cell.voltage(USABLE * cell.capacity_ah, 0.0)


def fitted(name: str, ocv_v: Floats) -> dict[str, Any]:
    """The rising cubic spline, over the usable range as 0 to 1, that is nearest to the points."""
    rows, slopes = basis(KNOTS, np.linspace(0.0, 1.0, len(ocv_v))), slope_coefficients(KNOTS)
    coefficients = solve_constrained(rows, ocv_v, slopes, np.full(len(slopes), LEAST_SLOPE_V))
    error_mv = 1000 * (rows @ coefficients - ocv_v)
    print(f"{name}: {np.sqrt(np.mean(error_mv**2)):.1f} mV RMS, {abs(error_mv).max():.1f} mV at most")
    return {"knots": KNOTS.tolist(), "ocv_v": coefficients.round(5).tolist()}


def main() -> None:
    from arguments import data_and_output  # It is on the path only when this runs as a script.

    data, out = data_and_output("Regenerate the chemistries' open-circuit curves.", "chemistries.json")
    lfp = "R. Gray and C. Vagg (University of Bath), doi:10.5281/zenodo.20813753, CC BY 4.0"
    nmc = "W. D. Widanage (WMG), github.com/WDWidanage/Simscape-Battery-Library, MIT licence"
    records = {
        name: {"source": f"Fitted to measurements by {credit}", **fitted(name, ocv_v)}
        for name, credit, ocv_v in (("lfp", lfp, lfp_ocv_v(data)), ("nmc", nmc, nmc_ocv_v()))
    }
    out.write_text(json.dumps(records, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
