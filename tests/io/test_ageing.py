import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import ivqnlp as iv
from bench.ageing import AGED, UNITS, aged_cycle, later_energy_error, new_panasonic, panasonic
from bench.synthetic_usage import daily_log

TRUE = {"capacity_factor": 0.85, "resistance_factor": 1.4}
NMC, LFP = iv.cells.lg_m50(), iv.cells.a123_26650()


@pytest.fixture(scope="module")
def log():
    return daily_log(NMC.aged(**TRUE), step_s=30.0)


def assert_found(ageing):
    assert ageing.capacity_factor == pytest.approx(0.85, abs=0.01)
    assert ageing.resistance_factor == pytest.approx(1.4, abs=0.07)


def test_the_factors_of_a_synthetic_cell_are_found_with_either_sign(log):
    ageing = iv.fit_ageing(NMC, log)
    assert_found(ageing)
    assert not any("cannot tell" in note for note in ageing.notes)
    assert ageing.cell.capacity_ah == pytest.approx(0.85 * NMC.capacity_ah, rel=0.01)
    assert_found(iv.fit_ageing(NMC, log * [1, -1, 1]))
    assert_found(iv.fit_ageing(NMC, log * [1, -1, 1], discharge_sign="negative"))


def test_a_pack_is_told_by_its_battery_or_its_counts(log):
    of_pack = log * [1, 3, 96]
    assert_found(iv.fit_ageing(iv.Battery(NMC, 96, 3), of_pack))
    assert_found(iv.fit_ageing(NMC, of_pack, series=96, parallel=3))
    assert_found(iv.fit_ageing(iv.Battery(NMC, 16, 18), of_pack, series=96))
    with pytest.raises(iv.InputError, match="Set series"):
        iv.fit_ageing(NMC, of_pack)


def test_the_simulators_own_log_of_a_datasheet_pack_gives_its_ageing():
    new = iv.Battery.from_datasheet("nmc", usable_kwh=10, max_kw=5, round_trip_efficiency=0.95)
    site = iv.Site(iv.Battery(new.cell.aged(**TRUE), new.series), iv.converters.sunny_boy_storage(5))
    power_kw = [-3.0, -4.0, 0.0, 1.0, 3.5, 2.0]
    run = iv.simulate_schedule(site, iv.Forecast(1, [0.1] * 6, 0), initial_soc=0.1, battery_kw=power_kw)
    time_s = np.arange(len(run.current_a))
    assert_found(iv.fit_ageing(new, np.c_[time_s, run.current_a, new.series * run.voltage_v]))


def test_charge_is_not_counted_across_a_gap_or_a_clock_that_is_put_back(log):
    hours = log[:, 0] / 3600
    assert_found(iv.fit_ageing(NMC, log[(hours < 10) | (hours > 11.5)]))
    assert_found(iv.fit_ageing(NMC, log - np.outer(hours > 34, [3600, 0, 0])))
    assert_found(iv.fit_ageing(NMC, [log[hours > 30], log[hours < 22]]))


def test_times_may_be_dates_in_a_frame_or_a_file(log, tmp_path):
    times = pd.Timestamp("2024-03-30", tz="Europe/Berlin") + pd.to_timedelta(log[:, 0], "s")
    frame = pd.DataFrame({"Current (A)": log[:, 1], "Voltage (V)": log[:, 2]}, times.rename("timestamp"))
    frame.to_csv(tmp_path / "iso.csv")
    frame.tz_convert(None).to_csv(
        tmp_path / "german.csv", date_format="%d.%m.%Y %H:%M:%S", sep=";", decimal=","
    )
    expected = iv.fit_ageing(NMC, log).capacity_factor
    for source in (frame, tmp_path / "iso.csv", tmp_path / "german.csv"):
        assert iv.fit_ageing(NMC, source).capacity_factor == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("cell", [NMC, LFP], ids=["nmc", "lfp"])
@pytest.mark.parametrize("seed", range(6))
def test_a_number_that_is_given_lies_within_three_uncertainties(cell, seed):
    rng = np.random.default_rng(seed)
    true = {"capacity_factor": rng.uniform(0.6, 1.05), "resistance_factor": rng.uniform(0.9, 2.0)}
    flaws = {"offset_c": rng.normal(0, 0.002), "hysteresis_v": rng.uniform(0, 0.008), "seed": seed}
    ends = {"low": rng.uniform(0.02, 0.3), "high": rng.uniform(0.7, 0.99)}
    found = iv.fit_ageing(cell, daily_log(cell.aged(**true), step_s=60.0, **ends, **flaws))
    assert abs(found.resistance_factor - true["resistance_factor"]) < 3 * found.resistance_uncertainty
    if cell is NMC or found.capacity_factor is not None:
        assert abs(found.capacity_factor - true["capacity_factor"]) < 3 * found.capacity_uncertainty


