"""Running an entry's agent again, and what the boards make of that. The suites are cut down, as in test_entries."""

import base64
import csv
import json
import shutil
import zlib

import numpy as np
import pytest

from helpers import ROOT, mobal
from mobal_bench import evaluate, load, make_entry, verify
from mobal_bench._leaderboard import agreement, entry_file, official
from mobal_bench._tasks.cell import Cell
from mobal_gym import UsageError
from running import SAMPLES

ABOUT = {"description": "A rule", "uses_model": False, "training_steps": 0, "source": "https://example.org"}
DICE = f"{SAMPLES}:Dice"
WEIGHTS = ROOT / "benchmarks/results/attackers/self-play-ppo-1.npz"


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory, short_suites):
    return tmp_path_factory.mktemp("confirmations")


def entered(folder, name, agent, suite="paper", **settings):
    evaluate({name: agent}, suite=suite, out=folder / name, workers=0, **settings)
    return make_entry(folder / name, folder / f"{name}.json", name=name, **ABOUT)


@pytest.fixture(scope="module")
def dice(folder):
    return entered(folder, "dice", DICE)


@pytest.fixture(scope="module")
def rule(folder):
    return entered(folder, "rule", "decoy-react")


@pytest.fixture(scope="module")
def record(dice, folder):
    """The folder in which `dice` is confirmed."""
    finished = mobal("verify", dice, "--rerun", DICE, "--confirm", folder / "record", "--workers", 0)
    assert finished.returncode == 0, finished.stderr
    assert "this runs the code of sample_agents.py:Dice" in finished.stderr
    assert "ok    The paper's board: " in finished.stdout
    return folder / "record"


def ranks(*paths, **keywords):
    rows = csv.DictReader(load(*paths, **keywords).to_csv().splitlines())
    return [(row["agent"], row["rank"]) for row in rows if row["scenario"] == "misspecified"]


def changed(entry, file, **changes):
    file.write_text(json.dumps(json.loads(entry.read_text()) | changes))
    return file


def test_a_confirmed_entry_is_ranked_and_a_cheaper_self_reported_one_stands_below_it(dice, rule, record):
    assert ranks(rule, dice) == [("rule", ""), ("dice", "")]
    assert ranks(rule, dice, confirmations=record) == [("dice", "1"), ("rule", "")]
    results = load(rule, dice, confirmations=record)
    for text in (repr(results), results.to_markdown(), results.to_latex(), results.to_html(), results._repr_html_()):
        assert "Self-reported, and not ranked until a maintainer has run them again: rule." in text
    assert "none is ranked" in load(rule).to_html()
    assert "| 1 | dice |" in mobal("report", rule, dice, "--confirmations", record, "--markdown", "-").stdout


def test_a_users_runs_rank_whether_or_not_their_entries_are_beside_them(dice, rule):
    runs = [dice.with_suffix(""), rule.with_suffix("")]
    assert ranks(dice, rule, *runs) == ranks(*runs)
    assert ranks(*runs)[0] == ("rule", "1")


def test_a_shorter_run_of_its_agent_stands_beside_a_self_reported_entry(rule, tmp_path):
    evaluate({"rule": "decoy-react"}, suite="paper", episodes=1, out=tmp_path, workers=0)
    assert ranks(rule, tmp_path) == [("rule", "1"), ("rule (self-reported)", "")]


def test_a_confirmation_holds_however_the_entry_is_saved_and_for_no_other_contents(dice, record, tmp_path):
    text = json.dumps(json.loads(dice.read_text()), indent=1, sort_keys=True)
    (tmp_path / "saved.json").write_text(text, encoding="utf-16", newline="\r\n")
    assert ranks(tmp_path / "saved.json", confirmations=record) == [("dice", "1")]
    assert ranks(changed(dice, tmp_path / "other.json", description="More"), confirmations=record) == [("dice", "")]


