"""How long whole processes take, from their start to their end, against one that only imports JAX."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

_ROUNDS = 5
_BENCH = ("-m", "mobal_bench", "bench", "--episodes", "2", "--agent")
_FIRST_DECISIONS = """
import mobal_bench
agent = mobal_bench.make_agent("mobal-plus", hide_attacker=True)
agent.reset(0)
agent.act([0] * 52)
agent.act([0] * 52)
"""
IMPORT = "import jax"
PROGRAMS = {
    IMPORT: ("-c", IMPORT),
    "bench sleep, 2 episodes": (*_BENCH, "sleep"),
    "bench mobal-plus, hidden, 2 episodes": (*_BENCH, "mobal-plus", "--hide-attacker"),
    "make_agent of that, and 2 decisions": ("-c", _FIRST_DECISIONS),
}
"""The arguments of `python`, by the name of their row."""


def first_and_again() -> dict[str, tuple[float, float]]:
    """The median seconds of each program with an empty cache, and when it is run again.

    They take turns, so that a slow spell of the machine falls on all alike.
    """
    seconds: dict[str, list[tuple[float, float]]] = {name: [] for name in PROGRAMS}
    for _ in range(_ROUNDS):
        for name, arguments in PROGRAMS.items():
            with tempfile.TemporaryDirectory() as cache:
                seconds[name].append((_seconds(arguments, cache), _seconds(arguments, cache)))
    return {
        name: (statistics.median(first for first, _ in pairs), statistics.median(again for _, again in pairs))
        for name, pairs in seconds.items()
    }


def _seconds(arguments: Sequence[str], cache: str) -> float:
    variables, started = os.environ | {"MOBAL_CACHE_DIR": cache}, time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=variables, capture_output=True, check=True)
    return time.perf_counter() - started
