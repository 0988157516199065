"""What the first release stored opens, whole, in this one."""

import csv
import io
import json
import shutil

import numpy as np
import pytest

from helpers import bench, mobal, play
from mobal_bench import make_agent
from mobal_gym import Recovery
from release_facts import FIRST as RELEASE

RESULTS = json.loads((RELEASE / "results.json").read_text())["results"]
MEASURED_ANEW = ("offline_seconds", "online_seconds_per_step", "cost_ci95")


def assert_holds_the_releases_results(results):
    for old, new in zip(RESULTS, results, strict=True):
        assert old.keys() <= new.keys()
        assert {key: new[key] for key in old if key not in MEASURED_ANEW} == {
            key: value for key, value in old.items() if key not in MEASURED_ANEW
        }


def test_its_suite_gives_the_same_results(copy):
    assert_holds_the_releases_results(bench("--suite", "suite.toml", cwd=copy))


def test_its_run_resumes(copy):
    log = copy / "run" / "episodes.jsonl"
    kept = "".join(log.read_text().splitlines(keepends=True)[:-2])
    log.write_text(kept)
    assert_holds_the_releases_results(bench("--suite", "suite.toml", "--out", "run", cwd=copy))
    assert log.read_text().startswith(kept)
    assert log.read_text().count("\n") == kept.count("\n") + 2


@pytest.mark.parametrize("source", ["run", "results.json"])
def test_its_results_are_reported(copy, source):
    finished = mobal("report", source, "--csv", "-", cwd=copy)
    old, new = (
        list(csv.DictReader(io.StringIO(text))) for text in ((copy / "report.csv").read_text(), finished.stdout)
    )
    assert old[0].keys() <= new[0].keys()
    columns = ("env", "attacker", "agent", "mean", "std", "episodes")
    assert [[row[key] for key in columns] for row in new] == [[row[key] for key in columns] for row in old]


def test_its_episodes_replay(copy):
    shown = mobal("replay", "run", "--agent", "rule", "--backend", "cyborg", cwd=copy).stdout
    (cost,) = (result["costs"][0] for result in RESULTS if (result["agent"], result["backend"]) == ("rule", "cyborg"))
    assert f"total {cost:.1f}" in shown.split("Step 20,")[1]


def test_its_policy_plays_as_it_did():
    agent = make_agent("ppo", "recovery", components=1, weights=RELEASE / "policy.npz")
    assert [play(agent, Recovery(1), seed) for seed in range(3)] == [35.0, 58.0, 54.0]


@pytest.mark.slow
def test_its_checkpoint_resumes(tmp_path):
    shutil.copy(RELEASE / "checkpoint.npz", tmp_path)
    finished = mobal("train", "ppo", "--env", "recovery", "--components", 1, "--steps", 220_000, "--out", tmp_path)
    assert finished.returncode == 0, finished.stderr
    before, after = (json.loads(np.load(folder / "checkpoint.npz")["record"].item()) for folder in (RELEASE, tmp_path))
    assert (before["steps"], after["steps"]) == (200_000, 220_000)
    assert after["selection_cost"] <= before["selection_cost"]
