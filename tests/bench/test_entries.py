"""Leaderboard entries. The suites are cut down to a few short episodes, and are otherwise the real ones."""

import base64
import csv
import json
import shlex
import shutil
import zlib
from pathlib import Path

import pytest

from helpers import ROOT
from mobal_bench import evaluate, load, make_entry, verify
from mobal_bench._cli import main
from mobal_bench._leaderboard import checking, entry_file, official
from mobal_gym import UsageError
from running import SAMPLES

ABOUT = {"description": "A rule", "uses_model": False, "training_steps": 0, "source": "https://example.org"}
FLAGS = ["--description", "A rule", "--uses-model", "No", "--training-steps", "0", "--source", "here"]
WEIGHTS = ROOT / "benchmarks/results/attackers/self-play-ppo-1.npz"


@pytest.fixture(scope="module", autouse=True)
def folder(tmp_path_factory, short_suites):
    return tmp_path_factory.mktemp("entries")


@pytest.fixture(scope="module")
def run(folder):
    """Of an agent whose code is gone by the time that its entry is checked."""
    shutil.copy(SAMPLES, folder / "mine.py")
    evaluate({"dice": f"{folder}/mine.py:Dice"}, suite="challenge", out=folder / "run", workers=0)
    (folder / "mine.py").unlink()
    return folder / "run"


@pytest.fixture(scope="module")
def entry(run):
    return make_entry(run, run.parent / "dice.json", name="dice", **ABOUT)


def edited(entry, tmp_path, change):
    document = json.loads(entry.read_text())
    change(document)
    (tmp_path / "edited.json").write_text(json.dumps(document))
    return tmp_path / "edited.json"


def test_an_entry_has_the_scores_of_its_run_and_passes_without_the_agent(run, tmp_path, capsys):
    assert main(["entry", str(run), "--name", "dice", *FLAGS, "--out", str(tmp_path / "dice.json")]) == 0
    text = (tmp_path / "dice.json").read_text()
    assert "mine.py" not in text
    (tmp_path / "dice.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert main(["verify", str(tmp_path / "dice.json")]) == 0
    assert "ok    18 episodes cost what the entry says" in capsys.readouterr().out
    keys = ("attacker", "steps", "costs", "cost_mean", "cost_ci95", "cost_curve", "identity", "online_seconds_per_step")
    entered, played = ([[each[key] for key in keys] for each in load(path)] for path in (tmp_path, run))
    assert entered == played


def first(document):
    return document["tasks"][0]


def with_actions(actions):
    return lambda document: first(document).update(actions=base64.b64encode(zlib.compress(actions)).decode())


def with_one_episode(document):
    first(document).update(costs=first(document)["costs"][:1])
    first(document)["task"]["episodes"] = 1


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda document: first(document)["costs"].__setitem__(1, 0.5), "30 steps: episode 1 costs"),
        (lambda document: first(document)["cost_curve"].__setitem__(9, 99), "cost_curve"),
        (with_actions(bytes(60)), "episode 0 costs"),
        (with_actions(bytes([200] * 60)), "action"),
        (with_actions(bytes(50_000_000)), "actions are not 30 for each of 2 episodes"),
        (lambda document: document["tasks"].pop(), "every task of the challenge suite"),
        (lambda document: document["tasks"].append(first(document)), "a task twice"),
        (with_one_episode, "it has 1 episodes, and needs 2"),
        (lambda document: first(document).update(identity="1"), "not one agent each"),
        (lambda document: first(document).update(attack_budget=1_800_000), "attack_budget"),
    ],
)
def test_a_wrong_entry_fails_with_the_reason(entry, tmp_path, change, reason):
    verdict = verify(edited(entry, tmp_path, change), workers=0)
    assert not verdict
    assert reason in " ".join(verdict.problems)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda document: first(document)["task"].update(seed=1), "have no task"),
        (lambda document: first(document)["task"].update(backend="jax"), "have no task"),
        (lambda document: first(document)["task"].update(attacker="theirs.py:Red"), "have no task"),
        (lambda document: first(document)["task"].update(env="theirs.py:problem"), "have no task"),
        (lambda document: first(document)["task"].update(episodes=10**6), "over the limit"),
        (lambda document: first(document)["costs"].__setitem__(0, float("nan")), "costs is not 2 numbers"),
        (lambda document: first(document).pop("actions"), "damaged"),
        (lambda document: document.update(tasks=[]), "damaged"),
        (lambda document: document.update(suites=["theirs.toml"]), "suite"),
        (lambda document: document.update(name="cardiff, run 0"), "use letters"),
        (lambda document: document.update(description="x" * 201), "over the limit of 200"),
        (lambda document: document.update(source="a\u202eb"), "invisible character"),
        (lambda document: document.update(padding="x" * 20_000_000), "over the limit of 20,000,000"),
        (lambda document: document.update(format=2), "upgrade"),
    ],
)
def test_neither_a_check_nor_a_report_takes_a_malformed_entry(entry, tmp_path, change, reason):
    for read in (verify, load):
        with pytest.raises(UsageError, match=reason):
            read(edited(entry, tmp_path, change))


