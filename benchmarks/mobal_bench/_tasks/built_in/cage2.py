"""CAGE-2 as a problem of the harness."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mobal_agents import Task
from mobal_agents.problems.cage2 import Cage2Advice
from mobal_bench._tasks import object_files, problem
from mobal_bench._tasks.built_in import cage2_episodes, cage2_published
from mobal_bench._tasks.built_in.paper import ASSUMED_THETA, PAPER_CONJECTURES
from mobal_bench._tasks.family import HostHistory, ProblemFamily, Quote, Total, describe_plainly
from mobal_bench._tasks.setting import Setting, Settings
from mobal_gym import Cage2, Model, RenderedEnv, UsageError
from mobal_gym.cage2 import (
    ATTACKER_SPELLINGS,
    ATTACKERS,
    BACKENDS,
    EXPLOIT_CHOICES,
    RULES,
    SHIPPED_ATTACKERS,
    VARIANT_ATTACKERS,
    Habits,
    Network,
    TrainedAttacker,
    is_own_attacker,
    is_trained,
    make_env,
    make_model,
    read_network,
    scenario_files,
    write_network,
)
from mobal_gym.checks import one_of, spelled, suggest

_CHALLENGE_CELLS = [(attacker, steps) for attacker in ("b_line", "meander", "sleep") for steps in (30, 50, 100)]
_USUAL_WORLD = {"scenario_file": None, **Habits()._asdict()}
CHALLENGE = Total(
    name="challenge",
    cells={
        f"{attacker} {steps}": {
            "attacker": attacker,
            "steps": steps,
            "hide_attacker": True,
            "theta": None,
            "told": None,
            **_USUAL_WORLD,
        }
        for attacker, steps in _CHALLENGE_CELLS
    },
    shown_as={"attacker": "total"},
    heading="The challenge",
    told="agents not told the attacker",
    episodes=1000,
)
_AS_IN_THE_PAPER = {
    "attacker": "b_line",
    "hide_attacker": False,
    "rules": "leaderboard",
    "backend": "cyborg",
    "steps": 100,
    "theta": None,
    "told": None,
    **_USUAL_WORLD,
}
PAPER = Total(
    name="paper",
    cells={
        "Right model": {**_AS_IN_THE_PAPER, "scenario": "known"},
        "Wrong model": {**_AS_IN_THE_PAPER, "scenario": "misspecified"},
    },
    shown_as={"scenario": "both"},
    heading="The paper's board",
    told="agents told the right model or a wrong one",
    episodes=1000,
    ranked_by="Wrong model",
)
_CHANGED_WORLDS: dict[str, Settings] = {
    "B-line": {},
    "Meander": {"attacker": "meander"},
    "B-line, users": {"green": True},
    "Meander, users": {"attacker": "meander", "green": True},
    "Users alone": {"attacker": "sleep", "green": True},
    "Delay 2": {"delay": 2},
    "Uniform": {"exploit_choice": "uniform"},
    "Last": {"exploit_choice": "last"},
    "Crossed links": {"scenario_file": "crossed-links"},
    "Current rules": {"rules": "current"},
}
_UNCHANGED = {
    "attacker": "b_line",
    "rules": "leaderboard",
    "steps": 100,
    "theta": None,
    "told": {"hide_attacker": True},
}
ROBUSTNESS = Total(
    name="robustness",
    cells={name: {**_UNCHANGED, **_USUAL_WORLD, **changes} for name, changes in _CHANGED_WORLDS.items()},
    shown_as={"attacker": "robustness total"},
    heading="Changed worlds",
    told="agents not told what has changed",
    episodes=300,
)
_UNSEEN_NETWORKS = {
    "generated-10": "10 hosts",
    "shuffled-hosts": "13 hosts",
    "generated-20": "20 hosts",
    "generated-32": "32 hosts",
    "no-decoys": "No decoys",
}
_SCRIPTS = {"b_line": "B-line", "meander": "Meander"}
_ON_ANY_NETWORK = {**_UNCHANGED, **_USUAL_WORLD, "hide_attacker": True, "told": None}
NETWORKS = Total(
    name="networks",
    cells={
        f"{title}, {attacker_title}": {**_ON_ANY_NETWORK, "scenario_file": network, "attacker": attacker}
        for network, title in _UNSEEN_NETWORKS.items()
        for attacker, attacker_title in _SCRIPTS.items()
    },
    shown_as={"attacker": "networks total"},
    heading="Unseen networks",
    told="agents told the network and not the attacker",
    episodes=100,
    sizes={
        f"{title}, by the number of hosts": {f"{hosts} hosts, {title}": hosts for hosts in (10, 13, 20, 32)}
        for title in _SCRIPTS.values()
    },
)
ADVERSARIAL = Total(
    name="adversarial",
    cells={name: {"attacker": name, "hide_attacker": True} for name in ("b_line", "meander", *SHIPPED_ATTACKERS)},
    shown_as={"attacker": "worst known"},
    worst_over="attacker",
    heading="The worst attacker known",
    told="agents not told the attacker",
    episodes=100,
)
_KNOWN_ATTACKERS = (*ATTACKERS, *VARIANT_ATTACKERS, *SHIPPED_ATTACKERS)


def _is_users(attacker: object) -> bool:
    """Whether it is in a file or a module of the user's."""
    return is_own_attacker(attacker) or (
        is_trained(attacker) and spelled(attacker, SHIPPED_ATTACKERS) not in SHIPPED_ATTACKERS
    )


