"""Agents by name: the built-in ones, installed plugins, users' files and modules."""

import inspect
import os
import sys
from collections.abc import Callable
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from mobal_agents import Agent, Task
from mobal_bench._inputs import live
from mobal_bench._loading import saved_models
from mobal_bench._loading.built_in import BUILT_IN, PLANNERS
from mobal_bench._loading.submissions import SubmissionAgent, Wrap, Wrapped, is_submission
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import ALWAYS_STORED, COMMON, Cell, make_cell, setting_names
from mobal_bench._tasks.entry import IN_ORDER, AgentSpec
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.problem import Problem
from mobal_gym import Model, UsageError
from mobal_gym.cage2.simulator import allow_official_names
from mobal_gym.checks import spelled, suggest
from mobal_gym.inputs import imports, projects, sources


def plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="mobal.agents") if point.name not in BUILT_IN}


def usual_spelling(spec: AgentSpec) -> AgentSpec:
    """`Random` as `random`, in its label too unless that was chosen."""
    name = spelled(spec.name, [*plugins(), *BUILT_IN])
    return AgentSpec(name, spec.options, spec.label if spec.is_labelled else "")


def _is_sb3(name: str) -> bool:
    return name.lower().endswith(".zip")


def locate(name: str) -> Path | None:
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


def as_source(given: object) -> object:
    """An object from Python, with all that it needs to become an agent in another process."""
    if saved_models.is_model(given):
        return saved_models.factory_of(given)
    if not (callable(given) or is_agent(given)):
        raise UsageError(f"{given!r:.80} is no agent; give a name, a class, or an object with reset and act")
    return Wrapped(given, wrap) if is_submission(given) and (wrap := wrap_beside(given)) else given


def _find(name: str) -> Any:
    """An agent, or what makes one."""
    locate(name)
    allow_official_names()
    if live.is_live(name):
        return live.fetch(name)
    if name in BUILT_IN:
        return BUILT_IN[name].make
    if _is_sb3(name):
        return partial(saved_models.SB3Agent, Path(name))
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
    source, wrap = source if isinstance(source, Wrapped) else (source, None)
    told_of_order = not is_agent(source) and _takes(source, IN_ORDER)
    options = {key: value for key, value in spec.options.items() if key != IN_ORDER or told_of_order}
    named_wrap = (
        options.pop("wrap", None)
        if is_submission(source) and (is_agent(source) or not _takes(source, "wrap"))
        else None
    )
    if is_agent(source) and options:
        raise UsageError(f"{spec.label} is already constructed; leave out the options, or give its class")

    def make() -> Any:
        if is_agent(source):
            return source
        with imports.own_modules(spec.name):
            made = source(*_arguments(AgentSpec(spec.name, options, spec.name), source, task), **options)
        return (
            saved_models.factory_of(made)(task)
            if saved_models.is_model(made)
            else _keeping_its_modules(made, spec.name)
        )

    agent = make()
    if is_submission(agent):
        first = [agent]
        wrap = (
            (wrap or wrap_beside(source, spec.name))
            if named_wrap is None
            else imports.load(named_wrap)
            if named_wrap
            else None
        )
        return SubmissionAgent(lambda: first.pop() if first else make(), task, wrap)
    for method in ("reset", "act"):
        if not callable(getattr(agent, method, None)):
            raise UsageError(f"{spec.name} has no method {method}; an agent needs reset(seed) and act(observation)")
    return agent


def wrap_beside(source: object, name: str = "") -> Wrap | None:
    """The `wrap` in a submission's file, or in the module of its class."""
    allow_official_names()
    module = imports.module_of(name) if ":" in name else sys.modules.get(getattr(source, "__module__", ""))
    nearby = getattr(getattr(source, "get_action", None), "__globals__", {})
    wrap = getattr(module, "wrap", None) or nearby.get("wrap")
    return wrap if callable(wrap) and getattr(wrap, "__module__", "") != "textwrap" else None


def _keeping_its_modules(agent: Any, name: str) -> Any:
    """An agent that imports while it plays must still find its own modules, though another project has been loaded."""
    project = projects.project_of(Path(name.rpartition(":")[0])) if imports.names_a_file(name) else None
    if project and len(project.files) > 1 and any(map(sources.imports_when_called, project.files)):
        for method in (
            {"reset", "act", "get_action", "end_episode"} & set(dir(agent)) if hasattr(agent, "__dict__") else ()
        ):
            vars(agent)[method] = project.around(getattr(agent, method))
    return agent


def preflight(spec: AgentSpec, cell: Cell) -> list[Path]:
    """Refuse what can be seen to be wrong without running a user's agent. Returns a built-in one's weights."""
    locate(spec.name)
    task = cell.task()
    if spec.name in PLANNERS:
        _arguments(spec, _find(spec.name), task)
    elif spec.name in BUILT_IN:
        return list(getattr(build(spec, task), "weight_files", []))
    return []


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
    source = _find(label) if isinstance(name, str | os.PathLike) else as_source(name)
    if isinstance(env, Problem | Model):
        task = (env if isinstance(env, Problem) else Problem(env)).task(scenario)
    else:
        held = None if isinstance(env, str | os.PathLike) else live.hold(env)
        env_name = held.name if held else str(env)
        # A setting that came after the first release must not take an option away from a user's agent.
        later = (
            key for key in setting_names(registry.family(env_name)) if not (callable(source) and _takes(source, key))
        )
        own = (*COMMON, *ALWAYS_STORED, "n_components", *later)
        task = make_cell(env_name, scenario, **{key: settings.pop(key) for key in own if key in settings}).task()
    return _construct(source, AgentSpec(label, settings, label), task)
