"""Finds the flags with which `mobal train` trains for a task."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from mobal_bench._objects import live
from mobal_bench._tasks import registry
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.setting import Settings, flag_text
from mobal_gym import UsageError


@dataclass(frozen=True)
class TrainingFlags:
    """It travels with an agent's task, so it holds only the settings that the agent is told."""

    env: str
    scenario: str
    told: Settings
    typed: Settings | None = None
    """The settings after `mobal train`, if that command made the task."""

    def __call__(self, method: str, advised: Mapping[str, object] | None) -> dict[str, object] | None:
        """None if no command can. `advised` counts if it names this problem, and not one whose model it borrows."""
        if live.is_live(self.env):
            return None
        family = registry.family(self.env)
        if advised and advised.get("env") == self.env:
            flags = {name: value if _can_be_typed(value) else self.told.get(name) for name, value in advised.items()}
        else:
            flags = {"env": self.env, **self._settings(family, method), "scenario": self.scenario}
        given = {name: value for name, value in flags.items() if name not in ("env", "scenario")}
        try:
            family.for_training(method, given)
        except UsageError:
            return None
        return flags

    def _settings(self, family: ProblemFamily, method: str) -> Settings:
        if self.typed is not None:
            return dict(sorted(self.typed.items()))
        return {
            setting.name: flag_text(setting, self.told[setting.name])
            for setting in family.training_settings(method)
            if self.told.get(setting.name) not in (None, setting.default)
        }


def _can_be_typed(value: object) -> bool:
    """A model may keep an object in place of the name that it was made from."""
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True
