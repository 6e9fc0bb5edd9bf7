import ctypes
import math
import struct
from pathlib import Path

import numpy as np
import pytest

import ivqnlp as iv
from bench import c_binding as c
from bench.random_cases import with_links, with_options
from ivqnlp.export.site_file import sealed, site_bytes
from tests.sites import home_day, leaf_site

DAY = home_day()
SAMPLE = (Path(__file__).parent / "site_v1.ivq").read_bytes()


def with_value(value, rest=0.5):
    return np.r_[np.full(3, rest), value, np.full(20, rest)]


@pytest.mark.parametrize(
    ("forecast", "asked", "code", "words"),
    [
        *(({name: with_value(math.nan)}, {}, c.INPUT, f"{name}[3] is nan") for name in c.SERIES),
        ({"buy_price": None}, {}, c.NULL, "buy_price is null"),
        ({"buy_price": with_value(1e200)}, {}, c.INPUT, "Check its unit"),
        ({"step_h": with_value(0.0)}, {}, c.INPUT, "step_h[3] is 0"),
        ({"step_h": with_value(1e9)}, {}, c.INPUT, "sum of step_h"),
        ({"pv_kw": with_value(-1.0)}, {}, c.INPUT, "belongs in load_kw"),
        ({"min_soc": with_value(0.95)}, {}, c.INPUT, "min_soc[3] is 0.95"),
        ({"max_soc": with_value(0.05)}, {}, c.INPUT, "max_soc[3] is 0.05"),
        ({"steps": 0}, {}, c.INPUT, "at least one step"),
        ({"steps": 25}, {}, c.WORKSPACE, "opened for 24"),
        ({"size": 8}, {}, c.STRUCT, "sizeof(ivq_forecast)"),
        ({"local_start_s": 1.7e12}, {}, c.INPUT, "local_start_s"),
        ({"local_start_s": 1.7e9, "clock_change_count": 1}, {}, c.NULL, "clock_changes_h"),
        ({}, {"size": 0}, c.STRUCT, "sizeof(ivq_request)"),
        ({}, {"soc": 50}, c.INPUT, "soc is 50"),
        ({}, {"soc": math.nan}, c.INPUT, "soc is nan"),
        ({}, {"search": 3}, c.INPUT, "search is 3"),
        ({}, {"end": -1}, c.INPUT, "end is -1"),
        ({}, {"end_soc": 0.5}, c.INPUT, "not IVQ_END_SOC"),
        ({}, {"price_when_empty": 0.5}, c.INPUT, "not IVQ_END_VALUE"),
        ({}, {"end": 1, "end_soc": 0.95}, c.INPUT, "end_soc is 0.95"),
        ({}, {"tol": 1.0}, c.INPUT, "tol is 1"),
        ({}, {"max_iterations": -1}, c.INPUT, "max_iterations is -1"),
        ({}, {"peak_kw": 1.0}, c.INPUT, "no demand_charge"),
    ],
)
def test_bad_input_is_named_and_the_last_plan_stands(opened, forecast, asked, code, words):
    workspace = opened(leaf_site({"min_soc": 0.1, "max_soc": 0.9}), 24)
    first_kw = workspace.step(c.forecast_of(DAY), c.request_of(0.5), 0.0)[1].battery_kw[0]
    found, plan = workspace.step(c.forecast_of(DAY, **forecast), c.Request(**{"soc": 0.5} | asked), 1.0)
    assert (found, plan.status, bool(plan.battery_kw)) == (code, 0, False)
    assert words in workspace.message
    assert workspace.set_point(DAY.load_kw[0], DAY.pv_kw[0]) == (c.OK, first_kw)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"trading_block_h": 1.5}, c.INPUT, "Step 1 runs across the end of a trading block of 1.5 h"),
        ({"demand_charge": iv.DemandCharge(1.0, hours=(17, 20))}, c.INPUT, "Set local_start_s"),
        ({"import_limit_kw": 0.0}, c.INFEASIBLE, "by step 0"),
    ],
)
def test_a_forecast_that_does_not_suit_the_site(opened, options, code, words):
    workspace = opened(leaf_site(**options), 24)
    assert workspace.solve(c.forecast_of(DAY), c.request_of(0.0))[0] == code
    assert words in workspace.message


