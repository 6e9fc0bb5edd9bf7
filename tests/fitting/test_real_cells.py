"""The fit on tails and temperatures, judged where it can be on runs that it did not see."""

import dataclasses

import numpy as np
import pytest

import ivqnlp as iv
from bench import real_cells
from bench.real_prices import price_days
from ivqnlp.fitting.errors import tail_excess_v
from scripts.fit_catalogue import UNITS, leaf_curves, lg_curves
from tests.synthetic_cycler import curves


@pytest.fixture(scope="module")
def m50(measured):
    return lg_curves(measured)


def test_the_leafs_tails_are_met_by_a_fit_to_other_files(measured):
    found = leaf_curves(measured)
    for name in ("1C-", "2C-", "3C-"):
        unseen = [curve for curve in found if name in curve.label and curve.tail]
        assert tail_excess_v(iv.fit_voltage([c for c in found if c not in unseen]), unseen) < 0.010


def test_each_tail_of_the_m50_is_met_by_a_fit_to_the_others(m50):
    without_mv, with_mv = real_cells.unseen_tails_mv([curve for curve in m50 if curve.temperature_c == 25])
    assert with_mv < 10 < 20 < without_mv


@pytest.mark.filterwarnings("ignore:The curves run from")
def test_the_panasonics_tail_is_met(measured):
    found = iv.read_curves(sorted((measured / "panasonic").glob("*3349_*")), **UNITS)
    assert tail_excess_v(iv.fit_voltage(found), found) < 0.002


def test_the_m50_at_10_degrees_from_its_other_temperatures(measured, m50):
    cold = [curve for curve in m50 if curve.temperature_c == 10]
    room, _, blended = real_cells.cold_models(m50).values()
    assert real_cells.cold_error_mv(blended, cold) < 15 < 50 < real_cells.cold_error_mv(room, cold)
    truth, days = iv.cells.lg_m50().at(10), price_days("de-2024", 15, measured)[::61]
    missed = [real_cells.missed_percent(cell, truth, days) for cell in (blended, room)]
    assert missed[0] < 0.5 < 2 < missed[1]


def at(celsius, *currents_a):
    return [dataclasses.replace(curve, temperature_c=celsius) for curve in curves(*currents_a)]


def test_a_lone_rate_joins_the_nearest_temperature_with_a_note():
    with pytest.warns(iv.DataWarning, match="fitted as 25 °C were not measured there.*at 33 °C"):
        surface = iv.fit_voltage(at(0, -2, 1, 4) + at(24, -2) + at(25, 1, 4) + at(33, 8))
    assert surface.measured_c == (0, 25)


def test_the_surface_stands_for_the_measured_temperature_nearest_to_25():
    assert iv.fit_voltage(at(-10, -2, 1, 4) + at(5, -2, 1, 4)).temperature_c == 5
    with pytest.raises(iv.InputError, match="one temperature"):
        iv.fit_voltage(at(-10, -2, 1, 4) + at(5, -2, 1, 4), method="paper")


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        (([1, 2], [-2, -1]), "three lists"),
        (([1, 2], [-2, -1], [4.2]), "one length"),
        (([1, 2], [2, 1], [4.2, 4.2]), "negative"),
        (([2, 1], [-2, -1], [4.2, 4.2]), "rise"),
        (([1, np.nan], [-2, -1], [4.2, 4.2]), "finite"),
    ],
)
def test_a_bad_tail_is_refused(tail, message):
    with pytest.raises(iv.InputError, match=message):
        iv.Curve(-2, [0, 1], [3, 4], tail=tail)
