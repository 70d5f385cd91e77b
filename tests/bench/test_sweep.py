import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.matpower_cases import case

import cutest_bench
from cutest_bench.results import read_rows
from cutest_bench.starts import shaken_start
from cutest_bench.sweep.pool import Pool
from cutest_bench.sweep.tasks import Configuration, Instance, Task

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses named pipes and forks")

QUICK = Task(Instance("chain", {"size": 5}), Configuration())
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(cutest_bench.__file__).parent.parent)}


def eventually(condition):
    deadline = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


class Gate:
    """A case file that is a named pipe: whoever loads it waits until the test lets them go."""

    def __init__(self, path):
        os.mkfifo(path)
        self.path, self.task = path, Task(Instance(str(path)), Configuration())

    def wait_for_reader(self):
        def opened():
            try:
                return os.open(self.path, os.O_WRONLY | os.O_NONBLOCK)
            except OSError:
                return None

        self.writer = eventually(opened)

    def reader(self, ancestor=None):
        def reads(process):
            try:
                return any(
                    path.samefile(self.path) for path in Path(f"/proc/{process.pid}/fd").iterdir()
                )
            except OSError:
                return False

        self.wait_for_reader()
        family = psutil.Process(ancestor).children(recursive=True)
        return eventually(lambda: next(filter(reads, family), None))

    def become_a_case(self):
        self.path.with_suffix(".new").write_text(case(), encoding="utf-8")
        self.path.with_suffix(".new").replace(self.path)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def gate(tmp_path):
    gate = Gate(tmp_path / "gate.m")
    yield gate
    if hasattr(gate, "writer"):
        os.close(gate.writer)


@pytest.fixture(scope="module")
def pool():
    pool = Pool()
    yield pool
    pool.close()


def test_a_hang_is_one_row(pool, gate):
    row = pool.run(Task(gate.task.instance, Configuration(), time_limit=0.05, grace=0.1))
    assert (row.status, row.solved, row.message) == ("hung", False, "killed after 0.2 s")
    assert pool.run(QUICK).solved


def test_too_much_memory_is_one_row(pool):
    task = Task(Instance("chain", {"size": 5_000_000}), Configuration(), memory_limit=200)
    assert pool.run(task).status == "memory_limit"
    assert pool.run(QUICK).solved


@pytest.mark.parametrize("victim", ["solve", "server"])
def test_a_crash_is_one_row(pool, gate, victim):
    with ThreadPoolExecutor() as threads:
        future = threads.submit(pool.run, gate.task)
        solve = gate.reader()
        assert solve.environ()["OMP_NUM_THREADS"] == "1"
        (solve if victim == "solve" else solve.parent()).kill()
        row = future.result()
    assert row.status == "crashed"
    assert "signal 9" in row.message
    assert eventually(lambda: has_ended(solve))
    assert pool.run(QUICK).solved


def test_a_threaded_backend_runs_in_a_forked_solve(pool):
    pytest.importorskip("pypardiso")
    threaded = Configuration(options={"linear_solver": "pardiso"}, threads=2)
    assert pool.run(Task(Instance("pde3d", {"size": 14}), threaded, time_limit=30)).solved


def test_an_exception_is_one_row(pool):
    row = pool.run(Task(Instance("chain", {"size": 1}), Configuration()))
    assert row.status == "error"
    assert "the size of chain" in row.message


def test_shaken_starts_are_seeded_near_and_within_bounds():
    problem = cutest_bench.load("beam", size=50)
    start = shaken_start(problem, "beam", 1)
    np.testing.assert_array_equal(start, shaken_start(problem, "beam", 1))
    assert (start != shaken_start(problem, "beam", 2)).any()
    assert 0.09 < abs(start - problem.x0).max() <= 0.1
    assert (problem.bounds[0] <= start).all() and (start <= problem.bounds[1]).all()


def test_a_shaken_task_starts_elsewhere(pool):
    at_start = Configuration(options={"max_iter": 0})
    plain, shaken = (pool.run(Task(QUICK.instance, at_start, shake=seed)) for seed in (None, 0))
    assert (plain.shake, shaken.shake) == (None, 0)
    assert plain.objective != shaken.objective


def test_run_crosses_problems_with_configurations_and_resumes(bench, collection):
    words = ["run", "--sif-dir", collection, "LINE", "BOWL", "--solver", "ipfilter,trust-constr"]
    words += ["--linear-solver", "qdldl,scipy", "-o", "tol=1e-7", "-o", "trust-constr.maxiter=1"]
    assert bench(*words, "--jobs", 2)[0] == 0
    rows = read_rows(Path("results.jsonl"))
    assert sorted(
        (row.problem, row.configuration, row.linear_solver, row.solved) for row in rows
    ) == [
        (problem, *rest)
        for problem in ("BOWL", "LINE")
        for rest in [
            ("ipfilter linear_solver=qdldl tol=1e-07", "qdldl", True),
            ("ipfilter linear_solver=scipy tol=1e-07", "scipy", True),
            ("trust-constr maxiter=1", None, False),
        ]
    ]
    assert all(row.versions["numpy"] == np.__version__ for row in rows)
    assert "already has 6 of 6" in bench(*words)[1]
    assert read_rows(Path("results.jsonl")) == rows


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_keeps_its_rows_leaves_no_process_and_resumes(bench, gate, stop):
    words, results = ["run", "chain", str(gate.path), "beam", "--size", "5"], Path("results.jsonl")
    sweep = subprocess.Popen(
        [sys.executable, "-m", "cutest_bench", *words],
        env=ENVIRONMENT,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        solve = gate.reader(sweep.pid)
        server = solve.parent()
        first = eventually(lambda: read_rows(results))
        sweep.send_signal(stop)
        assert sweep.wait(30) == (130 if stop == signal.SIGINT else -stop)
    finally:
        sweep.kill()
    assert eventually(lambda: has_ended(solve) and has_ended(server))
    assert read_rows(results) == first

    gate.become_a_case()
    assert "already has 1 of 3" in bench(*words)[1]
    rows = read_rows(results)
    assert [row.problem for row in rows if row.solved] == ["chain size=5", "gate.m", "beam size=5"]


def test_a_cluster_finishes_the_sweep_when_a_worker_is_killed(bench, gate):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **local) as cluster, ThreadPoolExecutor() as threads:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        command += ["--dashboard-address=127.0.0.1:0"]
        workers = [subprocess.Popen(command, env=ENVIRONMENT) for _ in range(2)]
        try:
            eventually(lambda: len(cluster.scheduler.workers) == 2)
            words = ["run", gate.path, "chain", "beam", "pde2d", "--size", 5]
            sweep = threads.submit(bench, *words, "--scheduler", cluster.scheduler_address)
            worker = gate.reader().parent().parent()
            assert worker.pid in [process.pid for process in workers]
            gate.become_a_case()
            worker.kill()
            assert sweep.result(90)[0] == 0
        finally:
            for process in workers:
                process.kill()
                process.wait()
            cluster.close()
    solved = sorted(row.problem for row in read_rows(Path("results.jsonl")) if row.solved)
    assert solved == ["beam size=5", "chain size=5", "gate.m", "pde2d size=5"]
