"""A program written against a release keeps working, and its seeds give the same episodes."""

import importlib
import json

import pytest

import release_facts
from mobal_gym.cage2 import generate_network, read_network, write_network
from release_facts import FIRST, RELEASES, SECOND, THIRD

ALWAYS_REFUSED = {"train": {"--hide-attacker", "--p-attack", "--theta", "--topology"}}
"""The second release's help listed these, but every call with one was refused."""
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def recorded(release, name):
    return json.loads((release / name).read_text())


def breaks(old, new):
    """The ways in which a call that fitted the parameters `old` could fail, or mean something else, under `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind.startswith("POSITIONAL") and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default and now[name][2] != default:
            yield f"the default of {name} has changed"
    known = {name for name, *_ in old}
    yield from (
        f"{name} is now needed"
        for name, kind, default in new
        if name not in known and not default and "VAR" not in kind
    )


@each_release
def test_every_name_takes_the_calls_that_it_took(release):
    found = {}
    for path, old in recorded(release, "names.json").items():
        module, _, name = path.partition(":")
        assert name.split(".")[0] in importlib.import_module(module).__all__, path
        owner, _, member = name.partition(".")
        value = getattr(importlib.import_module(module), owner)
        if member:
            assert any(member in vars(each) for each in value.__mro__), path
            value = getattr(value, member, None)
        if old and (problems := list(breaks(old, release_facts.parameters(value)))):
            found[path] = problems
    assert found == {}


def test_the_check_of_signatures_notices_each_kind_of_break():
    old = release_facts.parameters(lambda a, b=1: None)
    for changed in (lambda a: None, lambda b, a: None, lambda a, b=2: None, lambda a, b=1, *, c: None):
        assert list(breaks(old, release_facts.parameters(changed)))
    assert not list(breaks(old, release_facts.parameters(lambda a, b=1, c=2: None)))


@each_release
def test_every_flag_is_still_there(release):
    for command, flags in recorded(release, "flags.json").items():
        assert set(flags) - ALWAYS_REFUSED.get(command, set()) <= set(release_facts.flags(command)), command


def _worlds():
    """Each world of the twin is compiled anew, which takes seconds."""
    for release, envs in release_facts.RELEASED_ENVS.items():
        for env in envs:
            is_slow = release != FIRST and "Cage2" in env[0]
            yield pytest.param(release, env, id=f"{release.name} {env}", marks=pytest.mark.slow if is_slow else ())


@pytest.mark.parametrize(("release", "env"), list(_worlds()))
def test_seeds_give_the_same_episodes(release, env, monkeypatch):
    monkeypatch.chdir(release)
    assert release_facts.env_episodes(*env) == recorded(release, "episodes.json")[str(env)]


def test_seeds_give_the_same_episodes_of_a_tabular_model():
    assert release_facts.tabular_episodes() == recorded(FIRST, "episodes.json")["tabular"]


def test_seeds_give_the_same_network(tmp_path):
    written = write_network(generate_network(9, 1), tmp_path / "network.yaml")
    assert read_network(written) == read_network(SECOND / "network.yaml")


@pytest.mark.parametrize(
    "play",
    [*release_facts.QUICK_PLAYS, *(pytest.param(play, marks=pytest.mark.slow) for play in release_facts.SLOW_PLAYS)],
    ids=str,
)
def test_built_in_agents_cost_what_they_did(play, monkeypatch):
    monkeypatch.chdir(SECOND)
    assert release_facts.costs(*play) == recorded(SECOND, "costs.json")[str(play)]


@pytest.mark.parametrize("options", release_facts.GAMES, ids=str)
def test_seeds_give_the_same_games(options):
    assert release_facts.game_episodes(options) == recorded(THIRD, "episodes.json")[str(options)]


AGAINST_SCRIPTS = [play for play in release_facts.HIDDEN_PLAYS if play[2].get("attacker") != "vs_mobal_plus_2"]
"""Against a trained attacker `mobal-plus` relies on its chooser, whose weights are new in revision 4."""


@pytest.mark.slow
@pytest.mark.parametrize("play", [*AGAINST_SCRIPTS, release_facts.SELF_PLAY, release_facts.ON_A_SIMULATOR], ids=str)
def test_the_agents_of_the_third_release_cost_what_they_did(play, monkeypatch):
    monkeypatch.chdir(THIRD)
    assert release_facts.costs(*play) == recorded(THIRD, "costs.json")[str(play)]
