"""A user's problem goes through the same door as the built-in ones."""

import json
from functools import partial

import pytest

from helpers import ROOT, mobal_process, with_path
from mobal_bench import Setting, evaluate, load, make_agent
from mobal_bench._cli import main
from mobal_bench._tasks.cell import make_cell
from mobal_gym import UsageError

FILE = ROOT / "tests/bench/sample_problems.py"
RENT = f"{FILE}:Rent"


def test_settings_become_flags_and_choose_what_replay_shows(tmp_path, capsys):
    flags = ["--price", "2.5", "--city", "--street", "07"]
    assert main(["bench", "--env", RENT, *flags, "--steps=4", "--episodes=1", "--json", "--out", str(tmp_path)]) == 0
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert (result["costs"], result["price"], result["street"], result["rules"]) == ([20], 2.5, "07", None)
    assert main(["replay", str(tmp_path), "--trust", *flags]) == 0
    assert "total 20.0" in capsys.readouterr().out
    assert main(["replay", str(tmp_path), "--trust", "--price", "3"]) == 2


def test_help_lists_the_problems_flags(capsys):
    with pytest.raises(SystemExit):
        main(["bench", "--env", RENT, "--help"])
    assert "the cost of a step (default 1.0)" in capsys.readouterr().out


def test_settings_become_suite_keys_and_tasks_stay_apart(tmp_path):
    (tmp_path / "rent.py").write_text(FILE.read_text())
    (tmp_path / "suite.toml").write_text("env = 'rent.py:Rent'\nprice = [1, 3]\nsteps = 2\nepisodes = 1")
    results = evaluate(suite=tmp_path / "suite.toml", out=tmp_path / "run", workers=0)
    assert [result["costs"] for result in results] == [[2], [6]]
    (tmp_path / "rent.py").write_text("raise SystemExit('reading results must not run this')")
    report = load(tmp_path / "run")
    assert report.to_markdown().count("## ") == 2
    assert "price 3.0" in str(report)
    assert report.to_frame().price.tolist() == [1, 3]


@pytest.mark.slow
def test_an_entry_point_gives_it_a_name_a_title_totals_and_quotes(tmp_path):
    (tmp_path / "rent-1.dist-info").mkdir()
    (tmp_path / "rent-1.dist-info/METADATA").write_text("Name: rent\nVersion: 1\n")
    (tmp_path / "rent-1.dist-info/entry_points.txt").write_text("[mobal.problems]\nrent = rent_plugin:Rent\n")
    (tmp_path / "rent_plugin.py").write_text(FILE.read_text())
    (tmp_path / "suite.toml").write_text("env = 'rent'\ncity = [false, true]\nsteps = 5\nepisodes = 1")
    installed = partial(mobal_process, cwd=tmp_path, env=with_path(tmp_path))
    assert installed("bench", "--suite", "suite.toml", "--out", "run", "--workers", 1).returncode == 0
    total = installed("report", "run", "--markdown", "-").stdout.split("## ")[1]
    assert total.startswith("Rent both total, price 1.0, street 1, agents told the true model, 5 steps")
    assert "| sleep | 15.00 |" in total
    assert "the landlord" in total


def test_a_secret_setting_does_not_reach_a_misspecified_agent():
    def believed_price(scenario):
        return make_agent(lambda task: Keeps(task), RENT, scenario, price=7).task.model.theta.cost.item()

    assert (believed_price("known"), believed_price("misspecified")) == (7, 50)


class Keeps:
    reset = act = print

    def __init__(self, task):
        self.task = task


@pytest.mark.parametrize(
    ("env", "settings", "message"),
    [
        (RENT, {"prise": 2}, "did you mean 'price'"),
        (RENT, {"price": 101}, "from 0 to 100"),
        (RENT, {"city": 1}, "true or false"),
        (RENT, {"street": 1}, "give text"),
        (RENT, {"rules": "current"}, "setting of cage2"),
        (RENT, {"backend": "cyborg"}, "use backend jax"),
        (f"{FILE}:Clash", {}, "'steps', which is taken"),
        ("recovery", {"components": 2, "n_components": 3}, "given twice"),
        ("recovry", {}, "did you mean 'recovery'"),
    ],
)
def test_a_wrong_setting_is_named(env, settings, message):
    with pytest.raises(UsageError, match=message):
        make_cell(env, **settings)


def test_a_setting_without_a_default_takes_anything_that_can_be_stored():
    assert Setting("layout", None).settle((1, {"a": 2})) == [1, {"a": 2}]
    with pytest.raises(UsageError, match="layout has"):
        Setting("layout", None).settle(object())
