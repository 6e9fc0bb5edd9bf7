import struct
from pathlib import Path

import pytest

import ivqnlp as iv
from bench import c_binding as c
from ivqnlp import kernels
from ivqnlp.export import bundle, site_layout
from ivqnlp.export.site_file import sealed, site_bytes
from ivqnlp.export.targets import chosen_target
from ivqnlp.physics.links import terms
from ivqnlp.physics.rules import SiteRules
from ivqnlp.physics.scaled_site import ScaledSite
from tests.sites import flat_cell, home_day, leaf_site


def sample_site():
    """The synthetic site that site_v1.ivq was written from. That file is never written again."""
    battery = iv.Battery(
        flat_cell(0.01, (3.5, 4.2)),
        series=250,
        min_soc=0.1,
        max_soc=0.95,
        wear_cost_per_kwh=0.01,
        self_discharge_per_day=0.01,
        max_cycles_per_day=1.0,
        recovery_h=3.0,
    )
    return iv.Site(
        battery,
        iv.Converter.from_efficiency(5.0, [1.0], [0.96]),
        import_limit_kw=9.0,
        export_limit_kw=4.0,
        pv_bus="ac",
        unserved_price=5.0,
        demand_charge=iv.DemandCharge(0.5, peak_so_far_kw=1.0, hours=(17, 22), weekdays=range(5)),
        ramp_kw_per_min=0.05,
    )


def test_the_stored_file_of_version_1_means_what_it_meant(library):
    site, forecast = sample_site(), home_day(start="2024-05-31T00:00")
    workspace = c.Workspace(library, (Path(__file__).parent / "site_v1.ivq").read_bytes(), 24)
    code, found = workspace.solve(c.forecast_of(forecast), c.request_of(0.05))
    plan = iv.solve(site, forecast, initial_soc=0.05, solver="riccati")
    assert (code, found.objective) == (c.OK, pytest.approx(plan.objective, rel=1e-5))

    battery = c.Battery(soc=0.5)
    assert library.ivq_simulate(workspace.handle, 4.0, 60.0, battery) == c.OK
    step = kernels.battery_step(kernels.battery_model(site.battery), 5.0, 4.0, 60.0, 0.0)
    assert (10 * battery.soc, battery.voltage_v) == pytest.approx((step.charge_ah, step.voltage_v))


def test_the_file_holds_all_that_the_kernels_know_of_a_site():
    """The layout's docstring says how to add a field."""
    assert {*SiteRules._fields, *ScaledSite._fields} - {*site_layout.NUMBERS} == {"surface", "loss", "rules"}
    assert len(site_layout.CHARGE) == len(terms.CHARGE_COLUMNS)


def test_a_number_that_is_added_later_may_be_left_out(library, tmp_path, monkeypatch):
    """Here the last number plays that part."""
    whole, count = site_bytes(leaf_site()), len(site_layout.NUMBERS)
    (last,) = struct.unpack_from("<d", whole, 24 + 8 * count)
    monkeypatch.setitem(site_layout.DEFAULTS, [*site_layout.NUMBERS][-1], last)
    short = site_bytes(leaf_site())
    assert len(short) == len(whole) - 8
    assert c.Workspace(library, short, 24).code == c.DAMAGED

    (tmp_path / bundle.SHARED).write_bytes(bundle.library_files(chosen_target(None, False))[bundle.SHARED])
    later, voltages_v = c.load(tmp_path / bundle.SHARED), set()
    for reader, content in ((library, whole), (later, whole), (later, short)):
        workspace, battery = c.Workspace(reader, content, 24), c.Battery(soc=0.5)
        assert reader.ivq_simulate(workspace.handle, 4.0, 60.0, battery) == c.OK
        voltages_v.add(battery.voltage_v)
    assert len(voltages_v) == 1


def test_a_file_that_uses_a_later_number_or_array_asks_for_a_later_library(library):
    sections, count = site_bytes(sample_site())[24:], len(site_layout.NUMBERS)
    numbers, arrays = sections[8 : 8 + 8 * count], sections[8 + 8 * count :]
    with_number = struct.pack("<II", count + 1, 8) + numbers + struct.pack("<d", 1.0) + arrays
    for content in (with_number, sections + struct.pack("<IId", 1, 8, 1.0)):
        assert c.Workspace(library, sealed(content), 24).code == c.VERSION
    assert c.Workspace(library, sealed(sections + bytes(7)), 24).code == c.DAMAGED


@pytest.mark.parametrize("name", ["peak_so_far_kw", "interval_h"])
def test_a_number_that_the_library_would_call_damage_is_refused_by_name(name):
    with pytest.raises(iv.InputError, match=f"{name} is 1e.200"):
        site_bytes(leaf_site(demand_charge=iv.DemandCharge(1.0, **{name: 1e200})))
