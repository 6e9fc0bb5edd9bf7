"""Cutting out and lining up the curves, against a synthetic cell whose true charge is known."""

import numpy as np
import pandas as pd
import pytest

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.cycler.reader import read_curves
from tests.synthetic_cycler import CAPACITY_AH, Cycler, assert_true_to_the_cell, ocv, rate_test, voltage

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

TEST = rate_test().drop(columns="state")


def test_rests_are_dropped_and_curves_line_up_at_full():
    found = read_curves(TEST)
    assert_true_to_the_cell(found, tolerance_v=0.002)
    assert [curve.charge_ah[0] for curve in found] == pytest.approx([0.0, 0.014, 0.5, 0.514], abs=0.01)
    assert ocv(found[1].charge_ah[-1]) == pytest.approx(ocv(CAPACITY_AH) - 2.5 * 0.02, abs=0.003)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.assign(time_s=t.step_s),
        lambda t: t.assign(time_s=(t.time_s + 83000) % 86400),
        lambda t: t.loc[t.index.repeat(2)],
        lambda t: t.assign(time_s=t.time_s.mask(t.index % 97 == 50, 0.0)),
        lambda t: t.assign(time_s=t.time_s + 86400.0 * t.step),
        lambda t: t[t.current_a != 0.0],
        lambda t: t.assign(current_a=t.current_a.mask(t.index == 100, 2.8)),
        lambda t: t.assign(current_a=t.current_a + 0.002),
    ],
    ids=["step time", "midnight", "repeats", "zeros", "pauses", "no rests", "a spike", "an offset"],
)
def test_flaws_of_a_log_leave_the_curves_true(change):
    assert_true_to_the_cell(read_curves(change(TEST)))


