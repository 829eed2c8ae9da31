import gc
import logging
import operator
import time
import tracemalloc
from concurrent.futures import CancelledError
from functools import partial

import pytest
from distributed import Client, LocalCluster

from slepdask import ClusterError, InputError
from slepdask.cluster import pool as module
from slepdask.cluster import waiting
from slepdask.cluster.pool import ClusterPool
from slepdask.cluster.steps import Graph, merged
from slepdask.cluster.workers import GraphTask, Task, ThisProcess, Workers


@pytest.fixture(params=["here", "cluster"])
def pool(request, client):
    return ThisProcess() if request.param == "here" else ClusterPool(client)


def test_the_scheduler_and_the_client_keep_no_arguments_of_finished_tasks():
    with Workers(workers=2) as workers:
        pool, results = workers.pool, []
        tracemalloc.start()
        pool.run(Task("length", partial(len, bytes(10**6)), results.append) for _ in range(100))
        gc.collect()
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert results == [10**6] * 100
    assert kept < 40e6


def test_results_of_a_map_keep_their_order(pool):
    assert pool.map("negate", ((abs, -i) for i in range(23)), 4) == list(range(23))


def test_a_graph_reports_its_watched_steps_before_its_result(pool):
    graph, heard = Graph(), []
    leaves = [graph.add("negate", operator.neg, graph.hold("number", i)) for i in range(20)]
    last = merged(graph, "add", lambda *terms: sum(terms), leaves)
    pool.run([GraphTask(graph, last, heard.append, dict.fromkeys(leaves, heard.append))])
    assert (sorted(heard[:-1]), heard[-1]) == (list(range(-19, 1)), -190)


def test_a_graph_that_is_lost_after_a_watched_step_gets_only_one_more_try(client, tmp_path):
    heard, reports, given_up = tmp_path / "heard", [], []

    def watch(result):
        reports.append(result)
        heard.touch()
        assert len(reports) <= 2

    def lost_once_the_client_has_heard(_):
        while not heard.exists():
            time.sleep(0.01)
        heard.unlink()
        raise CancelledError

    graph = Graph()
    first = graph.add("first", int)
    last = graph.add("last", lost_once_the_client_has_heard, first)
    ClusterPool(client).run([GraphTask(graph, last, print, {first: watch}, lost=lambda: given_up.append(True))])
    assert (reports, given_up) == ([0, 0], [True])


def test_a_refusal_in_an_early_step_reaches_the_client(pool):
    def refuse():
        raise InputError("give --beta")

    graph = Graph()
    with pytest.raises(InputError, match="give --beta"):
        pool.run([GraphTask(graph, graph.add("negate", operator.neg, graph.add("refuse", refuse)), print)])


@pytest.mark.parametrize(
    ("seconds", "choice", "stays"),
    [(1, {}, True), (1e3, {}, False), (1e3, {"workers": 1}, True), (1, {"workers": 2}, False)],
)
def test_which_jobs_stay_in_this_process(seconds, choice, stays, monkeypatch):
    monkeypatch.setattr("slepdask.cluster.workers.CPU_COUNT", 4)
    with Workers.for_job(seconds, **choice) as workers:
        assert workers._stays_here() == stays


def test_a_job_whose_workers_have_left_says_so_and_gives_up_after_its_wait(monkeypatch, caplog):
    monkeypatch.setattr(waiting, "FIRST_NOTICE_SECONDS", 0.1)
    monkeypatch.setattr(module, "POLL_SECONDS", 0.02)
    with (
        LocalCluster(n_workers=1, processes=False, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
        caplog.at_level(logging.WARNING, "slepdask"),
    ):
        pool = ClusterPool(client, wait=0.5)
        pool.run([Task("sleep", partial(time.sleep, 0.5), lambda _: None)])
        assert "workers are at work on 1 tasks" in caplog.text
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.02)
        with pytest.raises(ClusterError, match="all workers left"):
            pool.run([Task("idle", int, print)])
    assert "the cluster has no worker" in caplog.text
