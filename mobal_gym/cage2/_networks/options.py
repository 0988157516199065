"""The attackers, rule sets and backends by name, and the checks on them that both backends share."""

from enum import IntEnum

from mobal_gym.cage2._networks.network import Network
from mobal_gym.checks import UsageError, one_of, spelled


class Attacker(IntEnum):
    b_line = 0
    meander = 1
    sleep = 2


ATTACKERS = tuple(attacker.name for attacker in Attacker)
"""The names of the challenge's scripted attackers."""
BACKENDS = ("jax", "cyborg")
"""The simulators: `jax` is the twin, this package's copy of CAGE-2, and `cyborg` is the official one."""
RULES = ("leaderboard", "current")
"""The two versions of CybORG's dynamics: the one that the challenge was scored under, and today's."""
ATTACKER_SPELLINGS = {
    "B_lineAgent": "b_line",
    "RedMeanderAgent": "meander",
    "RedMeander": "meander",
    "SleepAgent": "sleep",
}
"""CybORG's own names for the scripted attackers, each with its name in `ATTACKERS`."""


def is_own_attacker(attacker: object) -> bool:
    """Whether `attacker` is Python code: a class, a function, an object with `act`, or a name like `file.py:Class`.

    A `TrainedAttacker` has `act` too, so ask `is_trained` first.
    """
    if isinstance(attacker, str):
        return attacker.lower().endswith(".py") or (":" in attacker and not attacker.lower().endswith(".npz"))
    return callable(attacker) or hasattr(attacker, "act")


def attacker_name(given: object) -> str:
    return one_of("attacker", spelled(given, ATTACKERS, ATTACKER_SPELLINGS), ATTACKERS)


def playable_attacker(given: object, network: Network) -> str:
    if obstacle := network.obstacle(name := attacker_name(given)):
        raise UsageError(f"CybORG's {name} would raise on this network: {obstacle}; change that, or the attacker")
    return name


def check_users(green: bool, network: Network) -> None:
    if green and not network.has_users and not network.users_scan.any():
        raise UsageError(
            "green is on, but the file's Green agent can scan no host; give it GreenPortScan, a session "
            "and the hosts' System info, or delete that agent"
        )
