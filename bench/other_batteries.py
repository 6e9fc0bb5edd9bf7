"""Fit a battery that is not ours, plan for it a day ahead, and see what it delivers.

    pip install ".[bench]"
    python -m bench.other_batteries

The prices are synthetic. The converter has no loss, so that only the battery's model is judged.
"""

import numpy as np

import ivqnlp as iv
from bench.peer_batteries import Pybamm, Sam
from bench.timing import markdown_table

FITTED_C = (0.0, 25.0)  # So 10 °C is a temperature that the fit has not seen.
DAYS = 3
STEP_H = 0.25
CELLS = 1000  # A kW of the pack is then a W of one cell.
KW_PER_KWH = 0.5

Peer = Sam | Pybamm


def fitted_cell(peer: type[Peer]) -> iv.Cell:
    curves, full_ah = [], {}
    for celsius in FITTED_C:
        sweeps = {amps: peer.sweep(celsius, amps) for amps in peer.currents_a}
        full_ah[celsius] = max(drawn_ah.max() for drawn_ah, _ in sweeps.values())
        curves += [
            iv.Curve(amps, full_ah[celsius] - drawn_ah, volts, temperature_c=celsius)
            for amps, (drawn_ah, volts) in sweeps.items()
        ]
    currents_a = -min(peer.currents_a), max(peer.currents_a)
    return iv.Cell(iv.fit_voltage(curves), full_ah[25.0], *peer.limits_v, peer.nominal_v, *currents_a)


def days() -> list[iv.Forecast]:
    hours = np.arange(round(24 / STEP_H)) * STEP_H // 1
    noise = np.random.default_rng(0).normal(0.0, 0.015, (DAYS, 24))[:, hours.astype(int)]
    return [
        iv.Forecast(STEP_H, price, price) for price in 0.10 + 0.05 * np.sin(np.pi * (hours - 4) / 6) + noise
    ]


def run(battery: Peer, cell: iv.Cell, rated_kw: float, model: str) -> list[str]:
    """Each day is planned from an ideal count of charge, and then held with no feedback."""
    site = iv.Site(iv.Battery(cell, CELLS), iv.Converter.from_efficiency(rated_kw, [1.0], [1.0]))
    while battery.drawn_ah < cell.capacity_ah / 2:
        battery.hold(rated_kw / 4, 0.05)
    steps, volts = [], []
    for day in days():
        soc = 1.0 - battery.drawn_ah / cell.capacity_ah
        plan = iv.solve(site, day, initial_soc=soc, end=iv.EndSoc(0.5), model=model, solver="riccati")
        for kw, price in zip(plan.battery_kw, day.buy_price, strict=True):
            kwh, step_v = battery.hold(kw, STEP_H)
            steps.append((kw * STEP_H, kwh, price))
            volts.extend(step_v)
    promised, delivered, prices = np.transpose(steps)
    promised_kwh, delivered_kwh = (np.clip(kwh, 0.0, None).sum() for kwh in (promised, delivered))
    beyond_v = max(cell.min_voltage_v - min(volts), max(volts) - cell.max_voltage_v, 0.0)
    return [
        f"{promised_kwh:.1f}",
        f"{100 * (1 - delivered_kwh / promised_kwh):z.2f}",
        *(f"{np.dot(kwh, prices):.2f}" for kwh in (promised, delivered)),
        f"{1000 * beyond_v:.0f}",
    ]


def main() -> None:
    rows = []
    for peer in (Sam, Pybamm):
        cell = fitted_cell(peer)
        rated_kw = KW_PER_KWH * iv.Battery(cell, CELLS).nominal_kwh
        for celsius in (25.0, 10.0):
            planners = {"PE": (cell, "pe"), "25 °C surface": (cell, "ivq")}
            if celsius != 25.0:
                planners["Cell at its temperature"] = cell.at(celsius), "ivq"
            for name, (planned, model) in planners.items():
                rows.append([peer.name, f"{celsius:g}", name, *run(peer(celsius), planned, rated_kw, model)])
    header = ["Battery", "°C", "Planned with", "Promised, kWh", "Missed, %", "Promised income", "Income"]
    print(markdown_table([*header, "Most beyond a limit, mV"], rows))


if __name__ == "__main__":
    main()
