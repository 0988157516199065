"""Keeps pickles of releases 6f27322 and c80c76b opening. They name the modules that their classes then stood in."""

import sys

from mobal_gym.cage2._networks import actions, habits, machines, network
from mobal_gym.cage2._real import env, red, shortcuts, simulator
from mobal_gym.cage2._twin import attackers, dynamics, exploits, model, state, variants

_MOVED = {
    "_actions": actions,
    "_attackers": attackers,
    "_cyborg": env,
    "_dynamics": dynamics,
    "_exploits": exploits,
    "_habits": habits,
    "_machines": machines,
    "_model": model,
    "_network": network,
    "_red": red,
    "_shortcuts": shortcuts,
    "_simulator": simulator,
    "_state": state,
    "_variants": variants,
}


def register() -> None:
    sys.modules.update({f"{__package__}.{name}": module for name, module in _MOVED.items()})
