"""The kinds of action that the defender and the attacker may have."""

from enum import IntEnum

from mobal_gym.cage2._networks.machines import Decoy


class Verb(IntEnum):
    """The kinds of action that the defender has. `Decoy` stands for all eight decoys."""

    Sleep = 0
    Monitor = 1
    Analyse = 2
    Remove = 3
    Decoy = 4
    Restore = 5


class Move(IntEnum):
    """The kinds of move that the attacker has. A sweep aims at a subnet, and those after it aim at a host."""

    SLEEP = 0
    SWEEP = 1
    SCAN = 2
    EXPLOIT = 3
    ESCALATE = 4
    IMPACT = 5


DEFENCES: dict[str, tuple[Verb, Decoy | None]] = {
    **{verb.name: (verb, None) for verb in (Verb.Sleep, Verb.Monitor, Verb.Analyse, Verb.Remove)},
    **{f"Decoy{kind.name}": (Verb.Decoy, kind) for kind in Decoy},
    "Restore": (Verb.Restore, None),
}
"""By CybORG's names, in the challenge's order. From Analyse on, each stands for one action on every host."""
RESTORE_COST = 1.0
