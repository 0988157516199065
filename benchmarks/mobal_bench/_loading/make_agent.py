"""An agent for the caller's own loop."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

from mobal_agents import Agent
from mobal_bench._loading import building, given
from mobal_bench._loading.built_in import functions_in
from mobal_bench._loading.sources import resolve
from mobal_bench._objects import live
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import ALWAYS_STORED, COMMON, make_cell, setting_names
from mobal_bench._tasks.entry import AgentSpec
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.object_files import as_paths
from mobal_bench._tasks.problem import Problem
from mobal_gym import Model
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.inputs import generators


@generators.lent()
def make_agent(
    name: str | os.PathLike[str] | Callable[..., Any] | Agent,
    env: str | os.PathLike[str] | Model | Problem | ProblemFamily | type[ProblemFamily] = "cage2",
    scenario: str = "known",
    **settings: Any,
) -> Agent:
    """An agent, told what its scenario allows.

    Args:
        name: A built-in name, a plugin's name, `module:Class`, `file.py:Class` or a Stable-Baselines3 `.zip`; or a
            class, a function that makes an agent, or an object.
        env: `cage2`, `recovery`, a problem of your own, or a Gymnasium environment, as `evaluate` takes them.
        scenario: `known` or `misspecified`.
        **settings: The problem's settings, such as `rules` and `attacker`. Any other keyword is an option of the agent.
            A planner's option that takes a function also takes `file.py:function` or `module:function`.
    """
    allow_official_names()
    named = {key: each for key, each in functions_in(name, settings).items() if isinstance(each, str)}
    source = resolve(AgentSpec(os.fspath(name), named)) if isinstance(name, str | os.PathLike) else None
    loaded = source.load() if source else building.as_loaded(name)
    if isinstance(env, Problem | Model):
        task = (env if isinstance(env, Problem) else Problem(env)).task(scenario)
    else:
        held: list[live.NamedObject] = []
        env_name = given.env_name(env, held)
        if env_name not in registry.BUILT_IN:
            registry.begin_a_call()
        # A setting that came after the first release must not take an option away from a user's agent.
        later = (key for key in setting_names(registry.family(env_name)) if not building.takes(loaded.maker, key))
        own = (*COMMON, *ALWAYS_STORED, "n_components", *later)
        chosen = {key: settings.pop(key) for key in own if key in settings}
        task = make_cell(env_name, scenario, **as_paths(chosen, None)).task()
    if source:
        with source.surroundings(shares=True):
            return dataclasses.replace(source, options=settings).build(task)
    return building.build(loaded, AgentSpec(live.plain_name(name), settings, live.plain_name(name)), task)
