"""Recovery as a problem of the harness."""

from collections.abc import Mapping

import numpy as np

from mobal_agents import Task
from mobal_agents.problems.recovery import RecoveryAdvice
from mobal_bench._tasks import problem
from mobal_bench._tasks.built_in.paper import ASSUMED_THETA, PAPER_CONJECTURES
from mobal_bench._tasks.family import HostHistory, ProblemFamily
from mobal_bench._tasks.setting import Setting, Settings
from mobal_gym import Model, Recovery
from mobal_gym.checks import one_of
from mobal_gym.recovery import BLOCKING_COST, INTRUSION_COST, MAX_COMPONENTS, TOPOLOGIES

_SIZE_IN_TRAINING = Setting("components", 3, "how many components, up to 1,000", limits=(1, 1_000))


class RecoveryFamily(ProblemFamily):
    title = "Recovery"
    settings = (
        Setting("components", 3, "how many components", limits=(1, MAX_COMPONENTS), aliases=("n_components",)),
        Setting("topology", "ring", "the graph", choices=TOPOLOGIES),
        Setting("p_attack", 0.2, "the true attack probability", limits=(0, 1), secret=True),
    )
    advice = RecoveryAdvice
    default_agents = ("mobal-plus", "mobal", "pomcp", "ppo", "alert-threshold")

    def model(self, settings: Settings) -> Model:
        return Recovery(settings["components"], settings["p_attack"], settings["topology"])

    def task(self, told: Settings, scenario: str) -> Task:
        if scenario == "known":
            return Task(self.model(told), env="recovery")
        return Task(self.model({**told, "p_attack": ASSUMED_THETA}), PAPER_CONJECTURES.copy(), env="recovery")

    def describe(self, settings: Settings) -> list[str]:
        return [f"N = {settings['components']}", settings["topology"], f"p_attack {settings['p_attack']:g}"]

    def host_history(
        self, settings: Settings, actions: np.ndarray, truth: Mapping[str, np.ndarray], parts: Mapping[str, np.ndarray]
    ) -> HostHistory:
        is_held, is_blocked = truth["compromised"], actions != 0
        costs = BLOCKING_COST * is_blocked.sum(axis=1) + INTRUSION_COST * (is_held[:, :-1] & ~is_blocked).sum(axis=1)
        names = [f"C{number}" for number in range(settings["components"])]
        return HostHistory(names, is_held, is_blocked, costs, kind="Component", remedy="Blocks")

    def gymnasium_recipe(self, settings: Settings, backend: str) -> tuple[str, Settings]:
        options = {name: settings[name] for name in ("p_attack", "topology")}
        return "mobal/Recovery-v0", {"n_components": settings["components"], **options}

    def training_settings(self, method: str) -> list[Setting]:
        return [_SIZE_IN_TRAINING] if method in ("ppo", "recurrent-ppo") else []

    def for_training(self, method: str, given: Settings) -> Settings:
        for name in given:
            one_of("setting for training", name, ("components",))
        return {"components": _SIZE_IN_TRAINING.settle(given.get("components"))}


@problem.structure.register
def _structure(model: Recovery) -> tuple[object, ...]:
    return *problem.structure.dispatch(Model)(model), np.stack(model.graph.nonzero()).tobytes()
