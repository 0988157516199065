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
from mobal_baselines._policy import SHIPPED
from mobal_bench._inputs import imports
from mobal_bench._loading import cyborg_names
from mobal_bench._loading.adapters import SB3Agent, SubmissionAgent, is_submission
from mobal_bench._tasks.cell import SETTINGS, AgentSpec, Cell
from mobal_bench._tasks.problems import Problem, make_task
from mobal_gym import UsageError
from mobal_gym.checks import suggest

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


def _is_sb3(name: str) -> bool:
    return name.lower().endswith(".zip")


def _locate(name: str) -> Path | None:
    """Check that the agent exists, without running any of its code. Returns the file that holds a user's."""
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


def _factory(name: str) -> Callable[..., Any]:
    _locate(name)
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


def build(spec: AgentSpec, task: Task) -> Agent:
    factory = _factory(spec.name)
    agent = factory(*_arguments(spec, factory, task), **spec.options)
    if is_submission(agent):
        return SubmissionAgent(agent, task)
    for method in ("reset", "act"):
        if not callable(getattr(agent, method, None)):
            raise UsageError(f"{spec.name} has no method {method}; an agent needs reset(seed) and act(observation)")
    return agent


def code_key(name: str) -> str:
    """What a run's `files` calls the code of an agent or a model: its path if it was named by one."""
    if imports.names_a_file(name):
        return Path(name.rpartition(":")[0]).as_posix()
    return Path(name).as_posix() if name.lower().endswith((".zip", ".npz")) else f"module:{name}"


def preflight(spec: AgentSpec, cell: Cell) -> dict[str, Path]:
    """Refuse what can be seen to be wrong without running a user's agent. Returns the files that it reads, by key."""
    code, task = _locate(spec.name), make_task(cell)
    if spec.name in PLANNERS:
        _arguments(spec, _factory(spec.name), task)
        return {}
    if spec.name in BUILT_IN:
        files = getattr(build(spec, task), "weight_files", [])
    else:
        files = [Path(value) for value in spec.options.values() if isinstance(value, str) and os.path.isfile(value)]
    by_key = {f"shipped:{file.name}" if file.parent == SHIPPED else file.as_posix(): file for file in files}
    return by_key | ({code_key(spec.name): code} if code else {})


def make_agent(
    name: str | os.PathLike[str], env: str | Problem = "cage2", scenario: str = "known", **settings: Any
) -> Agent:
    """An agent, told what its scenario allows.

    Args:
        name: A built-in name, a plugin's name, `module:Class`, `file.py:Class` or a Stable-Baselines3 `.zip`.
        env: `cage2`, `recovery`, or a problem of your own.
        scenario: `known` or `misspecified`.
        **settings: The task's settings (`rules`, `attacker`, `hide_attacker`, `theta`, `components`, `topology`,
            `p_attack`). Any other keyword is an option of the agent.
    """
    name = os.fspath(name)
    if isinstance(env, Problem):
        return build(AgentSpec(name, settings, name), env.task(scenario))
    if env == "recovery" and "n_components" in settings:  # As the environment spells it.
        settings["components"] = settings.pop("n_components")
    options = {key: settings.pop(key) for key in list(settings) if key not in SETTINGS}
    return build(AgentSpec(name, options, name), make_task(Cell(env, scenario, **settings)))
