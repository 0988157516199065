"""A finite POMDP in a `.pomdp` file or a file of arrays, as a problem of the harness."""

from collections.abc import Mapping, Sequence

from mobal_agents import Task
from mobal_bench._tasks.family import ProblemFamily
from mobal_bench._tasks.problem import Problem
from mobal_bench._tasks.setting import Setting, Settings
from mobal_gym import Tabular
from mobal_gym.tabular import conjectures_in

SUFFIXES = (".npz", ".pomdp")


class ModelFile(ProblemFamily):
    settings = (
        Setting("conjecture_files", None, "the models that a misspecified agent starts from, with commas between"),
    )
    default_agents = ("mobal-plus", "mobal", "pomcp", "random")

    def __init__(self, path: str) -> None:
        self._model, self._conjectures = Tabular.from_file(path), conjectures_in(path)

    def files(self, settings: Settings) -> list[str]:
        return [name.strip() for name in str(settings["conjecture_files"] or "").split(",") if name.strip()]

    def model(self, settings: Settings) -> Tabular:
        return self._model

    def task(self, told: Settings, scenario: str) -> Task:
        conjectures = [*map(Tabular.from_file, self.files(told))] or self._conjectures
        return Problem(self._model, conjectures).task(scenario)

    def array_labels(self, settings: Settings) -> Mapping[str, Sequence[str]]:
        return {**super().array_labels(settings), "state": self._model.state_names or ()}
