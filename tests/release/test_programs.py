"""A program written against a release keeps working, and its seeds give the same episodes."""

import functools
import importlib
import json
from pathlib import Path

import pytest

import release_facts

RELEASE = Path(__file__).parent / "6f27322"


def recorded(name):
    return json.loads((RELEASE / name).read_text())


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


def test_every_name_takes_the_calls_that_it_took():
    found = {}
    for path, old in recorded("names.json").items():
        module, _, name = path.partition(":")
        value = functools.reduce(getattr, name.split("."), importlib.import_module(module))
        if old and (problems := list(breaks(old, release_facts.parameters(value)))):
            found[path] = problems
    assert found == {}


def test_the_check_of_signatures_notices_each_kind_of_break():
    old = release_facts.parameters(lambda a, b=1: None)
    for changed in (lambda a: None, lambda b, a: None, lambda a, b=2: None, lambda a, b=1, *, c: None):
        assert list(breaks(old, release_facts.parameters(changed)))
    assert not list(breaks(old, release_facts.parameters(lambda a, b=1, c=2: None)))


@pytest.mark.parametrize("command", release_facts.COMMANDS)
def test_every_flag_is_still_there(command):
    assert set(recorded("flags.json")[command]) <= set(release_facts.flags(command))


@pytest.mark.parametrize("env", release_facts.ENVS, ids=str)
def test_seeds_give_the_same_episodes(env):
    assert release_facts.env_episodes(*env) == recorded("episodes.json")[str(env)]


def test_seeds_give_the_same_episodes_of_a_tabular_model():
    assert release_facts.tabular_episodes() == recorded("episodes.json")["tabular"]
