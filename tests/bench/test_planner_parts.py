"""A built-in planner with a user's function in it is that user's code."""

import sys
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import pytest

from helpers import bench, mobal
from mobal_agents import posterior
from mobal_bench import evaluate, load, make_agent, verify
from mobal_bench._loading import given
from mobal_bench._playing import player
from mobal_gym import UsageError

TASK = {"env": "recovery", "components": 1, "scenario": "misspecified"}
QUICK = TASK | {"steps": 20, "episodes": 4, "workers": 0}
FLAGS = ("--env", "recovery", "--components", 1, "--scenario", "misspecified", "--steps", 20)
COARSE = {"resolution": 10}
PARTS = """import jax.numpy as jnp
from mobal_agents import posterior
import sizes
open("ran", "w").close()

def tempered(log_prior, log_likelihood):
    return posterior.update(log_prior, sizes.POWER * log_likelihood)

def fixed(key, log_posterior):
    return jnp.int32(sizes.INDEX)

def late(key, log_posterior):
    import late_sizes
    return jnp.int32(late_sizes.INDEX)

def broken(key, log_posterior):
    return log_posterior.likeliest()
"""
slow = pytest.mark.slow


def write(folder=".", index=0):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "parts.py").write_text(PARTS)
    for name in ("sizes.py", "late_sizes.py"):
        Path(folder, name).write_text(f"POWER, INDEX = 0.5, {index}\n")


def always(index):
    return lambda key, log_posterior: jnp.int32(index)


def pick(index, key, log_posterior):
    return jnp.int32(index)


def play(choose, **changes):
    (result,) = evaluate(("mobal", COARSE | {"choose_conjecture": choose}), **QUICK | changes)
    assert result["status"] == "ok"
    return result


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write()
    yield
    for name in ("parts", "sizes", "late_sizes"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("nowhere.py:tempered", "there is no file nowhere.py; give"),
        ("nowhere:tempered", "there is no module 'nowhere'; install"),
        ("parts.py", "update_posterior is 'parts.py', which names no function; give file.py:function"),
        ("tempered", "which names no function"),
        ("parts.py:temperd", "parts.py defines no 'temperd'; .*tempered"),
    ],
)
def test_a_wrong_name_is_refused_before_the_planner_is_built(name, words):
    with pytest.raises(UsageError, match=words):
        make_agent("mobal", scenario="misspecified", update_posterior=name)


def test_functions_are_labelled_by_their_names_and_only_planners_take_them():
    pairs = [("MOBAL_plus", {"choose_conjecture": partial(pick, index)}) for index in (0, 1)]
    first, second = given.agents(pairs)
    assert second.label == f"{first.label} 2" == "mobal-plus choose_conjecture=pick 2"
    assert first.options != second.options
    assert not first.is_built_in
    assert given.agents(("mobal", {"choose_conjecture": None}))[0].is_built_in
    with pytest.raises(UsageError, match=r"an agent's option has .* an object"):
        given.agents(("pomcp", {"choose_conjecture": pick}))


@slow
@pytest.mark.parametrize("planner", ["mobal", "mobal-plus"])
def test_two_projects_each_keep_their_own_helper(planner):
    write("a", 0)
    write("b", 2)
    agent = make_agent(planner, **TASK, **COARSE, update_posterior="a/parts.py:tempered", choose_conjecture=always(1))
    assert agent.choose_conjecture(None, None) == 1
    for function in ("fixed", "late"):
        named = {"update_posterior": "a/parts.py:tempered", "choose_conjecture": f"b/parts.py:{function}"}
        agent = make_agent(planner, **TASK, **COARSE, **named)
        assert agent.choose_conjecture(None, None) == 2
        assert agent.update_posterior.__globals__["sizes"].INDEX == 0