def test_an_entry_cannot_take_the_name_of_another(entry, tmp_path):
    assert len(load(entry, shutil.copy(entry, tmp_path)).to_csv().splitlines()) == len(
        load(entry).to_csv().splitlines()
    )

    def as_another_agent(document):
        document.update(name="Dice", tasks=[task | {"identity": "1"} for task in document["tasks"]])

    with pytest.raises(UsageError, match="different entries called 'dice'"):
        load(entry, edited(entry, tmp_path, as_another_agent))
    with pytest.raises(UsageError, match="different entries called 'dice'"):
        load(entry, edited(entry, tmp_path, lambda document: document.update(ablation_of="other")))
    with pytest.raises(UsageError, match="as another agent in"):
        load(entry.parent / "run", edited(entry, tmp_path, as_another_agent))


def test_an_entry_is_found_in_a_folder_however_it_is_laid_out(entry, tmp_path):
    document = json.loads(entry.read_text()) | {"name": "measures", "suites": ["challenge"] * 10_000}
    (tmp_path / "sorted.json").write_text(json.dumps(document, sort_keys=True, separators=(",", ":")))
    assert len(load(tmp_path)) == 9


def test_agents_that_differ_only_in_a_file_read_during_play_stay_apart(tmp_path):
    (tmp_path / "late.py").write_text(
        "import pathlib\n\nclass Late:\n    def reset(self, seed):\n"
        "        self.action = int(pathlib.Path(__file__).with_name('weights').read_text())\n\n"
        "    def act(self, observation):\n        return self.action\n"
    )
    for action in (0, 135):
        (tmp_path / "weights").write_text(str(action))
        evaluate(
            {f"seed{action}": f"{tmp_path}/late.py:Late"}, suite="challenge", out=tmp_path / str(action), workers=0
        )
    entry = make_entry([tmp_path / "0", tmp_path / "135"], tmp_path / "e.json", name="late", group="seed*", **ABOUT)
    assert load(entry).to_dict()["methods"][-1]["runs"] == 2


@pytest.mark.parametrize(
    ("settings", "reason"),
    [({"episodes": 1}, "played 1 of the 2 episodes"), ({"steps": [30, 50]}, "did not play"), ({"seed": 1}, "none of")],
)
def test_only_a_whole_suite_makes_an_entry(tmp_path, settings, reason):
    evaluate("sleep", suite="challenge", out=tmp_path / "run", workers=0, **settings)
    with pytest.raises(UsageError, match=reason):
        make_entry(tmp_path / "run", tmp_path / "entry.json", name="idle", **ABOUT)
    assert not (tmp_path / "entry.json").exists()


def test_nothing_but_an_entry_is_overwritten(run):
    with pytest.raises(UsageError, match="exists and is no entry"):
        make_entry(run, run / "manifest.json", name="dice", **ABOUT)


