from pathlib import Path

import pytest

import ivqnlp as iv
from bench import c_binding as c
from ivqnlp import kernels
from ivqnlp.export import site_layout
from ivqnlp.physics.links import terms
from ivqnlp.physics.rules import SiteRules
from ivqnlp.physics.scaled_site import ScaledSite
from tests.sites import flat_cell, home_day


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
    """A new field needs a new version of the file, and a value for the files of earlier ones."""
    assert set(site_layout.RULES) == set(SiteRules._fields)
    assert set(site_layout.SCALED) == set(ScaledSite._fields) - {"surface", "loss", "rules"}
    assert len(site_layout.CHARGE) == len(terms.CHARGE_COLUMNS)
