"""A run grows, says what made it, and can be checked."""

import json
import shutil
import zlib

import numpy as np
import pytest

from helpers import ROOT, mobal
from mobal_bench import evaluate, load, make_agent, verify
from mobal_bench._loading.built_in import BUILT_IN
from mobal_gym import UsageError
from running import scores

AGENT = """
import utils

class Agent:
    def reset(self, seed): pass
    def act(self, observation):
        from utils import ACTION
        return ACTION if ACTION == utils.ACTION else None
"""
QUICK = {"steps": 10, "workers": 0}


def project(folder, action):
    folder.mkdir(exist_ok=True)
    (folder / "main.py").write_text(AGENT)
    (folder / "utils.py").write_text(f"ACTION = {action}")
    return f"{folder}/main.py:Agent"


def lines(run):
    return (run / "episodes.jsonl").read_text().splitlines()


def rewrite(run, change):
    """With valid checksums, as somebody who knows the format would."""
    records = [json.loads(line) for line in lines(run)]
    change(records)
    for record in records:
        del record["crc"]
        record["crc"] = zlib.crc32(json.dumps(record, sort_keys=True).encode())
    (run / "episodes.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))


@pytest.mark.slow
def test_more_episodes_agents_and_seeds_play_only_what_is_missing(tmp_path):
    evaluate("ppo", episodes=7, seed=1, out=tmp_path, **QUICK)
    first, whole = lines(tmp_path), {"agents": ["random", "ppo"], "episodes": 60, "seed": [0, 1], **QUICK}
    grown = evaluate(out=tmp_path, **whole)
    assert scores(grown) == scores(evaluate(**whole))
    assert (lines(tmp_path)[:7], len(lines(tmp_path))) == (first, 240)
    assert evaluate("ppo", episodes=3, seed=1, out=tmp_path, **QUICK)[0]["costs"] == grown[3]["costs"][:3]
    assert [result["episodes"] for result in load(tmp_path)] == [60] * 4
    assert verify(tmp_path).confirmed == 240


def test_it_grows_from_another_working_folder(tmp_path, monkeypatch):
    project(tmp_path / "a", 0)
    np.savez(tmp_path / "a/model.npz", transition=[np.eye(1)], observation=np.eye(1), cost=[[0.003]])
    monkeypatch.chdir(tmp_path / "a")
    evaluate("main.py:Agent", env="model.npz", episodes=2, out="../run", **QUICK)
    monkeypatch.chdir(tmp_path)
    results = evaluate("a/main.py:Agent", env="a/model.npz", episodes=3, out="run", **QUICK)
    assert len(lines(tmp_path / "run")) == 3
    assert " 0.030 " in str(results)
    assert "under 30 episodes" in str(results)
    assert verify("run")


@pytest.mark.slow
def test_a_first_version_run_grows(tmp_path):
    run = shutil.copytree(ROOT / "tests/release/6f27322/run", tmp_path / "run")
    before = scores(load(run))
    evaluate("random", episodes=4, steps=20, seed=7, out=run, workers=0)
    assert len(lines(run)) == 31
    assert scores(load(run))[1:] == before[1:]
    assert verify(run).confirmed == 31


def test_each_project_gets_its_own_modules(tmp_path):
    agents = [make_agent(project(tmp_path / name, action)) for name, action in (("a", 1), ("b", 2))]
    assert [agent.act(None) for agent in agents * 2] == [1, 2, 1, 2]


def test_an_edit_to_an_imported_module_makes_another_agent(tmp_path):
    settings = {"attacker": "sleep", "episodes": 1, **QUICK}
    assert evaluate(project(tmp_path / "a", 0), out=tmp_path / "first", **settings)[0]["costs"] == [0]
    with pytest.raises(UsageError, match=r"other contents of .*utils\.py"):
        evaluate(project(tmp_path / "a", 133), out=tmp_path / "first", **settings)
    assert evaluate(project(tmp_path / "a", 133), out=tmp_path / "second", seed=1, **settings)[0]["costs"] == [10]
    assert "Agent (2)" in load(tmp_path / "first", tmp_path / "second").to_csv()


def test_revisions_are_neither_resumed_nor_pooled(tmp_path, monkeypatch):
    evaluate("sleep", episodes=1, out=tmp_path / "old", **QUICK)
    monkeypatch.setitem(BUILT_IN, "sleep", BUILT_IN["sleep"]._replace(revision=2))
    with pytest.raises(UsageError, match="revision 1 of sleep, not 2"):
        evaluate("sleep", episodes=2, out=tmp_path / "old", **QUICK)
    evaluate("sleep", episodes=1, seed=1, out=tmp_path / "new", **QUICK)
    assert "sleep (2)" in str(load(tmp_path))


def test_two_models_with_one_name_get_separate_tables_and_other_json_is_skipped(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for cost in (1, 2):
        np.savez("model.npz", transition=[np.eye(1)], observation=np.eye(1), cost=[[cost]])
        evaluate({"\u03b3=é": "sleep"}, env="model.npz", episodes=1, seed=cost, out=f"runs/{cost}", **QUICK)
    (tmp_path / "runs/config.json").write_text("[" * 100_000)
    (row,) = (line for line in load("runs").to_latex().splitlines() if "gamma" in line)
    assert row.count(" & ") == 2
    latex = load("runs").to_latex(per_task=True)
    assert latex.count(r"\ensuremath{\gamma}=\'{e}") == 2
    assert latex.isascii()
    assert "skipping runs/config.json" in capsys.readouterr().err
    with pytest.raises(UsageError, match="not from mobal bench"):
        load("runs/config.json")
    with pytest.raises(UsageError, match="not the file that was played"):
        verify("runs/1")


@pytest.mark.parametrize("renumber", [False, True])
def test_reordered_entries_are_refused(tmp_path, renumber):
    evaluate(["sleep", "random"], episodes=1, out=tmp_path, **QUICK)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["entries"].reverse()
    for number, entry in enumerate(manifest["entries"] if renumber else []):
        entry["number"] = number
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(UsageError, match="from a copy"):
        load(tmp_path)


FORGERIES = {
    "it costs": lambda records: records[1].update(cost=-1.0),
    "step 1 costs": lambda records: records[1].update(step_costs=[-1.0] * 10, cost=-10.0),
    "does not have 10 steps": lambda records: records[1].update(actions=[]),
    "goes on after its end at step 10": lambda records: records[1].update(actions=records[1]["actions"] * 2),
    "1 episodes are missing": lambda records: records.pop(),
}


@pytest.mark.parametrize("settings", [{}, {"backend": "cyborg"}, {"env": "recovery"}], ids=str)
@pytest.mark.parametrize("cause", FORGERIES)
def test_verify_finds_what_was_changed(tmp_path, settings, cause):
    evaluate("random", episodes=3, out=tmp_path, **settings, **QUICK)
    assert verify(tmp_path)
    rewrite(tmp_path, FORGERIES[cause])
    verdict = verify(tmp_path)
    assert (bool(verdict), verdict.confirmed) == (False, 2)
    assert cause in verdict.problems[0]


@pytest.mark.parametrize("kept_lines", [5, 3])
def test_a_run_that_was_cut_short_by_hand_fails(tmp_path, kept_lines):
    evaluate("random", episodes=5, out=tmp_path, **QUICK)
    manifest = tmp_path / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"episodes": 5', '"episodes": 3'))
    (tmp_path / "episodes.jsonl").write_text("\n".join(lines(tmp_path)[:kept_lines]))
    assert "its log shows at least 5" in verify(tmp_path).problems[0]
    with pytest.raises(UsageError, match="restore the manifest"):
        load(tmp_path)


def test_a_second_try_at_an_episode_fails(tmp_path):
    evaluate("random", episodes=2, out=tmp_path, **QUICK)
    rewrite(tmp_path, lambda records: records.append(dict(records[0])))
    assert "episode 0 too many" in verify(tmp_path).problems[0]


@pytest.mark.slow
def test_the_command_verifies_without_the_agents_code(tmp_path):
    evaluate(project(tmp_path / "a", 133), episodes=2, out=tmp_path / "run", **QUICK)
    shutil.rmtree(tmp_path / "a")
    assert mobal("verify", tmp_path / "run").returncode == 0
    rewrite(tmp_path / "run", FORGERIES["it costs"])
    assert mobal("verify", tmp_path / "run").returncode == 1
