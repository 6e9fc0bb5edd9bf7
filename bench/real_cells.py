"""How the fit holds on measurements that it did not see: the top of a charge, and the cold.

python -m bench.real_cells [DATA_FOLDER]

Without the measured cells it runs on a synthetic one, which says nothing about a real cell.
"""

import argparse
import dataclasses
import warnings
from pathlib import Path

import numpy as np

import ivqnlp as iv
from bench.measured import DATA, find
from bench.real_prices import price_days
from ivqnlp.fitting.curves import Curve, Tail, charge_span
from ivqnlp.fitting.errors import rms_error_v, tail_excess_v
from scripts.fit_catalogue import CATALOGUE, UNITS, leaf_curves, lg_curves

COLD_C = 10.0
M50 = CATALOGUE["lg_m50"]


def unseen_tails_mv(curves: list[Curve]) -> tuple[float, float]:
    """The most by which a tail lies above a surface fitted to no tail, and to all curves but its own."""
    bare = iv.fit_voltage([dataclasses.replace(curve, tail=None) for curve in curves])
    unseen = [
        tail_excess_v(iv.fit_voltage([other for other in curves if other is not curve]), [curve])
        for curve in curves
        if curve.tail
    ]
    return 1000 * tail_excess_v(bare, curves), 1000 * max(unseen)


def panasonic_tails_mv(data: Path) -> tuple[float, float] | None:
    """The same for the new cell, on the eleven charges before the fitted one. None without their files."""
    folder = data / "panasonic"
    others = [*folder.glob("*3349_Charge2.mat"), *folder.glob("*3349_ChargeRp.mat")]
    if not others:
        return None
    curves = iv.read_curves([*folder.glob("*3349_Dis1C_2.mat"), *folder.glob("*3349_Charge3.mat")], **UNITS)
    full_ah = curves[-1].tail.charge_ah[-1]
    charges = [curve for curve in iv.read_curves(others, align="full", **UNITS) if curve.tail]
    unseen = [shifted(curve, full_ah - curve.tail.charge_ah[-1]) for curve in charges]
    bare = [dataclasses.replace(curve, tail=None) for curve in curves]
    return tuple(1000 * tail_excess_v(iv.fit_voltage(given), unseen) for given in (bare, curves))


def shifted(curve: Curve, by_ah: float) -> Curve:
    tail = curve.tail and curve.tail._replace(charge_ah=curve.tail.charge_ah + by_ah)
    return dataclasses.replace(curve, charge_ah=curve.charge_ah + by_ah, tail=tail)


def cold_models(curves: list[Curve]) -> dict[str, iv.Cell]:
    """The M50 for use at 10 °C, made in ways that never see its runs there."""
    room = M50.fit([curve for curve in curves if curve.temperature_c == 25])
    with warnings.catch_warnings(action="ignore", category=iv.DataWarning):
        scaled = room.at(COLD_C)
    blended = M50.fit([curve for curve in curves if curve.temperature_c != COLD_C]).at(COLD_C)
    return {"25 °C surface": room, "25 °C, scaled by Arrhenius": scaled, "0, 25 and 45 °C, blended": blended}


def cold_error_mv(cell: iv.Cell, cold: list[Curve]) -> float:
    """The RMS error over 5 to 95 % of the runs' own charge, lined up with the cell at full."""
    full_ah = charge_span(cold)[1]
    by_ah = cell.capacity_ah - full_ah
    window_ah = by_ah + full_ah * np.array([0.05, 0.95])
    return 1000 * rms_error_v(cell.voltage, [shifted(curve, by_ah) for curve in cold], *window_ah)


def overpromise_percent(cell: iv.Cell, cold: list[Curve]) -> float:
    """The worst measured discharge within the current limit: how much of the promised energy it lacks."""
    charge_ah = np.linspace(0.0, cell.capacity_ah, 4000)
    shares = []
    for curve in cold:
        if 0.0 < curve.current_a < 1.02 * cell.max_discharge_current_a:
            volts = cell.voltage(charge_ah, curve.current_a)
            promised_wh = volts[volts >= cell.min_voltage_v].sum() * charge_ah[1]
            shares.append(1.0 - np.diff(curve.charge_ah) @ curve.voltage_v[1:] / promised_wh)
    return 100 * max(shares)