def test_an_open_meter_interval_needs_a_date(opened):
    workspace = opened(leaf_site(demand_charge=iv.DemandCharge(1.0)), 24)
    assert workspace.solve(c.forecast_of(DAY), c.request_of(0.5, interval_import_kwh=1.0))[0] == c.INPUT
    assert "interval_import_kwh is set" in workspace.message


def test_null_pointers_and_numbers_of_the_small_calls(library, opened):
    workspace, size, out = opened(leaf_site(), 24), ctypes.c_size_t(), ctypes.c_void_p()
    handle, forecast, request = workspace.handle, c.forecast_of(DAY), c.request_of(0.5)
    assert workspace.solve(forecast, request)[0] == c.OK
    for function, arguments in {
        "ivq_workspace_bytes": (SAMPLE, len(SAMPLE), 24, size),
        "ivq_open": (SAMPLE, len(SAMPLE), 24, ctypes.create_string_buffer(1 << 20), 1 << 20, out),
        "ivq_set_point": (handle, 1.0, 1.0, ctypes.c_double()),
        "ivq_simulate": (handle, 1.0, 1.0, c.Battery(soc=0.5)),
        "ivq_step": (handle, forecast, request, 1.0, c.Plan()),
        "ivq_solve": (handle, forecast, request, c.Plan()),
        "ivq_reset": (handle,),
    }.items():
        call = getattr(library, function)
        assert call(*arguments) == c.OK
        for n, argument in enumerate(arguments):
            if not isinstance(argument, int):
                bad, code = (math.nan, c.INPUT) if isinstance(argument, float) else (None, c.NULL)
                assert call(*arguments[:n], bad, *arguments[n + 1 :]) == code
    assert b"null" in library.ivq_message(None)
    assert library.ivq_reset(handle.value + 64) == c.WORKSPACE
    assert len({library.ivq_error_text(code) for code in range(-1, c.INTERNAL + 1)}) == c.INTERNAL + 2


def test_a_struct_of_a_later_version_is_taken_unless_it_uses_a_new_field(opened):
    class Later(c.Request):
        _fields_ = (("new", ctypes.c_double),)

    workspace, request = opened(leaf_site(), 24), Later()
    assert workspace.solve(c.forecast_of(DAY), request)[0] == c.OK
    request.new = 1.0
    assert workspace.solve(c.forecast_of(DAY), request)[0] == c.STRUCT


def test_a_workspace_needs_the_bytes_used_and_fails_cleanly_with_any_fewer(library):
    site, forecast = site_bytes(leaf_site()), c.forecast_of(home_day(sell_price=0.3))
    plan = c.Workspace(library, site, 24).solve(forecast, c.request_of(0.5))[1]
    exact = c.Workspace(library, site, 24, plan.used_bytes)
    assert {exact.solve(forecast, c.request_of(0.5))[1].objective for _ in range(3)} == {plan.objective}
    for size in range(plan.used_bytes - 1, 0, -997):
        small = c.Workspace(library, site, 24, size)
        assert (small.code or small.solve(forecast, c.request_of(0.5))[0]) == c.WORKSPACE


def test_the_advised_size_has_room_to_spare(opened):
    for seed in range(16):
        site, forecast, options = with_links(seed, with_options) if seed % 2 else with_options(seed)
        workspace = opened(site, len(forecast))
        code, plan = workspace.step(c.forecast_of(forecast), c.request_of(**options, search="global"), 0.0)
        assert code == c.OK
        copy = len(site_bytes(site))
        assert plan.used_bytes - copy < 0.75 * (len(workspace.memory) - copy)


def test_any_damage_to_a_site_file_is_refused(library):
    def code(content):
        return c.Workspace(library, content, 24).code

    rng = np.random.default_rng(0)
    assert code(SAMPLE) == c.OK
    assert {code(SAMPLE[:size]) for size in (*range(40), *rng.integers(len(SAMPLE), size=100))} == {
        c.TRUNCATED
    }
    assert code(SAMPLE[:8] + struct.pack("<I", 2) + SAMPLE[12:]) == c.VERSION
    for content in (SAMPLE + b"\n", b"version = 1\n", sealed(SAMPLE[24:-8]), sealed(SAMPLE[24:-16])):
        assert code(content) == c.DAMAGED
    for at in (*range(40), *rng.integers(len(SAMPLE), size=500)):
        content = bytearray(SAMPLE)
        content[at] ^= 1 << rng.integers(8)
        assert code(bytes(content)) in (c.TRUNCATED, c.DAMAGED, c.VERSION)
