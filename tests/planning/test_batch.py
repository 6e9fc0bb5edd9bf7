import dataclasses
import multiprocessing
import operator
import os
import pickle
import threading
import weakref
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import ivqnlp as iv
from bench.random_cases import random_case, stake, with_links, with_options
from ivqnlp._support.workers import Parcel, unpacked
from ivqnlp.model.series import BASIC, NAMES
from ivqnlp.planning.plain_case import plain_plan
from ivqnlp.planning.warm_start import shifted_guess
from ivqnlp.program import index as ix
from tests.sites import SOLVERS, home_day, hourly, ideal_site, leaf_site


def assert_same_plan(sent, direct):
    for field in dataclasses.fields(iv.Plan):
        if field.name == "stats":
            timeless = [dataclasses.replace(plan.stats, seconds={}) for plan in (sent, direct)]
            assert repr(timeless[0]) == repr(timeless[1])
        elif field.name != "_iterate":
            np.testing.assert_equal(getattr(sent, field.name), getattr(direct, field.name))
    assert not sent.soc.flags.writeable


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
        results = iv.solve_many([*mixed_cases(), {"site": threading.Lock()}], executor=pool)
    check(results)
    assert "pickle" in str(results[-1]).lower()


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


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *args):
        self.submitted += 1
        return super().submit(*args)


def test_a_generator_is_read_as_needed_in_chunks_and_with_progress():
    day, alive, most_alive, reports = home_day(4), weakref.WeakSet(), [], []

    def cases():
        for n in range(10_000):
            assert threading.current_thread() is threading.main_thread()
            alive.add(forecast := day[:])
            most_alive.append(len(alive))
            yield {"forecast": forecast, "initial_soc": 0.2 + n / 20_000}

    with Counting(1) as pool:
        first_socs = iv.solve_many(
            cases(),
            site=leaf_site(),
            executor=pool,
            keep=lambda plan: plan.soc[0],
            progress=lambda *report: reports.append(report),
        )
    assert first_socs == [0.2 + n / 20_000 for n in range(10_000)]
    assert max(most_alive) < 5000
    assert len(reports) == pool.submitted < 400
    assert reports == sorted(set(reports))
    assert reports[-1] == (10_000, None)


def test_an_error_in_the_generator_or_in_progress_is_raised():
    with pytest.raises(ZeroDivisionError):
        iv.solve_many(1 / n for n in range(50, -1, -1))
    with pytest.raises(ZeroDivisionError):
        iv.solve_many(mixed_cases(), progress=lambda done, total: 1 / (total - done))