def test_a_shallow_cycle_on_lfp_gives_no_capacity_and_a_deep_one_does():
    shallow = iv.fit_ageing(LFP, daily_log(LFP.aged(**TRUE), low=0.35, high=0.65))
    assert (shallow.capacity_factor, shallow.capacity_uncertainty) == (None, None)
    assert "cannot tell the capacity" in shallow.notes[0]
    assert shallow.cell.capacity_ah == LFP.capacity_ah
    assert_found(iv.fit_ageing(LFP, daily_log(LFP.aged(**TRUE), low=0.02, high=0.99)))


def test_a_log_at_rest_or_of_something_else_gives_no_number(log):
    at_rest = np.c_[log[:, 0], 0 * log[:, 1], np.full(len(log), 3.7)]
    unrelated = np.c_[log[:, :2], 3.6 + 0.4 * np.sin(log[:, 0] / 900)]
    for samples in (at_rest, unrelated, log * [1, 30, 1], log * [1, 0.001, 1]):
        found = iv.fit_ageing(NMC, samples)
        assert (found.capacity_factor, found.resistance_factor, found.cell.capacity_ah) == (
            None,
            None,
            NMC.capacity_ah,
        )
        assert "cannot tell" in found.notes[0]
    assert iv.fit_ageing(NMC, log, discharge_sign="negative").capacity_factor is None


def test_a_long_log_says_that_only_its_deepest_days_were_fitted():
    found = iv.fit_ageing(NMC, daily_log(NMC.aged(**TRUE), days=45, step_s=300.0))
    assert found.capacity_factor == pytest.approx(0.85, abs=0.02)
    assert "Of 45 days" in found.notes[0]


def test_a_loggers_dropouts_are_left_out_with_a_warning(log):
    flawed = log.copy()
    flawed[[1200, 2200], 2], flawed[1300, 1] = 0.0, 65535.0
    with pytest.warns(iv.DataWarning, match="3 of 5760 rows .* line 1200,"):
        assert_found(iv.fit_ageing(NMC, flawed))


def test_bad_input_is_named(log):
    with pytest.raises(iv.InputError, match="Check current_unit"):
        iv.fit_ageing(NMC, log * [1, 1000, 1])
    with pytest.raises(iv.InputError, match="no 10 samples"):
        iv.fit_ageing(NMC, log[:5])
    with pytest.raises(iv.InputError, match="cell must be a Cell"):
        iv.fit_ageing("lg_m50", log)
    with pytest.raises(iv.InputError, match="Did you mean 'series'"):
        iv.fit_ageing(NMC, log, serie=2)


def test_the_healthy_panasonic_is_found_healthy_from_its_drive_cycle(measured):
    found = iv.fit_ageing(new_panasonic(measured), panasonic(measured, "25degC_US06"), **UNITS)
    assert found.capacity_factor == pytest.approx(1.0, abs=0.03)
    assert found.resistance_factor == pytest.approx(1.0, abs=0.15)


@pytest.mark.parametrize("given", ["discharge", "cycle", "two files"])
def test_the_aged_panasonic_predicts_a_later_discharge(measured, given):
    new = new_panasonic(measured)
    files = [panasonic(measured, name) for name in AGED]
    log = {"discharge": files[0], "cycle": aged_cycle(measured), "two files": files}[given]
    found = iv.fit_ageing(new, log, **UNITS)
    assert abs(later_energy_error(found.cell, measured)) < 0.05 < 0.15 < later_energy_error(new, measured)
    assert found.notes == ()


def test_a_charge_alone_says_that_it_may_overstate_the_capacity(measured):
    found = iv.fit_ageing(new_panasonic(measured), panasonic(measured, AGED[1]), **UNITS)
    assert "no discharge to the lower voltage limit" in found.notes[0]


def test_the_middle_of_a_measured_lfp_drive_cycle_gives_no_capacity(measured):
    run = loadmat(next((measured / "a123").glob("*UDDS*")), simplify_cells=True)["Data"]
    samples = np.array_split(np.c_[run["time"], run["current"], run["voltage"]], 5)[2]
    assert iv.fit_ageing(LFP, samples).capacity_factor is None