@slow
def test_every_way_to_give_a_function_plays_alike_in_workers():
    choices = {"file": "parts.py:fixed", "module": "parts:fixed", "closure": always(0), "partial": partial(pick, 0)}
    agents = {label: ("mobal", COARSE | {"choose_conjecture": each}) for label, each in choices.items()}
    agents["original"] = ("mobal", COARSE)
    agents["ours by name"] = ("mobal", COARSE | {"update_posterior": "mobal_agents.posterior:update"})
    agents["ours"] = ("mobal", COARSE | {"update_posterior": posterior.update})
    results = evaluate(agents, **QUICK | {"workers": 1})
    costs = [result["costs"] for result in results]
    assert costs == [costs[0]] * 4 + [costs[4]] * 3
    assert costs[0] != costs[4]
    assert len({result["identity"] for result in results}) == len(agents)


@slow
@pytest.mark.parametrize(("name", "helper"), [("parts.py:fixed", "sizes.py"), ("parts:late", "late_sizes.py")])
def test_an_edit_to_a_helper_makes_another_agent_with_another_program(name, helper, monkeypatch):
    monkeypatch.setattr(player, "_CALLS_WORTH_COMPILING", 0)
    first = play(name, out="run")
    Path(helper).write_text(Path(helper).read_text() + "# A comment.\n")
    assert play(name, out="run")["costs"] == first["costs"]
    Path(helper).write_text("POWER, INDEX = 0.5, 2\n")
    with pytest.raises(UsageError, match=f"other contents of {helper}; pass --replace"):
        play(name, out="run")
    second = play(name, out="run", replace=True)
    assert first["costs"] != second["costs"] == play(always(2))["costs"]
    assert load("run", "run/replaced/1").to_csv().count(name) == 2  # Each version has a row.


@slow
def test_a_closures_value_is_part_of_the_agent(monkeypatch):
    monkeypatch.setattr(player, "_CALLS_WORTH_COMPILING", 0)
    first = play(always(0), out="run")
    assert play(always(0), out="run", episodes=5)["costs"][:4] == first["costs"]
    with pytest.raises(UsageError, match="other contents of choose_conjecture's code or arguments"):
        play(always(2), out="run")
    second = play(always(2), out="run", replace=True)
    assert second["identity"] != first["identity"]
    assert second["costs"] != first["costs"]
    assert "which is not stored" in mobal("replay", "run", "--trust").stderr


@slow
def test_a_stored_run_runs_the_function_only_with_trust():
    Path("suite.toml").write_text('agents = [{name = "mobal", options = {update_posterior = "parts.py:tempered"}}]')
    Path("elsewhere").mkdir()
    (result,) = bench("--suite", "../suite.toml", *FLAGS, "--episodes", 2, "--out", "../run", cwd="elsewhere")
    assert set(result["made_of"]) == {"../parts.py", "../sizes.py"}
    Path("elsewhere/ran").unlink()
    assert verify("run")
    assert "The paper's planner" not in load("run").to_html().replace("&#39;", "'")
    plain = mobal("replay", "run")
    assert (plain.returncode, "Step 20" in plain.stdout, "posterior:" in plain.stdout) == (0, True, False)
    assert "would run ../parts.py:tempered; give --trust" in plain.stderr
    assert "parts" not in sys.modules
    assert not list(Path().rglob("ran"))
    assert mobal("replay", "run", "--trust").stdout.count("posterior:") == 21
    Path("sizes.py").write_text("POWER = 0.1\n")
    changed = mobal("replay", "run", "--trust")
    assert "sizes.py is not the file that was played" in changed.stderr
    assert "posterior:" not in changed.stdout


@slow
def test_check_takes_the_options_and_an_error_shows_the_users_line():
    check = ("check", "mobal-plus", *FLAGS, "--workers", 0, "--option", "resolution=10", "--option")
    good = mobal(*check, "update_posterior=parts.py:tempered", "--option", "choose_conjecture=parts.py:fixed")
    assert (good.returncode, good.stdout.count("ok ")) == (0, 4), good.stderr
    bad = mobal(*check, "choose_conjecture=parts.py:broken")
    assert bad.returncode == 2
    assert "likeliest" in bad.stderr
    assert "(parts.py, line 17)" in bad.stderr
