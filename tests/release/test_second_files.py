"""What the second release stored opens, verifies, resumes and grows in this one."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import mobal_bench
import release_facts
from mobal_bench._cli import main
from mobal_gym import UsageError
from release_facts import SECOND as RELEASE
from released_files import TIMES, assert_holds, assert_same_table, costs, drop_last_episodes

RESULTS = {"run": "results.json", "object-run": "object-results.json", "pomdp-run": "pomdp-results.json"}
pytestmark = pytest.mark.usefixtures("copy")


def stored(run):
    return json.loads((RELEASE / RESULTS[run]).read_text())["results"]


@pytest.mark.parametrize("run", RESULTS)
def test_its_runs_and_results_load(run):
    assert_holds(mobal_bench.load(run), stored(run), but=TIMES)
    assert_holds(mobal_bench.load(RESULTS[run]), stored(run))


@pytest.mark.parametrize("sources", [["run"], ["results.json"], ["run", "results.json"]], ids=str)
def test_its_results_are_reported(copy, sources):
    assert_same_table(mobal_bench.load(sources).to_csv(), (copy / "report.csv").read_text())


@pytest.mark.parametrize("run", RESULTS)
def test_its_runs_verify(run):
    verdict = mobal_bench.verify(run, trust=True)
    assert verdict, verdict.problems
    assert verdict.confirmed == 3 * len(stored(run))


@pytest.mark.parametrize(
    ("run", "place", "flags"),
    [
        ("run", 3, ["--agent", "guard", "--backend", "cyborg"]),
        ("run", 7, ["--agent", "guard", "--price", "4", "--trust"]),
        ("object-run", 0, []),
        ("pomdp-run", 0, []),
    ],
)
def test_its_episodes_replay(run, place, flags, capsys):
    assert main(["replay", run, "--episode", "1", *flags]) == 0
    assert f"total {stored(run)[place]['costs'][1]:.1f}" in capsys.readouterr().out.split("Step 12,")[1]


def test_its_suite_gives_the_same_results():
    assert_holds(mobal_bench.evaluate(suite="suite.toml", workers=0), stored("run"), but=TIMES)


@pytest.mark.parametrize("file", ["guard.py", "guard_rules.py", "weights.json", "shop.py"])
def test_its_run_refuses_a_changed_file(copy, file):
    (copy / file).write_text((copy / file).read_text() + ("\nUNUSED = 1" if file.endswith(".py") else " "))
    with pytest.raises(UsageError, match=f"other contents of {file}"):
        mobal_bench.evaluate(suite="suite.toml", out="run", workers=0)


def test_a_run_of_mean_rewards_does_not_grow():
    (result,) = stored("pomdp-run")
    task = {key: result[key] for key in ("env", "scenario", "steps", "seed")} | result["settings"]
    with pytest.raises(UsageError, match="mean reward"):
        mobal_bench.evaluate(result["name"], episodes=4, out="pomdp-run", workers=0, **task)


def test_its_run_resumes_and_grows(copy):
    log = copy / "run" / "episodes.jsonl"
    kept = drop_last_episodes(log, 2)
    assert_holds(mobal_bench.evaluate(suite="suite.toml", out="run", workers=0), stored("run"), but=TIMES)
    assert log.read_text().count("\n") == kept.count("\n") + 2

    grown = mobal_bench.evaluate(suite="suite.toml", episodes=4, out="run", workers=0)
    assert costs(grown) == costs(mobal_bench.evaluate(suite="suite.toml", episodes=4, workers=0))
    assert costs(mobal_bench.load("run")) == costs(grown)
    assert log.read_text().startswith(kept)
    assert log.read_text().count("\n") == 4 * len(stored("run"))


@pytest.mark.slow
def test_its_objects_run_resumes_and_grows(copy):
    log = copy / "object-run" / "episodes.jsonl"
    kept = drop_last_episodes(log, 1)
    finished = subprocess.run([sys.executable, "object_program.py", "5"], capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
    (grown,) = costs(json.loads(finished.stdout)["results"])
    assert [grown[:3]] == costs(stored("object-run"))
    assert costs(mobal_bench.load("object-run")) == [grown]
    assert log.read_text().startswith(kept)
    assert log.read_text().count("\n") == 5


def test_its_recurrent_policy_plays_as_it_did():
    recorded = json.loads((RELEASE / "costs.json").read_text())
    assert release_facts.costs(*release_facts.OWN_POLICY) == recorded[str(release_facts.OWN_POLICY)]


@pytest.mark.slow
def test_its_recurrent_checkpoint_resumes_and_ends_in_its_policy(copy):
    (copy / "training").mkdir()
    shutil.copy("checkpoint.npz", "training")
    with release_facts.small_learner():
        assert main([*release_facts.TRAINING, "--out", "training"]) == 0
    checkpoint, old, new = (dict(np.load(file)) for file in ("checkpoint.npz", "policy.npz", "training/policy.npz"))
    begun, _, ended = (json.loads(arrays.pop("record").item()) for arrays in (checkpoint, old, new))
    assert (begun["steps"], ended["steps"]) == (40_000, 43_200)
    assert old.keys() == new.keys()
    for name in old:
        np.testing.assert_allclose(new[name], old[name], atol=1e-3)
