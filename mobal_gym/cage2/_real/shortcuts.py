"""Bookkeeping of CybORG's that nothing reads, skipped on one instance. It takes most of a step's time.

No dynamics and no random draw are touched: recorded episodes replay bit for bit with these in place.
"""

from functools import partial
from types import SimpleNamespace
from typing import Any


def _read_by_the_reward(hosts: dict[str, Any]) -> dict[str, dict[str, Any]]:
    always = {"System info": "All", "Sessions": "Red"}
    return {name: always | ({"Processes": ["All"]} if host.services else {}) for name, host in hosts.items()}


def _filter_for_the_attacker(controller: Any, observation: Any, agent: str | None = None) -> Any:
    return type(controller)._filter_obs(controller, observation, agent) if agent == "Red" else observation


def _bare_rows(table: Any, success: object) -> SimpleNamespace:
    return SimpleNamespace(_rows=table.info.values())


def take(controller: Any, table: Any) -> None:
    """From an episode's second step on, when the reward has found the operational service."""
    if "True, whole" not in controller.INFO_DICT:
        # The whole state is copied out for the reward, which reads little of it.
        controller.INFO_DICT |= {
            "True, whole": controller.INFO_DICT["True"],
            "True": _read_by_the_reward(controller.state.hosts),
        }
        # Loopback addresses are struck from every observation, though only the attacker's can hold one that matters.
        controller._filter_obs = partial(_filter_for_the_attacker, controller)
        # The bits are read back out of a table laid out for printing.
        table._create_blue_table = partial(_bare_rows, table)


def undo(controller: Any) -> None:
    """Before a reset, which needs the whole state."""
    if "True, whole" in controller.INFO_DICT:
        controller.INFO_DICT["True"] = controller.INFO_DICT.pop("True, whole")
        del controller._filter_obs
