"""The Python examples in the README and the manual run, and give what their pages say."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest

from manual import PAGES, blocks
from mobal_gym import Cage2
from mobal_gym.cage2 import read_network

CHECKS = {}
"""By the page's name: a function of the names that its examples leave, and of the lines that they print."""
WITH_EXAMPLES = [page for page in PAGES if blocks(page, "python")]


def of(page):
    return lambda check: CHECKS.setdefault(page, check)


def test_every_page_with_examples_has_a_check():
    assert {page.name for page in WITH_EXAMPLES} == CHECKS.keys()


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_python_examples_give_what_their_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec("\n".join(blocks(page, "python")), names)
    output, errors = capsys.readouterr()
    assert " failed" not in errors  # `evaluate` reports an agent's failure there, and raises nothing.
    CHECKS[page.name](SimpleNamespace(**names), output.splitlines())


def ranked(lines):
    """The agents in the printed tables, with their costs."""
    rows = (re.match(r"\d +(\S+) +(\d+\.\d+) ", line) for line in lines)
    return [(row[1], float(row[2])) for row in rows if row]


@of("gymnasium.md")
def _(left, printed):
    assert ranked(printed) == [("random", 200)]


@of("networks.md")
def _(left, printed):
    assert printed[:2] == ["(20, 41) (20, 20) (20, 8)", "(64, 16, 41)"]
    assert left.Graph(left.observation).feature("runs Decoy 0")[left.server]
    assert [agent for agent, _ in ranked(printed)] == ["Restorer"]


@of("language-models.md")
def _(left, printed):
    assert printed[0].startswith("You defend")
    assert printed[-3].endswith(": activity scan, compromise none")
    assert printed[-1] == "{'action': 'DecoyApache User2', 'unclear': False}"


@of("README.md")
def _(left, printed):
    assert left.env.unwrapped.model == Cage2("b_line")
    assert left.observation in left.env.observation_space
    assert left.reward in (0, -1)  # Only a Restore costs anything on the first step.
    assert left.envs.observation_space.shape == (1024, 52)


@of("agents.md")
def _(left, printed):
    assert [(each["status"], each["batch"]) for each in left.results] == [("ok", 1), ("ok", 50)]
    assert [name for name, _ in ranked(printed)] == ["Recurrent"]
    assert left.Guard(None).act(np.ones(52)) == Cage2().network.action_number("Restore Enterprise0")


@of("cage2.md")
def _(left, printed):
    assert left.observations.shape == (1024, 52)
    assert set(left.rewards) == {0, -1}
    captions = [each.unwrapped.scene().caption for each in (left.env, left.trial)]
    assert "DecoyFemitter User2" in captions[0]
    assert "Restore User2" in captions[1]


@of("episodes.md")
def _(left, printed):
    assert printed[0].startswith("(10, 101, 52) ")
    assert float(printed[0].split()[-1]) == np.sum(left.played.actions >= 132) / 10 > 0
    assert left.info["truth"]["access"].sum() == 2


@of("game.md")
def _(left, printed):
    assert left.observation in left.env.observation_space
    assert left.env.unwrapped.model._defender.task.attacker is None
    assert printed[-1] == "(1024, 52) (1024, 220) 0.0 True"


@of("gymnax.md")
def _(left, printed):
    """The same random defender, played through Gymnasium."""
    envs = gymnasium.make_vec("mobal/Cage2-v0", 256, attacker="meander")
    envs.reset(seed=0)
    envs.action_space.seed(0)
    costs = -sum(envs.step(envs.action_space.sample())[1] for _ in range(100))
    assert float(printed[0]) == pytest.approx(costs.mean(), abs=4 * costs.std() * (2 / 256) ** 0.5)


@of("method.md")
def _(left, printed):
    """The optimal policy blocks from a belief of 0.315 on."""
    beliefs = left.grid.points()[:, 1]
    assert beliefs[np.asarray(left.policy) == 1].min() == pytest.approx(0.315, abs=0.021)


@of("models.md")
def _(left, printed):
    assert left.reward == -1  # The planner listens first.
    assert [name for name, _ in ranked(printed)] == ["random"] * 3
    assert all(any(f"hearing {hearing}" in line for line in printed) for hearing in (0.7, 0.9))


@of("pomdp-files.md")
def _(left, printed):
    assert left.plan.upper == pytest.approx(-19.3713, abs=2e-3)
    assert left.envs.single_action_space.n == 3


@of("python.md")
def _(left, printed):
    assert [name for name, _ in ranked(printed)] == ["rule", "mine"]
    assert len(Path("runs/a/episodes.jsonl").read_text().splitlines()) == 20


@of("recovery.md")
def _(left, printed):
    assert left.observation in left.env.observation_space
    assert left.env.unwrapped.model.graph.toarray().sum(axis=1).tolist() == [2, 2, 2]


@of("statistics.md")
def _(left, printed):
    runs, mean, _ = printed[-1].split(maxsplit=2)
    assert (int(runs), float(mean)) == (3, pytest.approx(np.mean([each["cost_mean"] for each in left.results[:3]])))
    assert [name for name, _ in ranked(printed)] == ["rule", "mine"]


@of("theory.md")
def _(left, printed):
    """Each `print` has its value in a comment."""
    (page,) = (page for page in PAGES if page.name == "theory.md")
    said = re.findall(r"^print\(.*# ([\d.]+)$", page.read_text(), re.MULTILINE)
    shown = [float(re.search(r"\d+\.\d+", line)[0]) for line in printed]
    assert [f"{value:.{len(text.partition('.')[2])}f}" for value, text in zip(shown, said, strict=True)] == said != []


@of("training.md")
def _(left, printed):
    for seed in range(2):
        _, early, late = map(json.loads, Path(f"runs/mine/seed-{seed}/log.jsonl").read_text().splitlines())
        assert (early["steps"], late["steps"]) == (1000, 2000)
        assert late["cost"] < early["cost"]


@of("worlds.md")
def _(left, printed):
    assert read_network("network.yaml") == left.network
    assert "MultiBinary(80)" in printed[0]
    assert left.envs.observation_space.shape == (64, 52)