def test_training_runs_are_entered_together_only_when_that_is_said(run, tmp_path):
    evaluate({"dice": "random"}, suite="challenge", out=tmp_path / "other", workers=0)
    runs, out = [run, tmp_path / "other"], tmp_path / "entry.json"
    with pytest.raises(UsageError, match="different agents under the label 'dice'"):
        make_entry(runs, out, name="both", **ABOUT)
    make_entry(runs, out, name="both", group="d*", **ABOUT)
    assert load(out).to_dict()["methods"][-1]["run_costs"] == pytest.approx(
        [load(each).to_dict()["totals"][0]["total"] for each in runs]
    )
    assert verify(out, workers=0).confirmed == 36


@pytest.fixture(scope="module")
def stronger(folder):
    shutil.copy(WEIGHTS, folder / "weights.npz")
    agents = {"theirs": "decoy-react", "mine": f"{SAMPLES}:Dice"}
    evaluate(agents, attacker=folder / "weights.npz", backend="cyborg", episodes=3, out=folder / "stronger", workers=0)
    return folder / "stronger"


def worst_known(*paths):
    rows = csv.DictReader(load(*paths).to_csv().splitlines())
    return {row["agent"]: float(row["mean"]) for row in rows if row["attacker"] == "worst known"}


@pytest.mark.slow
def test_an_attackers_entry_raises_the_worst_cost_known(folder, tmp_path):
    """The shipped `vs_decoy_react` is the worst, so the costliest start of its copy stands in for a stronger one."""
    evaluate("decoy-react", suite="adversarial", attack_budget=0, out=tmp_path / "run", workers=0)
    defender = make_entry(tmp_path / "run", tmp_path / "defender.json", name="decoy-react", **ABOUT)
    shutil.copy(ROOT / "mobal_gym/cage2/_players/shipped/vs_decoy_react.npz", tmp_path / "copy.npz")
    task = {"attacker": tmp_path / "copy.npz", "backend": "cyborg", "workers": 0}
    costs = evaluate("decoy-react", **task, episodes=12)[0]["costs"]
    episodes = max(range(2, 13), key=lambda count: sum(costs[:count]) / count)
    (found,) = evaluate("decoy-react", **task, episodes=episodes, out=tmp_path / "found")
    attacker = make_entry(tmp_path / "found", tmp_path / "attacker.json", name="copy", attacker=True, **ABOUT)
    (tmp_path / "copy.npz").unlink()
    assert verify(attacker, workers=0).confirmed == episodes
    assert worst_known(defender)["decoy-react"] < found["cost_mean"]
    assert worst_known(defender, attacker) == {"decoy-react": pytest.approx(found["cost_mean"])}


def test_a_defender_is_not_blamed_for_actions_that_it_would_not_take(stronger, tmp_path):
    with pytest.raises(UsageError, match="mine is no built-in defender"):
        make_entry(stronger, tmp_path / "entry.json", name="found", attacker=True, **ABOUT)
    entry = make_entry(stronger, tmp_path / "entry.json", name="found", attacker=True, agent="theirs", **ABOUT)
    assert {each["agent"] for each in load(entry)} == {"decoy-react"}
    with pytest.raises(UsageError, match="play it with the suite's"):
        load(edited(entry, tmp_path, lambda document: first(document)["task"].update(seed=5)))
    assert "takes other actions" in verify(edited(entry, tmp_path, with_actions(bytes(300))), workers=0).problems[0]


@pytest.mark.slow
def test_a_defenders_entry_carries_the_attackers_of_its_own(stronger, tmp_path):
    evaluate({"mine": f"{SAMPLES}:Dice"}, suite="adversarial", attack_budget=0, out=tmp_path / "run", workers=0)
    runs = [tmp_path / "run", stronger]
    with pytest.raises(UsageError, match="choose one with --agent"):
        make_entry(runs, tmp_path / "entry.json", name="mine", **ABOUT)
    entry = make_entry(runs, tmp_path / "entry.json", name="mine", agent="mine", **ABOUT)
    assert verify(entry, workers=0).confirmed == 2 * 10 + 3
    assert load(entry)[-1]["env_identity"] == load(stronger)[-1]["env_identity"]
    in_steps = make_entry(tmp_path / "run", tmp_path / "steps.json", name="mine", **ABOUT)
    assert make_entry([in_steps, stronger], in_steps, agent="mine").read_text() == entry.read_text()
    evaluate({"mine": f"{SAMPLES}:Dice"}, suite="paper", out=tmp_path / "paper", workers=0)
    make_entry([in_steps, tmp_path / "paper"], in_steps)
    assert (stored(in_steps, "attackers"), worst_known(in_steps)) == (stored(entry, "attackers"), worst_known(entry))


