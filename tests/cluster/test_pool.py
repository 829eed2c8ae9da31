import gc
import tracemalloc
from functools import partial

from slepdask.cluster.pool import Pool, Task


def test_the_scheduler_and_the_client_keep_no_arguments_of_finished_tasks(client):
    pool, results = Pool(client), []
    tracemalloc.start()
    pool.run(Task("length", partial(len, bytes(10**6)), results.append) for _ in range(100))
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert results == [10**6] * 100
    assert kept < 40e6


def test_results_of_a_map_keep_their_order(client):
    assert Pool(client).map("negate", ((abs, -i) for i in range(23)), 4) == list(range(23))