def test_stamps_coarser_than_the_samples():
    log = Cycler(interval_s=2.0).rest().constant(2.5, 0.0).rest().fill().frame()
    assert_true_to_the_cell(read_curves(log.assign(time_s=log.time_s // 10 * 10)), (2.5, -2.5))


@pytest.mark.parametrize("seed", range(5))
def test_noise_does_not_break_a_run_up(seed):
    noise = np.random.default_rng(seed).normal(size=(2, len(TEST)))
    noisy = TEST.assign(
        current_a=TEST.current_a + 0.03 * noise[0], voltage_v=TEST.voltage_v + 0.001 * noise[1]
    )
    assert_true_to_the_cell(read_curves(noisy), tolerance_v=0.008)


def test_a_drifting_count_does_not_add_up_over_cycles():
    cycler = Cycler()
    for _ in range(8):
        cycler.rest().constant(5.0, 0.0).rest().fill()
    log = cycler.frame()
    log.loc[log.current_a < 0, "current_a"] *= 1.002  # 0.08 Ah in all, which would be 14 mV
    assert_true_to_the_cell(read_curves(log), (5.0, -2.5) * 8)


@pytest.mark.parametrize("rest_s", [0.0, 200.0])
@pytest.mark.parametrize("currents", [(2.5, 10.0), (5.0, 5.0)])
def test_discharges_whose_charges_were_left_out_of_the_file(currents, rest_s):
    runs = [Cycler(interval_s=5.0).rest(rest_s).constant(amps, 0.0).frame() for amps in currents]
    assert_true_to_the_cell(read_curves(runs), currents)
    assert_true_to_the_cell(read_curves(pd.concat(runs)), currents)


def test_a_discharge_in_two_parts_stays_in_place():
    log = Cycler().rest().constant(5.0, 2.5).rest().constant(2.5, 0.0).frame()
    assert_true_to_the_cell(read_curves(log), (5.0, 2.5))


def test_a_charge_that_stops_short_is_taken_to_start_empty_with_a_note():
    runs = [Cycler().rest().constant(2.5, 0.0).frame(), Cycler(0.0).rest().constant(-5.0, 4.0).frame()]
    with pytest.warns(DataWarning, match="table 2.*start empty.*align"):
        assert_true_to_the_cell(read_curves(runs), (2.5, -5.0))
    assert_true_to_the_cell(read_curves(runs, align="empty"), (2.5, -5.0))


def test_align_settles_runs_that_share_only_one_end():
    slow = Cycler().rest().constant(2.5, 0.0).frame()
    to_full = Cycler(2.0).rest().constant(-5.0, 5.0).frame()
    to_empty = Cycler(3.0).rest().constant(5.0, 0.0).frame()
    assert_true_to_the_cell(read_curves([slow, to_full], align="full"), (2.5, -5.0))
    assert_true_to_the_cell(read_curves([slow, to_empty], align="empty"), (2.5, 5.0))


def test_what_is_left_out_is_named():
    pulses = Cycler().rest().constant(5.0, 4.5).rest().frame()
    with pytest.warns(DataWarning, match="table 2: left out all of it"):
        assert_true_to_the_cell(read_curves([TEST, pulses]))
    with pytest.warns(DataWarning, match="row 100.*1 of"):
        assert_true_to_the_cell(read_curves(TEST.assign(voltage_v=TEST.voltage_v.mask(TEST.index == 100))))


def test_a_leap_of_the_clock_inside_a_run_gets_a_note():
    with pytest.warns(DataWarning, match="line 100: time leaps by 3620 s"):
        read_curves(TEST.assign(time_s=TEST.time_s + 3600.0 * (TEST.index >= 100)))


def test_a_wrong_or_hidden_sign_is_refused():
    with pytest.raises(InputError, match=r"rises in a discharge|falls in a charge"):
        read_curves(TEST, discharge_sign="negative")
    flat = TEST.assign(voltage_v=3.3 - 0.02 * TEST.current_a)
    with pytest.raises(InputError, match="Set discharge_sign"):
        read_curves(flat)
    assert read_curves(flat, discharge_sign="positive")[0].current_a == 2.5


def test_the_leaf_files_give_what_the_cycler_counted(measured):
    found = read_curves(sorted((measured / "leaf").glob("[123]C-*.csv")))
    first = {curve.current_a: curve for curve in reversed(found)}
    assert len(found) == 29
    spans = {current_a: np.ptp(curve.charge_ah) for current_a, curve in first.items()}
    assert spans == pytest.approx({-15.3: 29.07, 30.6: 30.33, 61.2: 29.95, 91.8: 28.61}, abs=0.03)
    assert all(abs(curve.charge_ah[-1] - 30.33) < 0.05 for curve in found if curve.current_a > 0)


def test_drift_does_not_add_up_after_the_only_full_charge():
    cycler = Cycler().rest().constant(5.0, 0.0)
    for _ in range(6):
        cycler.rest().constant(-2.5, 4.0).rest().constant(5.0, 0.0)
    log = cycler.frame()
    log.loc[log.current_a < 0, "current_a"] *= 1.002
    log.loc[log.current_a == 0.0, "current_a"] = -0.2  # 0.15 Ah in all
    assert_true_to_the_cell(read_curves(log), (5.0, *(-2.5, 5.0) * 6), tolerance_v=0.006)


def test_each_charge_keeps_its_tail_and_each_discharge_has_none():
    found = read_curves(TEST)
    assert [curve.tail is not None for curve in found] == [False, True, False, True]
    for tail in (found[1].tail, found[3].tail):
        assert tail.current_a[0] < -2.0 < -0.02 < tail.current_a[-1]
        np.testing.assert_allclose(tail.voltage_v, voltage(tail.charge_ah, tail.current_a), atol=0.003)


def test_a_slower_second_stage_is_no_tail():
    log = Cycler().rest().constant(5.0, 0.0).constant(-5.0, 3.0).constant(-2.5, 5.0).frame()
    assert [curve.tail for curve in read_curves(log)] == [None] * 3