@pytest.fixture
def longer_board(monkeypatch):
    """The paper's board needs one episode more than its suite plays."""
    monkeypatch.setattr(official, "LONGER", {"paper": 3})


@pytest.fixture(scope="module")
def paper(folder):
    evaluate("sleep", suite="paper", out=folder / "paper", workers=0)
    return folder / "paper"


@pytest.fixture(scope="module")
def idle(folder):
    evaluate("sleep", suite="challenge", out=folder / "idle", workers=0)
    return make_entry(folder / "idle", folder / "idle.json", name="idle", **ABOUT)


def stored(entry, key):
    return json.loads(entry.read_text())[key]


@pytest.mark.usefixtures("longer_board")
@pytest.mark.parametrize("settings", [{}, pytest.param({"scenario": "known", "episodes": 4}, marks=pytest.mark.slow)])
def test_a_short_paper_run_is_refused_with_the_command_that_finishes_it(tmp_path, settings):
    run, out = tmp_path / "my run", tmp_path / "entry.json"
    evaluate({"my rule": "sleep"}, suite="paper", out=run, workers=0, **settings)
    with pytest.raises(UsageError, match="needs 3 episodes of each task") as refusal:
        make_entry(run, out, name="idle", **ABOUT)
    assert main([*shlex.split(str(refusal.value).partition(": mobal ")[2]), "--workers", "0"]) == 0
    make_entry(run, out, name="idle", **ABOUT)
    assert [(each["scenario"], each["episodes"]) for each in load(out)] == [("known", 3), ("misspecified", 3)]
    assert verify(out, workers=0).confirmed == 6


@pytest.mark.usefixtures("longer_board")
def test_a_short_paper_run_beside_a_whole_suite_is_left_out_with_a_note(paper, idle, tmp_path, capsys):
    words = ["entry", str(paper), str(idle.with_suffix("")), "--name", "idle", *FLAGS]
    assert main([*words, "--out", str(tmp_path / "entry.json")]) == 0
    assert "--suite paper --episodes 3 --agent sleep" in capsys.readouterr().err
    assert all(stored(tmp_path / "entry.json", key) == stored(idle, key) for key in ("suites", "tasks"))
    with pytest.raises(UsageError, match="needs 3 episodes"):
        make_entry([idle, paper], tmp_path / "entry.json")


def test_the_papers_board_takes_exactly_its_episodes(paper, tmp_path, monkeypatch):
    entry = make_entry(paper, tmp_path / "entry.json", name="idle", **ABOUT)
    monkeypatch.setattr(official, "LONGER", {"paper": 3})
    assert "misspecified, 100 steps: it has 2 episodes, and needs 3" in verify(entry, workers=0).problems[1]
    with pytest.raises(UsageError, match="cannot be added to"):
        make_entry([entry, paper], entry)
    monkeypatch.setattr(official, "LONGER", {"paper": 1})
    with pytest.raises(UsageError, match="over the limit"):
        load(entry)


def test_a_board_is_added_to_an_entry_without_its_runs(paper, idle, tmp_path):
    entry = Path(shutil.copy(idle, tmp_path))
    for _ in range(2):
        assert main(["entry", str(entry), str(paper), "--source", "elsewhere", "--out", str(entry)]) == 0
    together = [idle.with_suffix(""), paper]
    at_once = make_entry(together, tmp_path / "once.json", name="idle", **ABOUT | {"source": "elsewhere"})
    first, second = (json.loads(each.read_text()) for each in (entry, at_once))
    assert sorted(map(json.dumps, first.pop("tasks"))) == sorted(map(json.dumps, second.pop("tasks")))
    assert (first, first["suites"]) == (second, ["paper", "challenge"])
    assert load(entry).to_dict()["totals"] == load(idle).to_dict()["totals"]