def _checked_attacker(given: Any) -> str:
    if _is_users(given):
        return str(given)
    if (name := spelled(given, _KNOWN_ATTACKERS, ATTACKER_SPELLINGS)) not in _KNOWN_ATTACKERS:
        hint = suggest(given, _KNOWN_ATTACKERS)
        raise UsageError(f"unknown attacker {given!r}; {hint}, or give attacker.npz or file.py:Class")
    return str(name)


def trained_in(task: Settings) -> dict[str, Any]:
    """What an attacker's file records of the world that it was trained in."""
    network = repr(read_network(task["scenario_file"]))
    return {name: value for name, value in task.items() if name != "attacker"} | {"scenario_file": network}


def _checked_path(given: Any) -> str:
    if not isinstance(given, str):
        raise UsageError(f"scenario_file is {given!r:.80}; give the path of a CybORG scenario")
    return given


def _attacker_in_training(method: str) -> Setting:
    choices = ("b_line", "meander") if method == "cardiff" else (*ATTACKERS, "all")
    return Setting("attacker", "all" if method == "graph-ppo" else "b_line", "the attacker", choices=choices)


def _world(settings: Settings) -> dict[str, Any]:
    return {name: settings[name] for name in _USUAL_WORLD}


def _changes(settings: Settings) -> dict[str, Any]:
    usual = {"theta": None, **_USUAL_WORLD}
    return {name: settings[name] for name, value in usual.items() if settings.get(name, value) != value}


