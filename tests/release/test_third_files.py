"""What the third release stored opens, verifies, resumes and grows in this one."""

import json

import pytest

import mobal_bench
import release_facts
from helpers import mobal
from mobal_gym import UsageError
from mobal_gym.cage2 import TrainedAttacker, read_network
from release_facts import THIRD as RELEASE
from released_files import TIMES, assert_holds, assert_same_table, costs, drop_last_episodes

STORED = json.loads((RELEASE / "results.json").read_text())
ATTACK = json.loads((RELEASE / "attack/attack.json").read_text())
pytestmark = pytest.mark.usefixtures("copy")


@pytest.mark.parametrize("source", ["run", "results.json"])
def test_its_run_loads_with_its_training_runs_and_is_reported(source):
    results = mobal_bench.load(source)
    assert_holds(results, STORED["results"], but=TIMES)
    assert_holds(results.to_dict()["methods"], STORED["methods"], but=TIMES)
    assert_same_table(results.to_csv(), (RELEASE / "report.csv").read_text())


def test_its_run_verifies_and_replays():
    assert mobal_bench.verify("run", trust=True).confirmed == 27
    shown = mobal("replay", "run", "--agent", "mine", "--training-run", 1, "--backend", "cyborg").stdout
    assert f"total {STORED['results'][-1]['costs'][0]:.1f}" in shown.split("Step 12,")[1]


def test_its_run_resumes_and_grows(copy):
    log = copy / "run/episodes.jsonl"
    kept = drop_last_episodes(log, 2)
    grown = mobal_bench.evaluate(suite="suite.toml", episodes=4, out="run", workers=0)
    assert [each[:3] for each in costs(grown)] == costs(STORED["results"])
    assert [each["identity"] for each in grown] == [each["identity"] for each in STORED["results"]]
    assert log.read_text().startswith(kept)
    assert log.read_text().count("\n") == 36


def test_its_run_refuses_a_changed_agent(copy):
    (copy / "sweeper.py").write_text((copy / "sweeper.py").read_text() + "UNUSED = 1\n")
    with pytest.raises(UsageError, match=r"other contents of sweeper\.py"):
        mobal_bench.evaluate(suite="suite.toml", out="run", workers=0)


@pytest.mark.parametrize("file", ["attacker-entry.json", "defender-entry.json"])
def test_its_entries_load(file):
    recorded = json.loads((RELEASE / "entries.json").read_text())[file]
    assert [each["cost_mean"] for each in mobal_bench.load(file)] == pytest.approx(recorded)


@pytest.mark.slow
def test_its_attackers_entry_verifies():
    assert mobal_bench.verify("attacker-entry.json", workers=0).confirmed == 100


def test_its_attack_loads_and_verifies():
    assert [each["cost_mean"] for each in mobal_bench.load("attack")] == [ATTACK["worst_cost"]]
    assert mobal_bench.verify("attack").confirmed == 3
    record = TrainedAttacker.load("attack/attacker.npz", read_network("network.yaml")).record
    assert (record["defender"], record["budget"]) == ("decoy-react", 120)


@pytest.mark.slow
def test_its_attack_resumes_without_training_again(copy):
    stints = {file: file.read_bytes() for file in copy.glob("attack/training/stint-*.npz")}
    for unfinished in ("attack.json", "attacker.npz", "replay.html"):
        (copy / "attack" / unfinished).unlink()
    found = mobal_bench.attack("decoy-react", out="attack", **release_facts.ATTACK).to_dict()
    assert_holds([found], [ATTACK], but=("versions", "hardware"))
    assert len(stints) == 12
    assert {file: file.read_bytes() for file in stints} == stints
