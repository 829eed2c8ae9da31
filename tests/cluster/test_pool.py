import gc
import logging
import operator
import os
import signal
import sys
import time
import tracemalloc
from concurrent.futures import CancelledError
from functools import partial

import psutil
import pytest
from distributed import Client, LocalCluster

from slepdask import ClusterError, InputError
from slepdask.cluster import client as module
from slepdask.cluster import watchdog
from slepdask.cluster.client import ClientPool
from slepdask.cluster.connection import connect
from slepdask.cluster.graph import Graph
from slepdask.cluster.pool import ThisProcess
from slepdask.cluster.workers import Workers
from tests.cluster.services import until


@pytest.fixture(params=["here", "cluster"])
def pool(request, client):
    return ThisProcess() if request.param == "here" else ClientPool(client)


@pytest.mark.slow
def test_the_scheduler_and_the_client_keep_no_arguments_of_finished_tasks():
    with Workers(workers=2) as workers:
        pool = workers.pool
        tracemalloc.start()
        results = pool.map("length", (partial(len, bytes(10**6)) for _ in range(100)), 1)
        gc.collect()
        kept = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert results == [10**6] * 100
    assert kept < 40e6


def test_results_of_a_map_keep_their_order(pool):
    assert pool.map("negate", (partial(abs, -i) for i in range(23)), 4) == list(range(23))


def test_a_graph_reports_its_work_and_gives_its_outputs(pool):
    graph, heard = Graph(), []
    leaves = [graph.add("negate", operator.neg, data=i) for i in range(20)]
    graph.work = {leaf: 100 + i for i, leaf in enumerate(leaves)}
    graph.outputs = [leaves[3], graph.add_tree("add", lambda *terms: sum(terms), leaves)]
    assert list(pool.compute([graph], heard.append)) == [(graph, [-3, -190])]
    assert sorted(heard) == list(range(100, 120))


def test_only_a_few_graphs_are_taken_at_a_time(pool):
    taken = []
    graphs = (taken.append(i) or Graph.of("number", int) for i in range(60))
    assert max(len(taken) - done for done, _ in enumerate(pool.compute(graphs))) <= 2 * pool.threads + 4


@pytest.mark.slow
def test_an_earlier_graph_ends_before_the_latest_begins(tmp_path):
    """Otherwise a chunk would be written late, and its input would stay in memory until then."""

    def step(name, *_):
        time.sleep(0.03)
        with (tmp_path / "order").open("a") as file:
            print(name, file=file)

    def chain(number):
        graph, needs = Graph(), []
        for i in range(5):
            needs = [graph.add("step", partial(step, f"{number}.{i}"), *needs)]
        graph.outputs = needs
        return graph

    with connect(workers=1) as client:
        list(ClientPool(client).each(map(chain, range(6))))
    order = (tmp_path / "order").read_text().split()
    assert order.index("0.4") < order.index("5.0")


def test_a_graph_that_is_lost_gets_only_one_more_try(client, tmp_path):
    def lost():
        with (tmp_path / "tries").open("a") as file:
            file.write("x")
        raise CancelledError

    found = ClientPool(client).compute([Graph.of("lost", lost, subject="lost"), Graph.of("fine", int, subject="fine")])
    assert [(graph.subject, results) for graph, results in found] == [("fine", [0]), ("lost", None)]
    assert (tmp_path / "tries").read_text() == "xx"


def test_a_refusal_in_an_early_task_reaches_the_client(pool):
    def refuse():
        raise InputError("give --beta")

    graph = Graph()
    graph.outputs = [graph.add("negate", operator.neg, graph.add("refuse", refuse))]
    with pytest.raises(InputError, match="give --beta"):
        list(pool.compute([graph]))


def test_local_workers_leave_the_main_module_and_the_environment_alone_and_replace_one_that_dies():
    before = sys.modules["__main__"], dict(os.environ)
    with Workers(workers=2) as workers:
        first = set(workers.pool.client.run(os.getpid).values())
        assert (sys.modules["__main__"], dict(os.environ)) == before
        os.kill(victim := first.pop(), signal.SIGKILL)
        until(lambda: not psutil.pid_exists(victim))
        until(lambda: len({w.address for w in workers.pool.client.cluster.scheduler.running}) == 2)
        assert workers.pool.map("number", [int] * 8, 1) == [0] * 8
    assert not psutil.pid_exists(first.pop())


@pytest.mark.parametrize(
    ("seconds", "choice", "stays"),
    [(1, {}, True), (1e3, {}, False), (1e3, {"workers": 1}, True), (1, {"workers": 2}, False)],
)
def test_which_jobs_stay_in_this_process(seconds, choice, stays, monkeypatch):
    monkeypatch.setattr("slepdask.cluster.workers.CPU_COUNT", 4)
    with Workers.for_job(seconds, (), **choice) as workers:
        assert workers._stays_here() == stays


def test_a_job_whose_workers_have_left_says_so_and_gives_up_after_its_wait(monkeypatch, caplog):
    monkeypatch.setattr(watchdog, "FIRST_NOTICE_SECONDS", 0.1)
    monkeypatch.setattr(module, "POLL_SECONDS", 0.02)
    with (
        LocalCluster(n_workers=1, processes=False, dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
        caplog.at_level(logging.WARNING, "slepdask"),
    ):
        pool = ClientPool(client, wait=0.5)
        pool.map("sleep", [partial(time.sleep, 0.5)], 1)
        assert "workers are at work on 1 tasks" in caplog.text
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.02)
        with pytest.raises(ClusterError, match="all workers left"):
            pool.map("idle", [int], 1)
    assert "the cluster has no worker" in caplog.text
