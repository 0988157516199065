"""`mobal bench` as a user runs it: results, failures, resuming, and engines."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
import pytest

from helpers import MOBAL, ROOT, bench, mobal
from mobal_bench import make_agent
from mobal_bench._evaluation import plan
from mobal_bench._runs import runner
from mobal_bench._statistics.intervals import mean_interval
from mobal_bench._tasks.cell import make_cell
from mobal_bench._workers.pool import WorkerPool
from mobal_gym import Cage2, ModelEnv
from running import SAMPLES, SLOW, TIMINGS, agents, scores, start, wait_for_lines


@pytest.mark.slow
def test_results_are_what_a_plain_loop_gets():
    results = bench("--agent", "decoy-react", "--agent", "cardiff", "--episodes", 53, "--steps", 30, "--seed", 4)
    for result in results:
        agent, env, costs = make_agent(result["agent"]), ModelEnv(Cage2()), []
        for env_seed, agent_seed in map(make_cell(steps=30, seed=4).seeds, range(53)):
            observation, _ = env.reset(seed=env_seed)
            agent.reset(agent_seed)
            costs.append(0)
            for _ in range(30):
                observation, reward, *_ = env.step(agent.act(observation))
                costs[-1] -= reward
        np.testing.assert_allclose(result["costs"], costs, atol=1e-6)
        np.testing.assert_allclose(result["cost_ci95"], mean_interval(np.array(costs)))
        assert result["cost_std"] == pytest.approx(np.std(costs, ddof=1))
        assert result["cost_curve"]["mean"][-1] == pytest.approx(result["cost_mean"], abs=1e-4)
        assert all(result[name] > 0 for name in TIMINGS)
        settings = [result[name] for name in ("env", "scenario", "rules", "attacker", "backend", "steps", "episodes")]
        assert settings == ["cage2", "known", "leaderboard", "b_line", "jax", 30, 53]
    assert [result["batch"] for result in results] == [1, 50]


@pytest.mark.slow
def test_prints_and_tampering_change_nothing():
    finished = mobal("bench", "--json", *agents("Dice", "Chatty", "Vandal"), "--episodes", 3, "--backend", "cyborg")
    plain, chatty, vandal = json.loads(finished.stdout)["results"]
    assert plain["costs"] == chatty["costs"] == vandal["costs"]
    assert "from print" in finished.stderr
    assert "from the descriptor" in finished.stderr


@pytest.mark.slow
def test_each_kind_of_failure_is_reported_and_the_rest_finish(tmp_path):
    causes = {
        "Raises": "in episode 2, raised RuntimeError: out of ideas",
        "Hangs": "hung: act took over 1 s",
        "HoldsTheInterpreter": "hung",
        "Dies": "died (signal 9",
        "Exits": "raised SystemExit",
        "Illegal": "illegal action at step 0: action is 145",
    }
    *failed, fine = bench(*agents(*causes, "Dice"), "--episodes", 5, "--time-limit", 1, "--out", tmp_path, code=1)
    for result, cause in zip(failed, causes.values(), strict=True):
        assert (result["status"], result["cost_mean"]) == ("failed", None)
        assert cause in result["error"]
    assert fine["status"] == "ok"
    assert "failed, 2 of 5 episodes played" in mobal("report", tmp_path).stdout


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_resumes_to_the_same_results(tmp_path, unbroken, stop):
    log = tmp_path / "episodes.jsonl"
    with start(*SLOW, "--out", tmp_path, "--workers", 1) as process:
        wait_for_lines(log, 15)
        process.send_signal(stop)
        _, errors = process.communicate(timeout=30)  # It returns only when the worker has let go of the pipes too.
    assert stop == signal.SIGKILL or (process.returncode, errors.count("\n")) == (128 + stop, 1)
    lines = log.read_bytes().splitlines(keepends=True)
    assert len(lines) < 160
    lines[3] = lines[3].replace(b'"cost":', b'"cost":1')
    log.write_bytes(damaged := b"".join(lines)[:-25])
    assert scores(bench(*SLOW, "--out", tmp_path, "--workers", 3)) == unbroken
    assert log.read_bytes().startswith(damaged)
    assert len(log.read_bytes().splitlines()) == 162


@pytest.mark.slow
def test_a_second_writer_and_a_changed_agent_are_refused(tmp_path):
    agent = tmp_path / "agent.py"
    agent.write_text(SAMPLES.read_text())
    run = ("--agent", f"{agent}:Dice", "--option", "pause=0.5", "--episodes", 200, "--out", tmp_path / "run")
    with start(*run) as process:
        wait_for_lines(tmp_path / "run/episodes.jsonl", 1)
        second = mobal("bench", *run)
        process.kill()
    assert (second.returncode, "another process is writing" in second.stderr) == (2, True)
    before = {file: file.read_bytes() for file in (tmp_path / "run").glob("*.json*")}
    agent.write_text(SAMPLES.read_text() + "EDITED = True")
    assert "other contents of" in mobal("bench", *run).stderr
    assert {file: file.read_bytes() for file in before} == before
    assert "is not a run" in mobal("bench", "--agent", "sleep", "--out", tmp_path).stderr


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_run_resumes(tmp_path, unbroken):
    small_disk = "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))"
    command = [
        sys.executable,
        "-c",
        f"{small_disk}; runpy.run_module('mobal_bench')",
        "bench",
        *SLOW,
        "--out",
        tmp_path,
    ]
    no_cache = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONDONTWRITEBYTECODE": "1"}
    finished = subprocess.run(command, capture_output=True, text=True, env=no_cache, check=False)
    assert finished.returncode == 1
    assert finished.stderr.startswith("mobal: cannot write to")
    assert finished.stderr.count("\n") == 1
    assert scores(bench(*SLOW, "--out", tmp_path)) == unbroken


@pytest.mark.slow
def test_a_carried_posterior_resumes_too(tmp_path):
    run = ("--env", "recovery", "--components", 1, "--scenario", "misspecified", "--episodes", 60, "--steps", 5)
    run += ("--agent", "mobal", "--option", "carry_posterior=true", "--out", tmp_path)
    whole, log = scores(bench(*run)), tmp_path / "episodes.jsonl"
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:20]))
    assert scores(bench(*run)) == whole


@pytest.mark.parametrize("seconds", [0.3, 0.8])
def test_ctrl_c_during_start_up_stops_it(seconds):
    with start(*SLOW) as process:
        time.sleep(seconds)
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=30)
    assert (process.returncode in (130, -signal.SIGINT), output) == (True, "")


def test_a_full_disk_under_a_report_gets_one_line():
    with open("/dev/full", "w") as full:
        command = [*MOBAL, "report", ROOT / "tests/release/6f27322/run", "--csv", "-"]
        finished = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (finished.returncode, finished.stderr.count("\n")) == (1, 1)


def test_a_long_plan_takes_no_memory_before_it_plays(monkeypatch):
    def stop(*progress):
        raise KeyboardInterrupt

    monkeypatch.setattr("mobal_bench._messages.Progress.add", stop)
    entries = plan("sleep", None, {"episodes": 1_000_000, "steps": 1, "seed": range(50)}, [])
    tracemalloc.start()
    with pytest.raises(KeyboardInterrupt), WorkerPool(1) as pool:
        runner.run(entries, None, pool)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000_000


@pytest.mark.slow
def test_a_torn_file_of_a_users_compiled_code_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setenv("MOBAL_CACHE_DIR", str(tmp_path))
    run = ("bench", "--agent", "random", "--env", f"{ROOT}/examples/simulator.py:problem", "--episodes", 1)
    mobal(*run)
    largest = max(tmp_path.glob("compiled/*/*-cache"), key=os.path.getsize)
    largest.write_bytes(largest.read_bytes()[:100])
    assert mobal(*run).stderr == ""
    assert largest.stat().st_size > 100


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_loses_no_result_and_no_attack(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MOBAL_CACHE_DIR", str(tmp_path / "file/cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    task = ("--scenario-file", "crossed-links", "--steps", 5, "--episodes", 2, "--workers", 1, "--attack-budget", 60)
    assert [each["attack_budget"] for each in bench("--agent", "sleep", *task)] == [None, 60]
