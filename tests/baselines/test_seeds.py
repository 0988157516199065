"""`mobal train --seeds`, in this process, in local ones and on a cluster."""

import json
import os
import re
import shlex
import signal
import subprocess
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

import mobal_baselines
import mobal_bench
from helpers import MOBAL, tiger
from mobal_bench._cli import main
from mobal_bench._training import logs
from mobal_bench._training.jobs import read_files, store_files
from mobal_bench._workers import machine
from mobal_bench._workers.jobs import Workspace
from running import has_ended, hear_ctrl_c

TINY = {"envs": 4, "episode_steps": 10, "minibatches": 2, "hidden": 4, "features": 4, "updates_per_checkpoint": 5}
TRAIN = ["train", "recurrent-ppo", "--env", "recovery", "--components", "1"]
TRAIN += [f"--option={name}={value}" for name, value in TINY.items()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(flags):
    return main([*TRAIN, *shlex.split(flags)])


def outcome(folder):
    arrays = dict(np.load(Path(folder, "policy.npz")))
    record = json.loads(arrays.pop("record").item())
    log = logs.read(Path(folder, "log.jsonl"))
    return arrays, record["command"], log.header, log.steps, log.costs


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--seeds 0", "from 1 to 1,000"),
        ("--seeds 2 --seed -1", "seed is -1"),
        ("--seeds 2 --workers -1", "workers is -1"),
        ("--workers 2", "add --seeds"),
        ("--seeds 2 --workers 2 --scheduler tcp://127.0.0.1:1", "only one"),
        ("--seeds 2 --option clip=-1", "clip is -1"),
    ],
)
def test_a_wrong_call_starts_nothing(flags, message, capsys):
    assert run(flags) == 2
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


def test_one_seed_fails_and_the_others_are_kept(monkeypatch, capsys):
    def train(method, task, out, steps, seed, progress, **options):
        if seed == 6:
            raise FloatingPointError("it diverged")
        out.mkdir(parents=True, exist_ok=True)
        (out / "trained").touch()

    monkeypatch.setattr(mobal_baselines, "train", train)
    assert run("--seed 5 --seeds 3 --workers 0 --out a") == 1
    output, errors = capsys.readouterr()
    assert "seed 6 failed: raised FloatingPointError: it diverged" in errors
    assert re.findall(r"weights=a/(seed-\d)", output) == ["seed-5", "seed-7"]
    with pytest.raises(RuntimeError, match="seed 6 failed"):
        mobal_bench.train("ppo", "b", seed=6, seeds=2, env=tiger(), workers=0)
    assert Path("b/seed-7/trained").exists()


@pytest.mark.slow
def test_seeds_equal_single_trainings_and_grow_and_are_scored_as_one_method(capsys):
    assert run("--steps 400 --seed 3 --seeds 2 --out 'a b'") == 0
    assert run("--steps 400 --seed 4 --out alone") == 0
    np.testing.assert_equal(outcome("a b/seed-4"), outcome("alone"))

    assert run("--steps 400 --seed 9 --seeds 1 --option clip=0.1 --out 'a b'") == 2
    assert run("--steps 400 --seeds 2 --out alone") == 2
    assert not [*Path().glob("a b/seed-9"), *Path().glob("alone/seed-*")]

    written = Path("a b/seed-3/policy.npz").stat().st_mtime_ns
    task = {"env": "recovery", "components": 1}
    policies = mobal_bench.train("recurrent-ppo", "a b", seed=3, seeds=3, steps=400, options=TINY, workers=0, **task)
    assert policies == [Path(f"a b/seed-{seed}/policy.npz") for seed in (3, 4, 5)]
    assert policies[0].stat().st_mtime_ns == written

    capsys.readouterr()
    assert run("--steps 400 --seed 3 --seeds 3 --out 'a b'") == 0
    draw, score = (shlex.split(command)[1:] for command in re.findall(r"`(.*)`", capsys.readouterr().out))
    assert main(draw) == 0
    assert "(3 seeds, 95% interval" in capsys.readouterr().out
    assert main([*score, "--episodes", "2", "--workers", "1", "--json"]) == 0
    (method,) = json.loads(capsys.readouterr().out)["methods"]
    assert method["agent"] == "a b"


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_stopping_the_command_ends_its_processes(number):
    command = [*MOBAL, *TRAIN, "--seeds", "2", "--workers", "1", "--out", "a"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c) as process:
        try:
            wait_until(Path("a/seed-0/log.jsonl").exists)
            (child,) = psutil.Process(process.pid).children()
        finally:
            process.send_signal(number)
        errors = process.communicate(timeout=30)[1]
    wait_until(lambda: has_ended(child.pid))
    assert not Path("a/seed-1").exists()
    if number == signal.SIGINT:
        assert process.returncode == 130
        assert errors.endswith("repeat the command to resume\n")
        assert "Traceback" not in errors


@pytest.mark.slow
def test_a_cluster_resumes_a_seed_and_sends_its_files_back(monkeypatch):
    from distributed import LocalCluster

    def interrupt(news):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("mobal_bench._workers.pool.Workspace", partial(Workspace, tell=interrupt))
        with pytest.raises(KeyboardInterrupt):
            run("--steps 600 --seeds 1 --workers 0 --out a")
    begun = Path("a/seed-0/log.jsonl").read_text()
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert run(f"--steps 600 --seeds 1 --out a --scheduler {cluster.scheduler_address}") == 0
        with monkeypatch.context() as patch:
            patch.setattr(machine, "installed", lambda: {"jax": "0.0"})
            with pytest.raises(RuntimeError, match=r"the client 0\.0; install the same"):
                mobal_bench.train("ppo", "b", env="recovery", scheduler=cluster.scheduler_address)
    assert run("--steps 600 --out alone") == 0
    np.testing.assert_equal(outcome("a/seed-0"), outcome("alone"))
    assert Path("a/seed-0/log.jsonl").read_text().startswith(begun)
    assert len(os.listdir("a/seed-0/tensorboard")) == 2


def test_tensorboards_file_from_a_cluster_grows_in_place():
    node, client = Path("node"), Path("client")
    (node / "tensorboard").mkdir(parents=True)
    (node / "tensorboard/events").write_bytes(b"first")
    store_files(client, read_files(node))
    with (client / "tensorboard/events").open("rb") as reader:
        assert reader.read() == b"first"
        (node / "tensorboard/events").write_bytes(b"first second")
        store_files(client, read_files(node))
        assert reader.read() == b" second"
