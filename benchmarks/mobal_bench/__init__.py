"""The harness: agents and problems by name, runs, reports, and the `mobal` command."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mobal_bench._attack.findings import Attack
    from mobal_bench._attack.standard import attack
    from mobal_bench._episodes.gathering import trajectories
    from mobal_bench._episodes.trajectories import Trajectories
    from mobal_bench._evaluation import evaluate, load, make_entry, verify
    from mobal_bench._loading.make_agent import make_agent
    from mobal_bench._reports.results import Results
    from mobal_bench._tasks.family import HostHistory, ProblemFamily, Quote, Total
    from mobal_bench._tasks.problem import Problem
    from mobal_bench._tasks.setting import Setting
    from mobal_bench._training.checkpoints import score_checkpoints
    from mobal_bench._training.seeds import train

__all__ = [
    "Attack",
    "HostHistory",
    "Problem",
    "ProblemFamily",
    "Quote",
    "Results",
    "Setting",
    "Total",
    "Trajectories",
    "attack",
    "evaluate",
    "load",
    "make_agent",
    "make_entry",
    "score_checkpoints",
    "train",
    "trajectories",
    "verify",
]
_HOMES = {
    "Attack": "_attack.findings",
    "HostHistory": "_tasks.family",
    "Problem": "_tasks.problem",
    "ProblemFamily": "_tasks.family",
    "Quote": "_tasks.family",
    "Results": "_reports.results",
    "Setting": "_tasks.setting",
    "Total": "_tasks.family",
    "Trajectories": "_episodes.trajectories",
    "attack": "_attack.standard",
    "evaluate": "_evaluation",
    "load": "_evaluation",
    "verify": "_evaluation",
    "make_entry": "_evaluation",
    "make_agent": "_loading.make_agent",
    "score_checkpoints": "_training.checkpoints",
    "train": "_training.seeds",
    "trajectories": "_episodes.gathering",
}


def __getattr__(name: str) -> Any:
    """Loaded on first use, so that the command starts before JAX does."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
