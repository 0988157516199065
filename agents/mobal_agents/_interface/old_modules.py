"""Keeps the releases' pickles of tasks and of users' agents opening. They name the modules that classes stood in."""

import sys
from importlib import import_module

_FOLDERS = {
    "_advising": ("advice", "defaults", "guide"),
    "_filters": ("tracker",),
    "_interface": ("agent", "episodes"),
    "_values": ("reference",),
    "problems.cage2._features": ("b_line", "guide", "learning_guide", "meander"),
    "problems.cage2._filtering": ("explanations", "successors", "world_filter", "worlds"),
}
"""Each of these modules stood beside its folder, with an underscore before its name."""


def register() -> None:
    sys.modules["mobal_agents._bundles"] = sys.modules["mobal_agents._interface.trees"]
    for folder, names in _FOLDERS.items():
        package, above = f"mobal_agents.{folder}", f"mobal_agents.{folder}".rpartition(".")[0]
        sys.modules.update({f"{above}._{name}": import_module(f"{package}.{name}") for name in names})