def test_nothing_that_comes_with_an_entry_confirms_it(dice, record, tmp_path):
    shutil.copytree(record, tmp_path / "confirmations")
    for file in (dice, *record.iterdir()):
        shutil.copy(file, tmp_path)
    assert ranks(tmp_path) == [("dice", "")]
    (tmp_path / "scores.json").write_text(load(dice, confirmations=record).to_json())
    assert ranks(tmp_path / "scores.json") == [("dice", "")]
    claim = {"leaderboard_trust": {"confirmed_on": "2020-01-01"}, "digest": entry_file.read(dice).digest}
    assert ranks(changed(dice, tmp_path / "claim.json", **claim), confirmations=record) == [("dice", "")]


def test_a_copy_is_named_and_its_confirmed_original_is_not(dice, rule, record, tmp_path):
    text = load(changed(dice, tmp_path / "copy.json", name="copy"), dice, rule, confirmations=record).to_markdown()
    named = {line for line in text.splitlines() if "may be a copy" in line}
    assert named == {"copy may be a copy: in 100% of its episodes it has the very actions of dice."}


def test_agents_that_only_sleep_are_no_copies_of_each_other(tmp_path):
    idle = entered(tmp_path, "idle", "sleep")
    assert "a copy" not in load(idle, changed(idle, tmp_path / "other.json", name="other")).to_markdown()


@pytest.fixture
def twenty_episodes(monkeypatch):
    monkeypatch.setattr(official, "LONGER", {"paper": 20})


def spliced(entries, file):
    """Return an entry with the cheapest actions of each episode."""
    read = [entry_file.read(each) for each in entries]
    document = json.loads(entries[0].read_text()) | {"name": "spliced"}
    for place, task in enumerate(document["tasks"]):
        costs, actions = (np.array([getattr(each.tasks[place], key) for each in read]) for key in ("costs", "actions"))
        chosen = actions[costs.argmin(axis=0), np.arange(costs.shape[1])]
        cell, curves = Cell.from_dict(task["task"]), []
        env = cell.make_env()
        for episode, row in enumerate(chosen):
            env.reset(seed=cell.seeds(episode)[0])
            curves.append(np.cumsum([-env.step(int(action))[1] for action in row]))
        packed = base64.b64encode(zlib.compress(chosen.tobytes())).decode()
        task |= {"costs": costs.min(axis=0).tolist(), "cost_curve": np.mean(curves, axis=0).tolist(), "actions": packed}
    file.write_text(json.dumps(document))
    return file


@pytest.mark.slow
@pytest.mark.usefixtures("twenty_episodes")
def test_an_entry_spliced_from_lucky_episodes_passes_the_replay_and_fails_the_rerun(tmp_path):
    (tmp_path / "salted.py").write_text(
        "import numpy as np\n\nclass Salted:\n    def __init__(self, task, salt=0):\n        self.salt = salt\n\n"
        "    def reset(self, seed):\n        self.rng = np.random.default_rng([seed, self.salt])\n\n"
        "    def act(self, observation):\n        return self.rng.integers(145)\n"
    )
    agents = [(f"{tmp_path}/salted.py:Salted", {"salt": salt}) for salt in range(8)]
    honest = [entered(tmp_path, f"salt{salt}", agent, episodes=20) for salt, agent in enumerate(agents)]
    cheat = spliced(honest, tmp_path / "spliced.json")
    assert "spliced may be a copy" in load(cheat, *honest).to_markdown()
    verdict = verify(cheat, rerun=agents[0], confirm=tmp_path / "record", out=with_seed(cheat, tmp_path), workers=0)
    assert (verdict.confirmed, len(verdict.problems)) == (40, 1)
    assert "in 20 fresh episodes; " in verdict.problems[0]
    assert list((tmp_path / "record").iterdir()) == []
    assert verify(honest[0], rerun=agents[0], out=with_seed(honest[0], tmp_path), workers=0)


def with_seed(entry, folder):
    """Return a folder in which a rerun has begun with seed 1, so that the test repeats itself."""
    begun = folder / "out" / entry_file.read(entry).digest[:16] / "run"
    evaluate({"first": "sleep"}, seed=1, episodes=1, steps=1, out=begun, workers=0)
    return folder / "out"


