"""Bookkeeping of CybORG's that nothing reads, skipped on one instance. It takes most of a step's time.

No dynamics and no random draw are touched: recorded episodes replay bit for bit with these in place.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from ipaddress import IPv4Network
from types import SimpleNamespace
from typing import Any


@cache
def _subnets(addresses: str, new_prefix: int) -> tuple[IPv4Network, ...]:
    return tuple(IPv4Network(addresses).subnets(new_prefix=new_prefix))


@contextmanager
def subnets_listed_once() -> Iterator[None]:
    """Round a reset or a construction, which lists 4,096 subnets to draw three of them."""
    from csle_cyborg.simulator import state

    state.IPv4Network = lambda addresses: SimpleNamespace(subnets=partial(_subnets, addresses))
    try:
        yield
    finally:
        state.IPv4Network = IPv4Network


class _Rows(dict[str, list[str]]):
    """The defender's table, which is copied at every step."""

    def __deepcopy__(self, memo: object) -> "_Rows":
        return _Rows({host: list(row) for host, row in self.items()})


def _read_by_the_reward(hosts: dict[str, Any]) -> dict[str, dict[str, Any]]:
    always = {"System info": "All", "Sessions": "Red"}
    operational = [name for name, host in hosts.items() if any(each.name == "OTService" for each in host.processes)]
    return {name: always | ({"Processes": ["All"]} if name in operational else {}) for name in hosts}


def _filter_for_the_attacker(controller: Any, observation: Any, agent: str | None = None) -> Any:
    if agent != "Red" or observation.data.keys() == {"success"}:
        return observation
    return type(controller)._filter_obs(controller, observation, agent)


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
        table.blue_info = _Rows(table.blue_info)


def undo(controller: Any) -> None:
    """Before a reset, which needs the whole state."""
    if "True, whole" in controller.INFO_DICT:
        controller.INFO_DICT["True"] = controller.INFO_DICT.pop("True, whole")
        del controller._filter_obs