def test_only_the_same_agent_is_added_to_an_entry(paper, idle, entry, tmp_path):
    out = tmp_path / "entry.json"
    for runs, keywords, reason in [
        ([entry, paper], {}, "sleep in .* is not the agent of the entry 'dice'"),
        ([idle, entry, paper], {}, "both entries"),
        ([tmp_path / "earlier.json", paper], {}, "earlier.json does not exist"),
        ([idle, paper], {"attacker": True}, "a defender's entry"),
        ([paper / "manifest.json"], {}, "format|no entry"),
        ([paper], {"name": "idle", "source": "here"}, "lacks --description, --uses-model, --training-steps;"),
    ]:
        with pytest.raises(UsageError, match=reason):
            make_entry(runs, out, **keywords)
    assert not out.exists()


def test_an_added_training_run_keeps_its_number(run, paper, idle, tmp_path):
    method = make_entry([run, idle.with_suffix("")], tmp_path / "entry.json", name="both", group="*", **ABOUT)
    make_entry([paper, method], method)
    assert [task["training_run"] for task in stored(method, "tasks")] == [0] * 9 + [1] * 11
    assert list(checking.gaps(entry_file.read(method))) == []


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_an_entry_that_cannot_be_read_stops_the_report_of_its_folder(entry, idle, tmp_path, encoding):
    shutil.copy(idle, tmp_path)
    (tmp_path / "saved.json").write_text(entry.read_text().replace("A rule", "Caf\xe9"), encoding=encoding)
    with pytest.raises(UsageError, match=r"saved\.json.*save the file as UTF-8"):
        load(tmp_path)


@pytest.mark.parametrize("start", ['"kind": "entry"', r'"\u006bind": "entry"', '"kind": "entry", "cost_mean": 0'])
def test_an_oversized_entry_is_refused_before_it_is_parsed(tmp_path, monkeypatch, start):
    (tmp_path / "big.json").write_text(f'{{"format": 1, {start}, "padding": [{"[]," * 7_000_000}0]}}')
    monkeypatch.delattr(json, "loads")
    for path in (tmp_path, tmp_path / "big.json"):
        with pytest.raises(UsageError, match="over the limit of 20,000,000 bytes"):
            load(path)


def test_costs_that_were_shaved_within_the_checks_tolerance_count_as_the_replayed_ones(entry, tmp_path):
    def shave(document):
        for task in document["tasks"]:
            task["costs"] = [cost - 9e-7 for cost in task["costs"]]

    played = load(entry.parent / "run")
    assert [each["costs"] for each in load(edited(entry, tmp_path, shave))] == [each["costs"] for each in played]


@pytest.mark.parametrize("name", ["d\u0456ce", "\u0501\u0456\u0441\u0435", "D\u0399CE", "dic\xe9", "\uff44ice"])
def test_a_name_that_looks_like_anothers_is_refused(entry, tmp_path, name):
    renamed = edited(entry, tmp_path, lambda document: document.update(name=name))
    assert len(load(renamed)) == 9
    with pytest.raises(UsageError, match="look-alike"):
        load(entry, renamed)


@pytest.mark.parametrize("name", ["mob\u0430l-plus", "mobal-pIus", "rnobal", "m0ba1", "\u0440\u0440\u043e"])
def test_a_name_that_looks_like_a_built_in_agents_fails_the_check(entry, tmp_path, name):
    assert "look-alike" in verify(edited(entry, tmp_path, lambda document: document.update(name=name))).problems[0]


@pytest.mark.parametrize("name", ["dice2", "dyce", "\u043a\u043e\u0441\u0442", "\u9ab0\u5b50"])
def test_other_names_in_any_script_are_taken(entry, tmp_path, name):
    assert len(load(entry, edited(entry, tmp_path, lambda document: document.update(name=name)))) == 18


def test_a_training_run_is_added_to_an_entry_without_the_others(entry, run, idle, tmp_path):
    runs = [run, idle.with_suffix("")]
    at_once = make_entry(runs, tmp_path / "once.json", name="dice", group="*", **ABOUT)
    assert make_entry([entry, runs[1]], tmp_path / "later.json", group="*").read_text() == at_once.read_text()