def test_each_rerun_has_new_seeds_unless_it_resumes(rule, tmp_path):
    def seed(out):
        assert verify(rule, rerun="decoy-react", confirm=tmp_path / "record", out=tmp_path / out, workers=0)
        (file,) = (tmp_path / "record").iterdir()
        with pytest.raises(UsageError, match="confirms this entry already"):
            verify(rule, rerun="decoy-react", confirm=tmp_path / "record")
        return json.loads(file.replace(tmp_path / "last.json").read_text())["seed"]

    first = seed("a")
    assert first == seed("a") != seed("b")
    (run,) = (tmp_path / "a").glob("*/run")
    assert {each["seed"] for each in load(run)} == {first}


def test_no_agent_plays_for_an_entry_whose_actions_do_not_earn_its_costs(dice, tmp_path):
    tasks = [task | {"costs": [0.0, 0.0]} for task in json.loads(dice.read_text())["tasks"]]
    verdict = verify(changed(dice, tmp_path / "e.json", tasks=tasks), rerun=DICE, out=tmp_path / "out", workers=0)
    assert "episode 0 costs" in verdict.problems[0]
    assert not (tmp_path / "out").exists()


def test_an_agent_that_fails_confirms_nothing(dice, tmp_path):
    (tmp_path / "bad.py").write_text("class Bad:\n    def reset(self, seed): ...\n    def act(self, seen): 1 / 0\n")
    verdict = verify(dice, rerun=f"{tmp_path}/bad.py:Bad", confirm=tmp_path / "record", workers=0)
    assert "failed on fresh seeds" in verdict.problems[0]
    assert list((tmp_path / "record").iterdir()) == []


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"confirm": "record"}, "add --rerun"),
        ({"rerun": ["sleep", "random"]}, "1 training run, and 2 were given"),
        ({"rerun": "no-such-agent"}, "no-such-agent"),
        ({"rerun": ("sleep", {"depth": 3})}, "depth"),
        ({"rerun": "sleep", "episodes": 1}, "episodes"),
        ({"rerun": "sleep", "confirm": __file__}, "cannot make the folder"),
    ],
)
def test_a_wrong_call_is_refused(dice, keywords, reason):
    with pytest.raises(UsageError, match=reason):
        verify(dice, workers=0, **keywords)


def test_only_an_entry_is_run_again_and_only_confirmations_confirm(dice):
    with pytest.raises(UsageError, match="only an entry's agent"):
        verify(dice.with_suffix(""), rerun=DICE)
    with pytest.raises(UsageError, match="is no confirmation"):
        load(dice, confirmations=dice.parent)
    with pytest.raises(UsageError, match="is no folder"):
        load(dice, confirmations="nowhere")


@pytest.mark.usefixtures("twenty_episodes")
def test_a_few_episodes_confirm_nothing(tmp_path):
    with pytest.raises(UsageError, match="a confirmation needs 20 episodes"):
        verify(entered(tmp_path, "idle", "sleep", episodes=20), rerun="sleep", episodes=5, confirm=tmp_path)


@pytest.mark.slow
def test_the_comparisons_cover_each_run_of_a_method_on_the_boards_that_it_entered(dice, rule, tmp_path):
    evaluate({"rule": "decoy-react"}, suite="challenge", out=tmp_path / "more", workers=0)
    runs = [dice.with_suffix(""), rule.with_suffix(""), tmp_path / "more"]
    method = make_entry(runs, tmp_path / "both.json", name="both", group="*", **ABOUT)
    sent = entry_file.read(method)
    found = agreement.comparisons(sent)
    assert [each.costs().shape for each in found] == [(2, 2, 2), (2, 1, 9)]
    assert {task for each in found for task in each.tasks} == set(sent.tasks)
    assert len(verify(method, rerun=[DICE, "decoy-react"], workers=0).findings) == 2


