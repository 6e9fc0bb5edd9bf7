import numpy as np
import pytest

import ivqnlp as iv
from bench.real_prices import price_days
from bench.safe_limits import overshoots
from ivqnlp.studies.cases import leaf_site


def test_the_year_splits_into_local_days(measured):
    hours = [day.step_h.sum() for day in price_days("de-2024", 15, measured)]
    assert len(hours) == 366
    assert {n: round(length) for n, length in enumerate(hours) if round(length) != 24} == {90: 23, 300: 25}


@pytest.mark.parametrize("step_min", [5, 15, 60])
def test_on_real_days_the_safe_scheme_keeps_the_limits_that_the_papers_breaks(measured, step_min):
    def worst(scheme, day):
        plan = iv.solve(leaf_site(), day, initial_soc=0.5, scheme=scheme, solver="riccati")
        replay = iv.simulate(plan)
        return (*overshoots(replay), abs(replay.drift_ah))

    days = price_days("de-2024", step_min, measured)[10::60]
    assert (np.array([worst("safe", day) for day in days]) <= (1.0, 0.1, 0.01, 0.01)).all()
    assert worst("trapezoidal", days[0])[0] > 5
