import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import ivqnlp as iv
from tests.sites import home_day, leaf_site


def mixed_cases():
    cases = [
        {"site": leaf_site(), "forecast": home_day(60, seed=n), "initial_soc": 0.1 * n + 0.1}
        for n in range(7)
    ]
    cases[1]["initial_soc"] = 55
    cases[3]["forecast"] = home_day(load_kw=500.0)
    cases[5] = "nonsense"
    return cases


def check(results):
    cases = mixed_cases()
    assert [type(results[n]) for n in (1, 3, 5)] == [iv.InputError, iv.InfeasibleError, iv.InputError]
    for n in (0, 2, 4, 6):
        assert results[n].objective == iv.solve(**cases[n], solver="riccati").objective
        assert not iv.simulate(results[n]).violations


def test_threads_keep_order_and_isolate_failures():
    check(iv.solve_many(iter(mixed_cases())))
    with ThreadPoolExecutor(3) as pool:
        check(iv.solve_many(mixed_cases(), executor=pool))
    assert iv.solve_many([]) == []


def test_processes_isolate_a_case_that_cannot_be_sent():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = iv.solve_many([*mixed_cases(), {"site": lambda: None}], executor=pool)
    check(results)
    assert "pickle" in str(results[-1]).lower() or "local object" in str(results[-1])


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        check(iv.solve_many(mixed_cases(), executor=client.get_executor()))


def test_shared_options_give_way_to_a_cases_own():
    case = iv.Case(
        site=leaf_site(), forecast=home_day(), initial_soc=0.5, end=iv.EndCyclic(), options={"model": "ivq"}
    )
    plans = iv.solve_many([case, {"forecast": home_day()}], site=leaf_site(), initial_soc=0.3, model="pe")
    assert [(plan.model, plan.soc[0]) for plan in plans] == [("ivq", 0.5), ("pe", 0.3)]
    with pytest.raises(iv.InputError, match="Did you mean 'model'"):
        iv.solve_many([case], modle="pe")
