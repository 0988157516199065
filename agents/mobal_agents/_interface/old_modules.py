"""Keeps the releases' pickles of tasks and of users' agents opening. They name the modules that classes stood in."""

import sys

_MOVED = {
    "_advice": "_advising.advice",
    "_agent": "_interface.agent",
    "_bundles": "_interface.trees",
    "_guide": "_advising.guide",
    "_tracker": "_filters.tracker",
    **{f"problems.cage2._{name}": f"problems.cage2._features.{name}" for name in ("b_line", "guide", "meander")},
    "problems.cage2._worlds": "problems.cage2._filtering.worlds",
}


def register() -> None:
    sys.modules.update({f"mobal_agents.{old}": sys.modules[f"mobal_agents.{new}"] for old, new in _MOVED.items()})
