"""The adversarial suite, and the worst cost known in reports."""

import json

import pytest

import mobal_bench
from helpers import mobal
from mobal_bench import Results
from mobal_bench._attack.search import STANDARD_BUDGET
from mobal_bench._loading.sources import resolve
from mobal_bench._playing.file_versions import FileVersions
from mobal_bench._tasks import suites
from mobal_bench._tasks.built_in.cage2 import ADVERSARIAL
from mobal_bench._tasks.cell import make_cell
from mobal_bench._tasks.entry import AgentSpec, Entry
from mobal_gym.cage2 import SHIPPED_ATTACKERS
from running import SAMPLES


def test_the_suite_has_every_attacker_and_the_standard_budget():
    assert suites.read_suite("adversarial")[1][0]["attacker"] == list(ADVERSARIAL.cells)
    assert suites.attack_budget("adversarial") == STANDARD_BUDGET
    assert f"the standard {STANDARD_BUDGET}" in " ".join(mobal("attack", "--help").stdout.split())


@pytest.fixture(scope="module")
def result():
    """Makes up the result of an agent against an attacker, with costs of `mean` ± 1."""
    (played,) = mobal_bench.evaluate("sleep", episodes=2, steps=3, hide_attacker=True, workers=0)

    def make(agent, attacker, mean, run=None, **more):
        own = {"agent": agent, "name": agent, "identity": f"{agent} {run}", "training_run": run, "attacker": attacker}
        own |= {"settings": played["settings"] | {"attacker": attacker}, "costs": [mean - 1, mean + 1]}
        digest = attacker if "." in attacker else None
        return played | own | {"cost_mean": mean, "cost_ci95": [mean - 5, mean + 5], "env_identity": digest} | more

    return make


def against_all(result, agent, run=None, **means):
    return [result(agent, attacker, means.get(attacker, 10), run) for attacker in ADVERSARIAL.cells]


@pytest.mark.slow
def test_the_score_is_the_highest_over_every_attacker_that_an_agent_played(result):
    results = Results(
        [
            *(each for each in against_all(result, "cardiff") if each["attacker"] != "vs_cardiff"),
            result("cardiff", "vs_cardiff", 90, attack_budget=5000),
            *against_all(result, "mine", meander=30),
            result("mine", "own.npz", 70, attack_budget=2400, seed=1),
            result("mine", "cheat.py:NamesItsExploit", 500),
            result("untried", "strangers.npz", 15),
            *against_all(result, "untried", vs_ppo=20),
            *against_all(result, "partial")[:-1],
            result("of another suite", "b_line", 5),
        ],
        {},
    )
    totals = {each["agent"]: each for each in results.to_dict()["totals"]}
    assert {agent: (each["total"], each["worst"], each["attack_budget"]) for agent, each in totals.items()} == {
        "cardiff": (90, "vs_cardiff", 5000),
        "mine": (70, "own.npz", 2400),
        "untried": (20, "vs_ppo", 0),
    }
    assert totals["mine"]["total_ci95"] == [65, 75]
    rows = results._tables[0].rows
    assert [(row["agent"], row.get("mean"), row.get("further")) for row in rows] == [
        ("untried", 20, 15),
        ("mine", 70, 70),
        ("cardiff", 90, None),
        ("partial", None, None),
    ]
    for text in (repr(results), results.to_html(), results.to_markdown(), results.to_latex()):
        assert "lower bound" in text
        assert "No attacker was trained on untried," in " ".join(text.split())
    assert results.to_pdf()


def test_each_training_run_has_a_worst_of_its_own(result):
    runs = [*against_all(result, "mine", 0, b_line=40), *against_all(result, "mine", 1, meander=60)]
    results = Results([*runs, result("mine", "first.npz", 20, 0), result("mine", "second.npz", 80, 1)], {})
    (method,) = (each for each in results.to_dict()["methods"] if each["total"])
    assert (method["run_costs"], method["cost_mean"], method["cells"][:2]) == ([40, 80], 60, [25, 35])


def test_a_shipped_attacker_counts_as_trained_only_on_its_own_agent_and_world():
    def budget(agent, attacker, **world):
        entry = Entry(resolve(AgentSpec(agent)), make_cell(attacker=attacker, **world))
        return FileVersions([entry]).origin(entry).attack_budget

    on_earlier_revisions = {"vs_mobal_plus", "vs_mobal_plus_2"}
    for name in set(SHIPPED_ATTACKERS) - on_earlier_revisions:
        assert budget(name.removeprefix("vs_"), name) == STANDARD_BUDGET
    assert {budget("mobal-plus", name) for name in on_earlier_revisions} == {None}
    assert budget("random", "vs_sleep") is None
    for world in ({"green": True}, {"steps": 50}, {"rules": "current"}):
        assert budget("sleep", "vs_sleep", **world) is None


@pytest.mark.slow
def test_a_strangers_agent_gets_an_attacker_of_its_own(tmp_path):
    task = ["--steps", 20, "--episodes", 3, "--attack-budget", 2400, "--out", "run", "--json"]
    finished = mobal("bench", "--suite", "adversarial", "--agent", f"{SAMPLES}:Dice", *task, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    document = json.loads(finished.stdout)
    *shipped, own = document["results"]
    assert ([each["attacker"] for each in shipped], own["attack_budget"]) == (list(ADVERSARIAL.cells), 2400)
    (total,) = document["totals"]
    assert (total["total"], total["attack_budget"]) == (max(each["cost_mean"] for each in document["results"]), 2400)
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert mobal_bench.load(moved).to_dict()["totals"] == document["totals"]
    assert mobal_bench.verify(moved).confirmed == 3 * len(document["results"])
