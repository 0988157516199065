"""Real Dask clusters, on loopback."""

import json
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

from helpers import bench, mobal_process, with_path
from mobal_bench import attack, evaluate
from running import SAMPLES, SLOW, scores, start, wait_for_lines

pytestmark = pytest.mark.slow


def empty_cluster():
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
    )


@contextmanager
def workers_on(cluster, count=1, **options):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += [
        "--host",
        "127.0.0.1",
        "--nthreads",
        "1",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    workers = [
        subprocess.Popen([*command, "--name", f"w{i}"], stderr=subprocess.DEVNULL, **options) for i in range(count)
    ]
    try:
        cluster.wait_for_workers(count, timeout=60)
        yield workers
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()


def test_dask_gives_the_same_results_though_a_worker_is_killed(tmp_path, unbroken):
    with (
        empty_cluster() as cluster,
        workers_on(cluster, 2) as workers,
        start(*SLOW, "--json", "--scheduler", cluster.scheduler_address, "--out", tmp_path) as process,
    ):
        wait_for_lines(tmp_path / "episodes.jsonl", 1)
        busy = max(cluster.scheduler.workers.values(), key=lambda worker: len(worker.processing))
        assert busy.processing
        workers[int(busy.name[1])].kill()
        output, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors
    assert scores(json.loads(output)["results"]) == unbroken


def test_an_adaptive_cluster_is_started_by_the_work(unbroken):
    with empty_cluster() as cluster:
        cluster.adapt(minimum=0, maximum=1)
        assert scores(bench(*SLOW, "--scheduler", cluster.scheduler_address)) == unbroken


def test_relative_paths_work_the_worker_is_recorded_and_nothing_stays(tmp_path):
    (tmp_path / "mine.py").write_text(SAMPLES.read_text())
    with empty_cluster() as cluster, workers_on(cluster) as (worker,):
        bench(
            "--agent",
            "mine.py:Dice",
            "--episodes",
            2,
            "--scheduler",
            cluster.scheduler_address,
            "--out",
            "run",
            cwd=tmp_path,
        )
        assert psutil.Process(worker.pid).children() == []
    manifest = json.loads((tmp_path / "run/manifest.json").read_text())
    assert [worker["versions"] for worker in manifest["workers"]] == [manifest["versions"]]


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("mine.py", SAMPLES.read_text() + "EDITED = True", "other contents of"),
        ("gymnasium-0.1.dist-info/METADATA", "Name: gymnasium\nVersion: 0.1\n", "a worker has gymnasium 0.1"),
    ],
    ids=["file", "package"],
)
def test_a_worker_that_differs_gives_no_score(tmp_path, file, text, cause):
    for side in ("client", "worker"):
        (tmp_path / side).mkdir()
        (tmp_path / side / "mine.py").write_text(SAMPLES.read_text())
    (tmp_path / "worker" / file).parent.mkdir(exist_ok=True)
    (tmp_path / "worker" / file).write_text(text)
    with empty_cluster() as cluster, workers_on(cluster, env=with_path(tmp_path / "worker")):
        run = ("--agent", "mine:Dice", "--episodes", 2, "--scheduler", cluster.scheduler_address)
        finished = mobal_process("bench", *run, env=with_path(tmp_path / "client"))
    assert (finished.returncode, finished.stdout) == (2, "")
    assert cause in finished.stderr


def test_a_lost_scheduler_gets_one_line_and_the_run_resumes(tmp_path, unbroken):
    with (
        empty_cluster() as cluster,
        workers_on(cluster),
        start(*SLOW, "--scheduler", cluster.scheduler_address, "--out", tmp_path) as process,
    ):
        wait_for_lines(tmp_path / "episodes.jsonl", 1)
        cluster.close()
        _, errors = process.communicate(timeout=120)
    assert (process.returncode, errors.count("\n")) == (1, 1), errors
    assert scores(bench(*SLOW, "--out", tmp_path)) == unbroken


def test_an_attack_on_dask_finds_what_a_local_one_does():
    small = {"steps": 20, "episodes": 5, "budget": 2400, "scenario_file": "crossed-links"}
    with empty_cluster() as cluster, workers_on(cluster, 2):
        remote = attack("random", scheduler=cluster.scheduler_address, **small).to_dict()
    local = attack("random", **small).to_dict()
    assert (remote["attackers"], remote["worst_cost"]) == (local["attackers"], local["worst_cost"])


def test_a_set_of_names_has_the_same_order_under_a_nanny(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "1")  # A nanny sets another, in its parent too.
    (tmp_path / "mine.py").write_text(
        "class Agent:\n    def reset(self, seed): pass\n    def act(self, observation): return hash('a name') % 145\n"
    )

    def actions(out, **where):
        evaluate(f"{tmp_path}/mine.py:Agent", episodes=1, steps=1, out=tmp_path / out, **where)
        return json.loads((tmp_path / out / "episodes.jsonl").read_text())["actions"]

    first = actions("first", workers=1)
    with empty_cluster() as cluster:
        cluster.scale(1)
        assert actions("cluster", scheduler=cluster.scheduler_address) == first
    assert actions("after", workers=1) == first
