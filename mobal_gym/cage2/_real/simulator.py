"""Loading, building and copying the real simulator, `csle-cyborg`."""

import copyreg
import importlib
import io
import pickle
import sys
from collections.abc import Callable
from functools import cache
from types import MappingProxyType, ModuleType
from typing import Any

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


def challenge(scenario: dict[str, Any], red: Callable[[], Any], green: bool = False) -> Any:
    """The simulator inside the challenge's own `ChallengeWrapper`, unchanged. It draws from the global `random`."""
    users = {"Green": agents_module().GreenAgent} if green else {}
    from csle_cyborg.agents.wrappers.challenge_wrapper import ChallengeWrapper
    from csle_cyborg.main import Main

    return ChallengeWrapper("Blue", Main(scenario, "sim", agents={"Red": red, **users}))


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