class Cage2Family(ProblemFamily):
    title = "CAGE-2"
    can_end_early = False
    settings = (
        Setting("rules", "leaderboard", "the rule set", choices=RULES),
        Setting(
            "attacker",
            "b_line",
            "attacker.npz, file.py:Class, or a built-in attacker",
            choices=_KNOWN_ATTACKERS,
            spellings=ATTACKER_SPELLINGS,
            check=_checked_attacker,
        ),
        Setting("hide_attacker", False, "do not tell agents which attacker it is", always_told=True),
        Setting("theta", None, "the twin's true exploit odds: 0.5, or '{User2=[1,0,0,0,0]}'", secret=True),
        Setting(
            "scenario_file",
            None,
            "another network: a network file in YAML, or a name such as generated-20",
            check=_checked_path,
        ),
        Setting("green", False, "users who scan hosts"),
        Setting("delay", 0, "steps before the attacker's first move", limits=(0, 100_000)),
        Setting("pause", 0.0, "the chance that it skips a later step", limits=(0, 1)),
        Setting(
            "exploit_choice",
            "favourite",
            "its taste in exploits",
            choices=EXPLOIT_CHOICES,
            spellings={"favorite": "favourite"},
        ),
    )
    advice = Cage2Advice
    backends = BACKENDS
    default_agents = ("mobal-plus", "mobal", "pomcp", "cardiff", "ppo", "decoy-react")
    totals = (PAPER, CHALLENGE, ROBUSTNESS, ADVERSARIAL, NETWORKS)

    def settle(self, settings: Settings, backend: str) -> Settings:
        is_variant = settings["attacker"] in VARIANT_ATTACKERS
        if backend == "cyborg" and (is_variant or settings["theta"] is not None):
            raise UsageError("CybORG plays only its own theta and attackers; use backend jax")
        is_unknown = settings["attacker"] not in ATTACKERS
        return {**settings, "hide_attacker": settings["hide_attacker"] or is_unknown}

    def check(self, settings: Settings, backend: str) -> None:
        attacker = settings["attacker"]
        if backend == "jax" and self.has_model(settings):
            self.model(settings)
        elif is_own_attacker(attacker) or (network := read_network(settings["scenario_file"])).inexact:
            self.env(settings, backend)
        elif is_trained(attacker):
            TrainedAttacker.load(attacker, network)
        else:
            Cage2(attacker, scenario_file=network, green=settings["green"])

    def check_told(self, played: Settings, told: Settings) -> None:
        real, said = (read_network(settings["scenario_file"]) for settings in (played, told))
        real_kinds, said_kinds = ([name.split()[0] for name in network.action_names] for network in (real, said))
        is_shuffled = real.host_names != said.host_names and {*real.host_names} == {*said.host_names}
        if is_shuffled or real_kinds != said_kinds:
            raise UsageError(
                "the network that is told lists its hosts or the defender's actions in another order than the one "
                "played, so agents would take other actions than they mean; give both files the same order"
            )

    def check_untold(self, settings: Settings, agent: str) -> None:
        if settings["scenario_file"] in _UNSEEN_NETWORKS:
            raise UsageError(
                f"{agent} is not told the network, so it is tied to its own and cannot be scored on "
                f"{settings['scenario_file']}; give a class that takes the task, such as a mobal_agents.GraphAgent, "
                "or give a CAGE-2 submission a wrap of its own"
            )

    def files(self, settings: Settings) -> list[str]:
        network = scenario_files(settings["scenario_file"]) if settings["scenario_file"] else []
        return [*(file.as_posix() for file in network), *filter(_is_users, [settings["attacker"]])]

    def budgets(self, task: Settings) -> Mapping[str, int]:
        if not is_trained(task["attacker"]):
            return {}
        record = TrainedAttacker.load(task["attacker"], read_network(task["scenario_file"])).record
        is_here = record.get("world") == trained_in(task) and type(record.get("budget")) is int
        return {str(record.get("identity")): record["budget"]} if is_here else {}

    def has_model(self, settings: Settings) -> bool:
        return not is_own_attacker(settings["attacker"])

    def model(self, settings: Settings) -> Model:
        return make_model(settings["attacker"], settings["rules"], settings["theta"], **_world(settings))

    def env(self, settings: Settings, backend: str) -> RenderedEnv:
        return make_env(settings["attacker"], settings["rules"], backend, settings["theta"], **_world(settings))

    def told(self, settings: Settings, scenario: str) -> Settings:
        hidden = {"attacker": None} if settings["hide_attacker"] else {}
        return {**super().told(settings, scenario), **hidden}

    def task(self, told: Settings, scenario: str) -> Task:
        known, network = scenario == "known", read_network(told["scenario_file"])
        attackers = told["attacker"] or [name for name in ATTACKERS if not network.obstacle(name)]
        world: dict[str, Any] = _world(told) | (
            {"scenario_file": network.nearest_playable()} if network.inexact else {}
        )
        return Task(
            model=Cage2(attackers, told["rules"], told["theta"] if known else ASSUMED_THETA, **world),
            conjectures=None if known else PAPER_CONJECTURES.copy(),
            env="cage2",
            rules=told["rules"],
            attacker=told["attacker"],
        )

    def describe(self, settings: Settings) -> list[str]:
        phrases = [settings["attacker"] + " (hidden)" * settings["hide_attacker"]] if "attacker" in settings else []
        phrases += [f"{settings['rules']} rules"] if "rules" in settings else []
        changed = _changes(settings)
        return phrases + ["green users"] * bool(changed.pop("green", False)) + describe_plainly(changed)

    def quotes(self, task: Settings, total: Total | None = None) -> list[Quote]:
        if total is PAPER:
            return cage2_published.in_both_scenarios()
        if task.get("rules") != "leaderboard" or _changes(task) or task.get("told") is not None:
            return []
        challenge = cage2_published.in_the_challenge() if task["scenario"] == "known" else []
        if total is not None:
            return challenge
        cell = task["attacker"], task["steps"]
        if cell not in _CHALLENGE_CELLS:
            return []
        as_in_the_paper = cell == ("b_line", 100) and not task["hide_attacker"]
        return [
            *(cage2_published.in_the_paper(task["scenario"]) if as_in_the_paper else []),
            *(cage2_published.by_language_models() if challenge and cell == ("b_line", 30) else []),
            *(Quote(each.name, each.source, each.cells[_CHALLENGE_CELLS.index(cell)]) for each in challenge),
        ]

    def array_labels(self, settings: Settings) -> Mapping[str, Sequence[str]]:
        return cage2_episodes.labels(read_network(settings["scenario_file"]))

    def host_history(
        self, settings: Settings, actions: np.ndarray, truth: Mapping[str, np.ndarray], parts: Mapping[str, np.ndarray]
    ) -> HostHistory:
        return cage2_episodes.host_history(read_network(settings["scenario_file"]), actions, truth, parts)

    def gymnasium_recipe(self, settings: Settings, backend: str) -> tuple[str, Settings]:
        options = {name: value for name, value in settings.items() if name != "hide_attacker"}
        return "mobal/Cage2-v0", options | {"backend": backend}

    def training_settings(self, method: str) -> list[Setting]:
        world = [setting for setting in self.settings if setting.name in ("rules", *_USUAL_WORLD)]
        return [_attacker_in_training(method), *world]

    def for_training(self, method: str, given: Settings) -> Settings:
        for name in given:
            one_of("setting for training", name, [setting.name for setting in self.training_settings(method)])
        attacker = _attacker_in_training(method)
        typed = spelled(given.get("attacker", attacker.default), attacker.choices, ATTACKER_SPELLINGS)
        if one_of(f"attacker for {method}", typed, attacker.choices) != "all":
            return given
        network = read_network(given.get("scenario_file"))
        playable = next(name for name in ATTACKERS if not network.obstacle(name))
        return {**given, "attacker": playable, "hide_attacker": True}


@problem.known_task.register
def _known_task(model: Cage2) -> Task:
    attacker = model.attackers[0] if len(model.attackers) == 1 else None
    return Task(model, env="cage2", rules=model.rules, attacker=attacker)


@problem.structure.register
def _no_whole_conjectures(model: Cage2) -> tuple[object, ...]:
    raise UsageError("CAGE-2's conjectures are per entry of theta; use env cage2 and the conjectures option")


@object_files.save.register
def _save_network(network: Network, folder: Path) -> Path:
    return write_network(network, folder / "network.yaml")


@object_files.save.register
def _save_attacker(attacker: TrainedAttacker, folder: Path) -> Path:
    attacker.save(folder / "attacker.npz")
    return folder / "attacker.npz"
