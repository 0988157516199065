"""Agents by name: the built-in ones, installed plugins, users' files and modules."""

import inspect
import os
from collections.abc import Callable
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import mobal_baselines as baselines
from mobal_agents import Agent, Task, mobal, mobal_plus
from mobal_bench._inputs import imports, live
from mobal_bench._loading import cyborg_names
from mobal_bench._loading.adapters import SB3Agent, SubmissionAgent, is_submission
from mobal_bench._loading.identity import code_key
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import ALWAYS_STORED, COMMON, Cell, make_cell, setting_names
from mobal_bench._tasks.entry import IN_ORDER, AgentSpec
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.problem import Problem
from mobal_gym import Model, UsageError
from mobal_gym.checks import spelled, suggest

BUILT_IN: dict[str, tuple[Callable[..., Any], str]] = {
    "mobal": (mobal, "The paper's planner"),
    "mobal-plus": (mobal_plus, "MOBAL with an exact filter, lookahead and a continuous posterior"),
    "ppo": (baselines.PPO, "A policy trained with Stable-Baselines3"),
    "cardiff": (baselines.Cardiff, "The challenge's winner: PPO with greedy decoys"),
    "pomcp": (baselines.POMCP, "Monte-Carlo tree search over histories"),
    "c-pomcp": (baselines.CausalPOMCP, "POMCP with causal pruning"),
    "decoy-react": (baselines.DecoyReact, "Fills the decoys and restores servers on alerts"),
    "react-restore": (baselines.ReactRestore, "Restores on alerts"),
    "alert-threshold": (baselines.AlertThreshold, "Blocks components with many alerts"),
    "random": (baselines.Random, "Acts at random"),
    "sleep": (baselines.Sleep, "Never acts"),
}
PLANNERS = ("mobal", "mobal-plus")
"""The built-in agents that are slow to construct."""


def plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="mobal.agents") if point.name not in BUILT_IN}


def usual_spelling(spec: AgentSpec) -> AgentSpec:
    """`Random` as `random`, in its label too unless that was chosen."""
    name = spelled(spec.name, [*plugins(), *BUILT_IN])
    return AgentSpec(name, spec.options, spec.label if spec.is_labelled else "")


def _is_sb3(name: str) -> bool:
    return name.lower().endswith(".zip")


def _locate(name: str) -> Path | None:
    """Check that the agent exists, without running any of its code. Returns the file that holds a user's."""
    if live.is_live(name):
        return None
    if _is_sb3(name):
        if not Path(name).is_file():
            raise UsageError(f"there is no file {name}; give the .zip that Stable-Baselines3 saved")
        return Path(name)
    if ":" in name:
        return imports.source_file(name)
    if name.lower().endswith(".py"):
        raise UsageError(f"agent {name} names no class; give {name}:ClassName")
    if name not in BUILT_IN and name not in plugins():
        raise UsageError(f"unknown agent {name!r}; {suggest(name, [*BUILT_IN, *plugins()])}, or give file.py:Class")
    return None if name in BUILT_IN else imports.module_file(plugins()[name].module)


def is_agent(thing: object) -> bool:
    """Whether it is ready to play, and not a class or a function that makes an agent."""
    return not isinstance(thing, type) and (hasattr(thing, "act") or is_submission(thing))


def _find(name: str) -> Any:
    """An agent, or what makes one."""
    _locate(name)
    if live.is_live(name):
        return live.fetch(name)
    if name in BUILT_IN:
        return BUILT_IN[name][0]
    if _is_sb3(name):
        return partial(SB3Agent, Path(name))
    cyborg_names.install()
    return imports.load(name) if ":" in name else plugins()[name].load()


