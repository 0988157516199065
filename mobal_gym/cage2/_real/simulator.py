"""Loading, building and copying the real simulator: that of `csle-cyborg`, or of a user's own package."""

import copyreg
import importlib
import io
import pickle
import sys
from collections.abc import Callable
from functools import cache
from types import MappingProxyType, ModuleType
from typing import Any

from mobal_gym.cage2._real.packages import CONTROLLER, FORK, OFFICIAL_NAME, Package
from mobal_gym.cage2._real.red import speaking_to
from mobal_gym.cage2._real.shortcuts import subnets_listed_once

_SB3_LOADER = "csle_cyborg.agents.simple_agents.blue_load_agent"
_AGENT_CLASSES = {"b_line": "B_lineAgent", "meander": "RedMeanderAgent", "sleep": "SleepAgent"}


@cache
def agents_module() -> ModuleType:
    """`csle_cyborg.agents`, imported without PyTorch.

    One agent there, which we never use, imports Stable-Baselines3 without declaring it. A stand-in takes its place
    during the import and loads the real one if anybody calls it.
    """
    if _SB3_LOADER in sys.modules:
        return importlib.import_module("csle_cyborg.agents")
    stand_in = ModuleType(_SB3_LOADER)
    vars(stand_in)["BlueLoadAgent"] = lambda *a, **k: importlib.import_module(_SB3_LOADER).BlueLoadAgent(*a, **k)
    sys.modules[_SB3_LOADER] = stand_in
    try:
        return importlib.import_module("csle_cyborg.agents")
    finally:
        del sys.modules[_SB3_LOADER]


def attacker_class(name: str) -> Callable[[], Any]:
    return getattr(agents_module(), _AGENT_CLASSES[name])


def challenge(scenario: dict[str, Any], red: Callable[[], Any], green: bool = False, package: Package = FORK) -> Any:
    """The simulator of `package` inside the fork's `ChallengeWrapper`. It draws from the global `random`."""
    agents = {"Red": red}
    for name, settings in scenario["Agents"].items():
        if name != "Red":  # Whatever a user's package has done to its agents, these are the challenge's.
            kind = "GreenAgent" if green and name == "Green" else settings.get("agent_type")
            agents[name] = speaking_to(package, getattr(agents_module(), kind), FORK)
    from csle_cyborg.agents.wrappers.challenge_wrapper import ChallengeWrapper

    with subnets_listed_once():
        cyborg = _simulator(package, scenario, agents)
        seat = cyborg.environment_controller.agent_interfaces["Red"].agent
        if hasattr(seat, "take_seat"):  # Those of ours that play for a user's attacker need the simulator.
            seat.take_seat(cyborg)
        return ChallengeWrapper("Blue", cyborg)


def main_class(package: Package) -> Any:
    """The class that the official package calls `CybORG`."""
    return package.find("main", OFFICIAL_NAME, "Main")


def _simulator(package: Package, scenario: dict[str, Any], agents: dict[str, Callable[[], Any]]) -> Any:
    """The official classes take the path of a file. Until they are built, their readers give `scenario` instead."""
    agents_module()
    main, controller_class = main_class(package), package.find(CONTROLLER, "SimulationController")
    cyborg, controller = main.__new__(main), controller_class.__new__(controller_class)
    controller._parse_scenario = lambda *arguments, **options: scenario
    controller.__init__(scenario, agents=agents)
    cyborg._create_env_controller = lambda *arguments, **options: controller
    cyborg.__init__(scenario, "sim", agents=agents)
    del controller._parse_scenario, cyborg._create_env_controller
    return cyborg


def inside(challenge: Any) -> Any:
    """The simulator under a `ChallengeWrapper` and its four inner wrappers."""
    return challenge.env.env.env.env.env


def keep_ports(address: object) -> None:
    """Stands in for the attacker's `clearports`, which the leaderboard's simulator did not have."""


def use_leaderboard_rules(controller: Any, package: Package) -> None:
    """For one episode, after its reset."""
    from csle_cyborg.shared.enums import ProcessType, ProcessVersion

    mail, unknown = package.own((ProcessType.SMTP, ProcessVersion.UNKNOWN))
    controller.state.sessions["Red"][0].clearports = keep_ports
    for host in controller.state.hosts.values():
        for process in host.original_processes:
            if process.process_type == mail:
                process.version = unknown


def _read_only(items: dict[Any, Any]) -> MappingProxyType[Any, Any]:
    return MappingProxyType(items)


def freeze(simulator: Any) -> bytes:
    """The simulator keeps function signatures as mapping proxies, which plain pickle refuses."""
    buffer = io.BytesIO()
    pickler = pickle.Pickler(buffer)
    pickler.dispatch_table = {**copyreg.dispatch_table, MappingProxyType: lambda proxy: (_read_only, (dict(proxy),))}
    pickler.dump(simulator)
    return buffer.getvalue()


def thaw(frozen: bytes) -> Any:
    """Only for the inner part of an environment that the user is already unpickling or copying."""
    agents_module()
    return pickle.loads(frozen)