def worst_row(*paths, **keywords):
    rows = csv.DictReader(load(*paths, **keywords).to_csv().splitlines())
    return next(row for row in rows if row["attacker"] == "worst known")


@pytest.mark.slow
def test_the_worst_attacker_board_takes_the_fresh_attack_and_not_the_entrys_word(tmp_path):
    """The entry borrows the identity of an agent that a shipped attacker was trained on."""
    idle = entered(tmp_path, "idle", "random", "adversarial", attack_budget=0)
    rule = json.loads(entered(tmp_path, "rule", "decoy-react", "adversarial", attack_budget=0).read_text())
    tasks = [
        own | {"training_run": 0} | {key: theirs[key] for key in ("identity", "attack_budget")}
        for own, theirs in zip(json.loads(idle.read_text())["tasks"], rule["tasks"], strict=True)
    ]
    borrowed = changed(idle, tmp_path / "borrowed.json", tasks=tasks)
    assert (worst_row(borrowed)["rank"], worst_row(borrowed)["attack_budget"]) == ("", "1800000")
    for budget in (0, 2400):
        assert verify(borrowed, rerun="random", attack_budget=budget, confirm=tmp_path / str(budget), workers=0)
        row = worst_row(borrowed, confirmations=tmp_path / str(budget))
        assert (row["rank"], row["attack_budget"]) == ("1", str(budget))
    (attack,) = json.loads(next((tmp_path / "2400").iterdir()).read_text())["attacks"]
    assert float(row["mean"]) == pytest.approx(max(np.mean(attack["costs"]), float(worst_row(borrowed)["mean"])))


@pytest.mark.slow
def test_an_attackers_entry_counts_against_a_ranked_agent_only_once_it_is_confirmed(tmp_path):
    evaluate("decoy-react", suite="adversarial", attack_budget=0, out=tmp_path / "run", workers=0)
    evaluate("decoy-react", attacker=WEIGHTS, backend="cyborg", episodes=2, out=tmp_path / "found", workers=0)
    found = make_entry(tmp_path / "found", tmp_path / "found.json", name="found", attacker=True, **ABOUT)
    tasks = [task | {"costs": [999.0, 999.0]} for task in json.loads(found.read_text())["tasks"]]
    forged = changed(found, tmp_path / "forged.json", tasks=tasks)
    assert worst_row(tmp_path / "run", forged)["mean"] == worst_row(tmp_path / "run")["mean"]
    assert load(forged, tmp_path / "run").to_dict()["totals"] == load(tmp_path / "run").to_dict()["totals"]
    numbered = changed(found, tmp_path / "numbered.json", tasks=[task | {"training_run": 0} for task in tasks])
    own = tmp_path / "run", tmp_path / "found"
    assert worst_row(*own).items() <= worst_row(numbered, *own).items()
    assert "does not count yet, costs decoy-react 999.00" in load(tmp_path / "run", forged).to_markdown()
    with pytest.raises(UsageError, match="give --rerun decoy-react"):
        verify(found, rerun="sleep", workers=0)
    assert verify(found, rerun="decoy-react", confirm=tmp_path / "record", workers=0)
    row = worst_row(tmp_path / "run", found, confirmations=tmp_path / "record")
    assert float(row["further"]) == pytest.approx(load(found)[0]["cost_mean"])


def test_a_cheat_cannot_hide_behind_a_few_ruinous_episodes():
    rng, comparison = np.random.default_rng(0), agreement.Comparison("task", [], 1000, 0.005)
    honest, fresh = (rng.gamma(4, 2.5, size=(count, 1, 1)) for count in (1000, 100))
    cheat = np.concatenate([0.5 * honest[2:], np.full((2, 1, 1), 1000)])
    gaps = comparison.gaps(cheat, fresh, rng)
    assert 2 < gaps.fresh[0] - gaps.entered[0] < gaps.by_chance[0]
    assert gaps.differ.all()
    assert not comparison.gaps(honest, fresh, rng).differ.any()