def _arguments(spec: AgentSpec, factory: Callable[..., Any], task: Task) -> list[Task]:
    """The positional arguments: the task, unless the constructor has no place for it. Checks the options too."""
    signature = inspect.signature(factory)
    kinds = [each.kind for each in signature.parameters.values()]
    first = next((each for each in signature.parameters.values() if each.kind < each.KEYWORD_ONLY), None)
    is_option = first is None or (first.name != "task" and first.default is not first.empty)
    takes_task = not is_submission(factory) and not is_option
    if inspect.Parameter.VAR_KEYWORD not in kinds:
        valid = [name for name in list(signature.parameters)[takes_task:] if not name.startswith("_")]
        for option in spec.options:
            if option not in valid:
                raise UsageError(
                    f"{spec.name} has no option {option!r}; {suggest(option, valid) if valid else 'it takes none'}"
                )
    try:
        signature.bind(*[task] * takes_task, **spec.options)
    except TypeError as error:
        raise UsageError(f"cannot construct {spec.name}: {error}; pass it with --option NAME=VALUE") from None
    return [task] * takes_task


def _takes(factory: Callable[..., Any], option: str) -> bool:
    parameters = inspect.signature(factory).parameters
    return option in parameters or any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def build(spec: AgentSpec, task: Task) -> Agent:
    return _construct(_find(spec.name), spec, task)


def _construct(source: Any, spec: AgentSpec, task: Task) -> Agent:
    """Playing in order is the harness's business, so an agent is told of it only if it has that option."""
    told_of_order = not is_agent(source) and _takes(source, IN_ORDER)
    options = {key: value for key, value in spec.options.items() if key != IN_ORDER or told_of_order}
    if not is_agent(source):
        agent = source(*_arguments(AgentSpec(spec.name, options, spec.name), source, task), **options)
    elif options:
        raise UsageError(f"{spec.label} is already constructed; leave out the options, or give its class")
    else:
        agent = source
    if is_submission(agent):
        return SubmissionAgent(agent, task)
    for method in ("reset", "act"):
        if not callable(getattr(agent, method, None)):
            raise UsageError(f"{spec.name} has no method {method}; an agent needs reset(seed) and act(observation)")
    return agent


def preflight(spec: AgentSpec, cell: Cell) -> dict[str, Path]:
    """Refuse what can be seen to be wrong without running a user's agent. Returns the files that it reads, by key."""
    code, task = _locate(spec.name), cell.task()
    if spec.name in PLANNERS:
        _arguments(spec, _find(spec.name), task)
        return {}
    if spec.name in BUILT_IN:
        files = getattr(build(spec, task), "weight_files", [])
    else:
        files = [Path(value) for value in spec.options.values() if isinstance(value, str) and os.path.isfile(value)]
    by_key = {f"shipped:{file.name}" if baselines.is_shipped(file) else file.as_posix(): file for file in files}
    return by_key | ({code_key(spec.name): code} if code else {})


def default_agents(cells: list[Cell], warn: Callable[[str], None]) -> list[AgentSpec]:
    """Those of the first cell's problem that can play every cell."""
    for cell in cells:
        cell.task()
    agents = []
    for name in cells[0].family.default_agents if cells else ():
        try:
            for cell in cells:
                preflight(AgentSpec(name), cell)
            agents.append(AgentSpec(name))
        except UsageError as error:
            warn(f"leaving out {name}: {error}")
    return agents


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
        env: `cage2`, `recovery`, or a problem of your own.
        scenario: `known` or `misspecified`.
        **settings: The problem's settings, such as `rules` and `attacker`. Any other keyword is an option of the agent.
    """
    label = (
        usual_spelling(AgentSpec(os.fspath(name))).name
        if isinstance(name, str | os.PathLike)
        else live.plain_name(name)
    )
    if isinstance(env, Problem | Model):
        task = (env if isinstance(env, Problem) else Problem(env)).task(scenario)
    else:
        held = None if isinstance(env, str | os.PathLike) else live.hold(env)
        env_name = held.name if held else str(env)
        own = (*COMMON, *ALWAYS_STORED, *setting_names(registry.family(env_name)))
        task = make_cell(env_name, scenario, **{key: settings.pop(key) for key in own if key in settings}).task()
    source = _find(label) if isinstance(name, str | os.PathLike) else name
    if not (callable(source) or is_agent(source)):
        raise UsageError(f"{name!r:.80} is no agent; give a name, a class, or an object with reset and act")
    return _construct(source, AgentSpec(label, settings, label), task)
