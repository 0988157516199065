"""`mobal report` on training logs, and the logs that come from a user's checkpoints."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import stats

from helpers import tiger
from mobal_bench import evaluate, score_checkpoints
from mobal_bench._cli import main
from mobal_bench._statistics.replicates import method_cost
from mobal_bench._training import logs
from mobal_gym import ModelEnv, UsageError

HEADER = '{"format": 1, "method": "mine"}\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(folder, costs, encoding="utf-8", newline="\n", **header):
    lines = [{"format": 1, "method": "mine", **header}, *({"steps": s, "cost": c} for s, c in costs.items())]
    Path(folder).mkdir(parents=True, exist_ok=True)
    text = "\n".join(map(json.dumps, lines))
    Path(folder, "log.jsonl").write_text(text, encoding=encoding, newline=newline)


def rows(*folders):
    assert main(["report", *folders, "--curves", "curves.csv"]) == 0
    return list(csv.DictReader(Path("curves.csv").read_text().splitlines()))


def test_the_band_is_students_interval_across_the_seeds_however_they_were_saved():
    for seed, saved in enumerate([("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]):
        write(f"runs/{seed}", {100: 50 + 10 * seed, 200: 20 + seed}, *saved, seed=seed)
    for row, costs in zip(rows("runs", "runs/0"), ([50, 60, 70], [20, 21, 22]), strict=True):
        expected = [3, np.mean(costs), *stats.t.interval(0.95, 2, np.mean(costs), stats.sem(costs))]
        assert [float(row[name]) for name in ("runs", "cost_mean", "cost_low", "cost_high")] == pytest.approx(expected)


@pytest.mark.parametrize("costs", [[30, 31, 32, 33, 70], [27, 28, 26, 25, 24, 23, 20, 2]])
def test_one_odd_seed_gives_a_curve_the_interval_that_it_gives_a_method(costs):
    for seed, cost in enumerate(costs):
        write(f"runs/{seed}", {100: cost}, seed=seed)
    (row,) = rows("runs")
    student = stats.ttest_1samp(costs, 0).confidence_interval()
    assert [float(row["cost_low"]), float(row["cost_high"])] == pytest.approx(student)
    assert method_cost([[{0: [cost] * 2}] for cost in costs]).ci95 == pytest.approx(student)


def test_runs_are_interpolated_and_never_extended():
    write("runs/a", {0: 10, 100: 20})
    write("runs/b", {50: 5, 150: 7})
    found = [(row["steps"], row["runs"], float(row["cost_mean"]), bool(row["cost_low"])) for row in rows("runs")]
    assert found == [("0", "1", 10, False), ("50", "2", 10, True), ("100", "2", 13, True), ("150", "1", 7, False)]


def test_only_seeds_of_one_experiment_share_a_band(capsys):
    write("runs/a", {1: 1}, seed=0)
    write("runs/copy", {1: 1}, seed=0)
    write("runs/b", {1: 2}, seed=1, options={"clip": 0.1})
    write("runs/c", {1: 3}, seed=2, task={"env": "other"})
    assert [(row["method"], row["runs"]) for row in rows("runs")] == [
        ("mine", "1"),
        ("mine clip=0.1", "1"),
        ("mine", "1"),
    ]
    write("runs/copy", {1: 9}, seed=0)
    assert main(["report", "runs"]) == 2
    assert "both seed 0" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no training log"),
        ('{"steps": 1, "cost": 2}\n', "no training log"),
        ('{"format": 2, "method": "mine"}\n', "upgrade"),
        (HEADER, "no log has a point"),
        (HEADER + '{"steps": 1, "co', "no log has a point"),
        (HEADER + "1, 2\n", "line 2"),
        (HEADER + '{"steps": 1, "reward": 2}\n', "has no cost"),
        (HEADER + '{"steps": 1, "cost": NaN}\n', "cost is nan"),
        (HEADER + '{"steps": 1, "cost": 2}\n' * 2, "line 3"),
    ],
)
def test_a_wrong_log_is_named(text, message, capsys):
    Path("log.jsonl").write_text(text)
    assert main(["report", "log.jsonl"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_every_format_is_written_beside_the_leaderboard_and_text_stays_text():
    for seed in range(2):
        write(f"runs/mine/{seed}", {1: 900, 2: 20 + 9 * seed}, method=r"_<b>$\oops$", task={"env": r"$\x$"})
    evaluate("sleep", env="recovery", episodes=2, steps=2, workers=0, out="runs/scores")
    Path("runs/log.jsonl").write_text("another program's\n")
    assert main(["report", "runs", "--out", "report"]) == 0
    assert "sleep" in Path("report/leaderboard.html").read_text()
    assert r"_&lt;b&gt;$\oops$ costs 24.50" in Path("report/curves.html").read_text()
    assert Path("report/curves.pdf").read_bytes().startswith(b"%PDF")
    with Image.open("report/curves.png") as image:
        assert (0x00, 0x72, 0xB2) in {colour for _, colour in image.convert("RGB").getcolors(10**6)}


def test_a_report_never_loads_checkpoints(capsys):
    Path("runs/0").mkdir(parents=True)
    Path("runs/0/model_100_steps.zip").touch()
    assert main(["report", "runs"]) == 2
    assert "score_checkpoints" in capsys.readouterr().err
    Path("runs/0/other_100_steps.zip").touch()
    with pytest.raises(UsageError, match="the same steps"):
        score_checkpoints("mine", ["runs/0"], "logs")


class Always:
    def __init__(self, action):
        self.action = action

    def reset(self, seed):
        pass

    def act(self, observation):
        return [self.action]


def test_agents_by_step_are_scored_as_evaluate_scores_them():
    task = {"env": "recovery", "components": 1, "episodes": 3, "steps": 5, "workers": 0}
    idle, busy = (result["cost_mean"] for result in evaluate([Always(0), Always(1)], **task))
    assert idle != busy
    score_checkpoints("mine", {7: {20: Always(1), 10: Always(0)}, 8: {10: Always(1)}}, "logs", **task)
    assert [float(row["cost_mean"]) for row in rows("logs")] == pytest.approx([(idle + busy) / 2, busy])
    header = logs.read(Path("logs/seed-7/log.jsonl")).header
    assert header["task"] == {"env": "recovery", "components": "1", "scenario": "known"}
    with pytest.raises(UsageError, match="another training"):
        score_checkpoints("other", [{1: Always(0)}], "logs", **task)
    with pytest.raises(UsageError, match="seed 0 at 2 steps failed"):
        score_checkpoints("mine", [{1: Always(0), 2: Always(5)}], "logs", **task)
    assert len(logs.find(Path("logs"))) == 2


@pytest.mark.slow
def test_the_files_of_stable_baselines_callback_make_a_curve():
    from stable_baselines3 import PPO
    from stable_baselines3.common.callbacks import CheckpointCallback

    for seed in range(2):
        learner = PPO("MlpPolicy", ModelEnv(tiger()), n_steps=64, n_epochs=1, seed=seed)
        learner.learn(128, CheckpointCallback(64, f"saved/{seed}"))
    task = {"env": tiger(), "episodes": 3, "steps": 5, "workers": 0}
    score_checkpoints("mine", ["saved/0", "saved/1"], "saved", **task)
    last = evaluate([f"saved/{seed}/rl_model_128_steps.zip" for seed in range(2)], **task)
    found = rows("saved")
    assert [(row["steps"], row["runs"]) for row in found] == [("64", "2"), ("128", "2")]
    assert float(found[1]["cost_mean"]) == pytest.approx(np.mean([result["cost_mean"] for result in last]))