def missed_percent(cell: iv.Cell, truth: iv.Cell, days: list[iv.Forecast]) -> float:
    """The share of planned discharge that a cell fitted to the cold runs does not give, behind its BMS."""
    planned, real = (
        iv.Site(iv.Battery(each, 100, 12), iv.converters.sunny_boy_storage(11)) for each in (cell, truth)
    )
    promised_kwh = delivered_kwh = 0.0
    for day in days:
        plan = iv.solve(planned, day, initial_soc=0.5, solver="riccati")
        replay = iv.simulate(plan, site=real, enforce_limits=True, step_s=10)
        promised_kwh += plan.battery_kw.clip(min=0.0) @ day.step_h
        delivered_kwh += replay.battery_kw.clip(min=0.0).mean() * day.step_h.sum()
    return 100 * (1.0 - delivered_kwh / promised_kwh)


def synthetic_m50_curves() -> list[Curve]:
    """Runs read off the catalogue's M50 at its temperatures, each charge with its tail."""
    curves = []
    for celsius in iv.cells.lg_m50().voltage.measured_c:
        cell = iv.cells.lg_m50().at(celsius)
        charge_ah = np.linspace(0.0, cell.capacity_ah, 400)
        for current_a in (-1.67, -1.0, 0.5, 2.5, 5.0):
            volts = cell.voltage(charge_ah, current_a)
            within = (volts >= cell.min_voltage_v) & (volts <= cell.max_voltage_v)
            tail = synthetic_tail(cell, current_a, charge_ah) if current_a < 0.0 else None
            curves.append(
                Curve(current_a, charge_ah[within], volts[within], temperature_c=celsius, tail=tail)
            )
    return curves


def synthetic_tail(cell: iv.Cell, from_a: float, charge_ah: np.ndarray) -> Tail:
    current_a = np.linspace(0.98 * from_a, -0.5, 30)
    held_ah = np.array(
        [np.interp(cell.max_voltage_v, cell.voltage(charge_ah, a), charge_ah) for a in current_a]
    )
    return Tail(held_ah, current_a, cell.voltage(held_ah, current_a))


def main() -> None:
    parser = argparse.ArgumentParser(description="The fit on measurements that it did not see.")
    parser.add_argument("data", type=Path, nargs="?", default=DATA)
    data = parser.parse_args().data
    warnings.filterwarnings("ignore", "The curves run from", iv.DataWarning)
    m50 = lg_curves(data) if find(data, "lgm50/*.mat") else synthetic_m50_curves()
    print("| Most that a tail lies above the surface, mV | Fitted without tails | With the other tails |")
    print("|---|---|---|")
    for name, figures in (
        ("Leaf", unseen_tails_mv(leaf_curves(data)) if (data / "leaf").is_dir() else None),
        ("LG M50 at 25 °C", unseen_tails_mv([curve for curve in m50 if curve.temperature_c == 25])),
        ("Panasonic 18650PF", panasonic_tails_mv(data)),
    ):
        print(f"| {name} | " + ("{:.1f} | {:.1f} |".format(*figures) if figures else "no files | |"))

    cold = [curve for curve in m50 if curve.temperature_c == COLD_C]
    truth, days = M50.fit(m50).at(COLD_C), price_days("de-2024", 15, data)[::12]
    print("\n| The M50 at 10 °C, from | RMS error, mV | Plans miss, % | A discharge to 2.5 V lacks, % |")
    print("|---|---|---|---|")
    for name, cell in cold_models(m50).items():
        print(
            f"| {name} | {cold_error_mv(cell, cold):.1f} | {missed_percent(cell, truth, days):.2f} "
            f"| {overpromise_percent(cell, cold):.1f} |"
        )


if __name__ == "__main__":
    main()
