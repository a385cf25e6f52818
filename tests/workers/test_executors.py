import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from scipy import stats

import gemspy as gp
from gemspy._basics.fronts import unwrap
from gemspy._cli.main import main
from gemspy._workers import memory

TIMES = np.linspace(0, 30, 31)
RUN = {"to": 30, "seed": 5, "baseline": gp.Population({"x": stats.norm()})}


def make_model():
    law = gp.Hazard(lambda t, bl, history: 0.1 * np.exp(0.3 * bl["x"] + 0.02 * (t + sum(history))))
    return gp.models.illness_death(death_ill=law)


@pytest.fixture(scope="module")
def serial():
    return make_model().simulate(6000, workers=1, **RUN)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, cluster.get_client() as made:
        yield made


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
        return
    threads = request.param == "threads"
    with ThreadPoolExecutor(3) if threads else ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.mark.long
def test_every_executor_gives_the_same(executor, serial, tmp_path):
    model, run = make_model(), RUN | {"executor": executor}
    cohort = model.simulate(6000, **run)
    assert len(unwrap(cohort).parts) >= 4
    assert_same(cohort, serial)
    assert_same(model.simulate(6000, out=tmp_path / "run", **run), serial)
    assert_same(gp.compare({"a": model, "b": model}, 6000, **run)["b"], serial)
    years = gp.Rewards({"ill": lambda bl: 1 + bl["x"]})
    summary = model.summarize(
        6000, times=TIMES, reports={"y": lambda c: c.outcomes(y=years)}, **run
    )
    for kind in ("transition_probabilities", "cumulative_incidence"):
        assert getattr(summary, kind).to_frame().equals(getattr(serial, kind)(TIMES).to_frame())
    pd.testing.assert_frame_equal(
        summary["y"].summary, serial.outcomes(y=years).summary, rtol=1e-12
    )


def test_replicates_and_calibration_run_anywhere(executor):
    model = gp.Model(2, [gp.Transition(1, 2, gp.Exponential("rate"))], {"rate": 1})
    targets = pd.DataFrame({"value": [0.5], "se": [0.05]}, ["life"])

    def results(**where):
        def life(cohort):
            return {"life": cohort.stays["exit"].mean()}

        priors = {"rate": stats.uniform(1, 3)}
        fitted = gp.calibrate(model, targets, life, priors, "optimize", 500, seed=1, **where)
        return fitted.parameters, gp.replicate(
            model, life, 1, 50, replicates=8, seed=1, **where
        ).estimates["estimate"].tolist()

    assert results(executor=executor) == results()


def test_an_error_in_a_worker_keeps_its_message(executor):
    model = gp.models.illness_death(death_ill=gp.Hazard(lambda t: t - 1))
    with pytest.raises(gp.GemspyError, match="negative"):
        model.simulate(500, to=9, seed=1, executor=executor)


def test_tasks_in_flight_are_bounded(small_blocks):
    small_blocks(100)
    submitted = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            submitted.append(1)
            return super().submit(*arguments)

    failing = gp.models.illness_death(death_ill=gp.Hazard(lambda t: t - 1))
    with Counting(2) as pool, pytest.raises(gp.GemspyError, match="negative"):
        failing.summarize(10**6, to=9, times=[1], seed=1, executor=pool)
    assert len(submitted) == 4


def test_the_command_line_takes_a_scheduler(client, capsys):
    command = ["simulate", "illness-death", "-n", "3000", "--to", "9", "--seed", "1"]
    assert main(command) == 0
    here = capsys.readouterr().out
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == here


def test_dask_survives_the_death_of_a_worker(client, small_blocks, tmp_path):
    small_blocks(500)
    workers, mark = set(client.run(os.getpid).values()), tmp_path / "killed"

    def ratio(bl):
        if os.getpid() in workers and bl["x"] > 3 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.exp(bl["x"])

    model = gp.models.illness_death().intervene(hazard_ratios={"well -> ill": ratio})
    survived = model.simulate(6000, executor=client, **RUN)
    assert mark.exists()
    assert_same(survived, model.simulate(6000, **RUN))


def test_a_run_ends_when_its_executor_is_shut_down(small_blocks):
    small_blocks(10)
    pool = ThreadPoolExecutor(1)

    def ratio(bl):
        pool.shutdown(wait=False, cancel_futures=True)
        return np.exp(bl["x"])

    model = gp.models.illness_death().intervene(hazard_ratios={"well -> ill": ratio})
    with pytest.raises(gp.GemspyError, match="executor was shut down"):
        model.simulate(6000, executor=pool, **RUN)


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/jobs/7/step", "jobs/7/memory.max"),
        ("5:cpu:/\n4:memory:/docker/a1", "memory/memory.limit_in_bytes"),
        ("4:memory:/jobs/7", "memory/jobs/7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_guard_sees_a_groups_limit(tmp_path, groups, file):
    for name, text in (("proc/self/cgroup", groups), (f"sys/fs/cgroup/{file}", "123456\n")):
        assert memory._cgroup_limit(tmp_path) == np.inf
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
    assert memory._cgroup_limit(tmp_path) == 123456


@pytest.fixture
def own_client():
    """A client whose cluster gives up on a task as soon as its worker dies."""
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as made:
        yield made


@pytest.mark.long
def test_a_task_that_dask_gives_up_on_is_explained(own_client):
    parent = os.getpid()

    def fatal(rng):
        if os.getpid() != parent:
            os._exit(1)
        return 1.0

    model = gp.Model(2, [gp.Transition(1, 2, gp.Sampler(fatal))])
    with pytest.raises(gp.GemspyError, match="worker process died"):
        model.simulate(1, to=5, seed=1, executor=own_client)


@pytest.mark.long
def test_a_dask_client_that_is_closed_during_or_before_a_run_is_explained(own_client):
    model = gp.models.illness_death()
    closing = threading.Timer(0.5, own_client.close)
    closing.start()
    with pytest.raises(gp.GemspyError, match="executor was shut down"):
        model.summarize(10**10, to=5, times=[1], seed=1, executor=own_client)
    closing.join()
    with pytest.raises(gp.GemspyError, match="executor was shut down"):
        model.simulate(10, to=5, seed=1, executor=own_client)
    with pytest.raises(gp.GemspyError, match="executor was shut down"):
        gp.replicate(model, len, 1, 10, to=5, replicates=2, seed=1, executor=own_client)
