"""Keeps the names that the releases gave our modules. Pickles and the identities of users' objects hold those."""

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
        package = f"mobal_agents.{folder}"
        for name in names:
            module, old_name = import_module(f"{package}.{name}"), f"{package.rpartition('.')[0]}._{name}"
            sys.modules[old_name], vars(module)["__released_name__"] = module, old_name