class Fatal:
    """The process that unpickles it ends at once."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.parametrize("places", [(0,), (40, 41, 99)])
def test_a_case_that_kills_its_process_disturbs_no_other(places):
    cases = [{"initial_soc": Fatal() if n in places else n / 100} for n in range(100)]
    shared = {"site": leaf_site(), "forecast": home_day(4)}
    iv.solve(**shared, initial_soc=0.5, solver="riccati")  # The processes inherit its kernels.
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        results = iv.solve_many(cases, executor=pool, keep=operator.attrgetter("soc"), **shared)
    assert [n for n in range(100) if isinstance(results[n], BrokenExecutor)] == list(places)
    assert all(results[n][0] == n / 100 for n in range(100) if n not in places)


def test_a_pool_that_cannot_start_fails_every_case():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork"), os._exit, (1,)) as pool:
        assert all(isinstance(each, BrokenExecutor) for each in iv.solve_many(mixed_cases(), executor=pool))


def test_a_plan_is_sent_with_little_but_its_results_and_still_starts_warm():
    site, forecast = leaf_site(), home_day(96)
    options = {"initial_soc": 0.5, "solver": "riccati", "search": "local"}
    (plan,) = iv.solve_many([{"site": site, "forecast": forecast}], **options)
    sent, results_bytes = pickle.dumps(plan), 14 * 97 * 8
    assert len(sent) - len(pickle.dumps((site, forecast))) < 1.1 * results_bytes
    again = iv.solve(site, forecast, **options, warm_start=pickle.loads(sent))
    assert again.stats.warm_started
    assert again.stats.iterations < 0.7 * plan.stats.iterations
    assert again.objective == pytest.approx(plan.objective, abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(12))
def test_a_plan_of_a_batch_is_the_plan_of_solve_and_starts_any_solver_warm(solver, seed):
    site, forecast, options = with_links(seed, with_options) if seed % 2 else with_options(seed)
    case = {"site": site, "forecast": forecast[:40], "solver": "riccati", "check": False} | options
    (sent,), direct = iv.solve_many([case]), iv.solve(**case)
    assert_same_plan(sent, direct)
    again, exactly = (iv.solve(**case | {"solver": solver}, warm_start=plan) for plan in (sent, direct))
    assert (again.ok, again.stats.warm_started) == (direct.ok, exactly.stats.warm_started)
    assert again.objective == pytest.approx(direct.objective, abs=1e-3 * stake(direct), nan_ok=True)


@pytest.mark.parametrize("formulation", [{}, {"model": "pe"}, {"scheme": "forward", "search": "local"}])
def test_a_plain_case_gets_the_very_plan_of_solve_from_one_kernel(formulation):
    taken = 0
    for seed in range(200):
        site, forecast, options = random_case(seed)
        if seed % 4 == 0:
            site = dataclasses.replace(
                site, battery=dataclasses.replace(site.battery, self_discharge_per_day=0.02)
            )
        forecast = iv.Forecast(*(getattr(forecast, name) for name in NAMES[:BASIC]))
        case = {"site": site, "forecast": forecast, "solver": "riccati"} | options | formulation
        if plan := plain_plan(case):
            taken += 1
            assert_same_plan(plan, iv.solve(**case))
    assert taken > 30


@pytest.mark.parametrize(
    "change",
    [
        {"initial_soc": 55},
        {"end": 1},
        {"model": "x"},
        {"search": "x"},
        {"check": "no"},
        {"site": 1},
        {"forecast": 1},
    ],
)
def test_a_bad_case_gets_the_error_of_solve(change):
    case = {
        "site": leaf_site(),
        "forecast": hourly([0.1, 0.3]),
        "initial_soc": 0.5,
        "solver": "riccati",
    } | change
    with pytest.raises(iv.InputError) as raised:
        iv.solve(**case)
    assert repr(iv.solve_many([case])[0]) == repr(raised.value)


def test_a_plain_case_still_warns_of_units():
    with pytest.warns(iv.DataWarning, match="load_kw reaches"):
        assert plain_plan(
            {
                "site": ideal_site(),
                "forecast": hourly([0.1], load_kw=900),
                "initial_soc": 0.5,
                "solver": "riccati",
            }
        )


def test_the_guess_from_a_plans_results_is_near_the_solvers_own_point():
    case = {"site": leaf_site(), "forecast": home_day(), "initial_soc": 0.5, "solver": "riccati"}
    (sent,), exact = iv.solve_many([case]), iv.solve(**case)._iterate.point
    point = shifted_guess(sent, 0.0).point
    assert point.x[ix.SOC] == pytest.approx(exact.x[ix.SOC], abs=1e-6)
    assert np.median(point.y[ix.CELL_BALANCE] / exact.y[ix.CELL_BALANCE]) == pytest.approx(1, abs=0.1)
    assert iv.solve(**case, warm_start=dataclasses.replace(sent, forecast=home_day(12))).ok


@pytest.mark.parametrize("sends_classes", [False, True])
def test_a_class_of_the_users_script_travels_whole_only_where_the_executor_would_send_it(
    sends_classes, monkeypatch
):
    pytest.importorskip("cloudpickle")
    day = type("Day", (iv.Forecast,), {"__module__": "__main__"})
    monkeypatch.setattr("__main__.Day", day, raising=False)
    sent = pickle.dumps(Parcel([day(1.0, [1.0, 2.0], 0.0)], sends_classes))
    monkeypatch.undo()  # A worker on another machine has no such class.
    arrived = pickle.loads(sent)
    if not sends_classes:
        with pytest.raises(AttributeError, match="Day"):
            arrived.open()
        return
    (back,) = unpacked(arrived.reply(tuple(arrived.open())))
    assert (type(back), list(back.buy_price)) == (day, [1.0, 2.0])


@pytest.mark.parametrize("protocol", [4, 5])
def test_a_parcel_is_pickled_once_and_passed_on_unopened(protocol):
    content = [1, 2]
    parcel = Parcel(content)
    pickle.dumps(parcel, protocol)
    content.clear()
    for _hop in range(3):
        buffers = []
        sent = pickle.dumps(parcel, protocol, buffer_callback=buffers.append if protocol == 5 else None)
        parcel = pickle.loads(sent, buffers=buffers)
        assert len(buffers) == (protocol == 5)
    assert parcel.open() == [1, 2]


def test_a_worker_gets_the_same_site_with_each_chunk():
    site, other = leaf_site(), leaf_site(import_limit_kw=3)
    first, second, third = (pickle.loads(pickle.dumps(each)) for each in (site, site, other))
    assert (first, third) == (site, other)
    assert first is second
