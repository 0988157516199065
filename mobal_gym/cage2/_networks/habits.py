"""What the users and the attacker of a world are like, for both backends."""

from typing import NamedTuple

from mobal_gym.checks import flag, one_of, real, spelled, whole

EXPLOIT_CHOICES = ("favourite", "uniform", "last")
"""The ways in which an attacker can choose among the exploits of the ports that it has scanned.

`favourite` takes the best-ranked one three times in four, `uniform` takes any, and `last` takes the lowest-ranked.
"""
USERS_ACTIVITY = 0.5
"""The share of steps on which CybORG's green users scan."""
MAX_DELAY = 100_000


class Habits(NamedTuple):
    """How the users and the attacker of a world behave. The defaults are the challenge's.

    Attributes:
        green: Whether harmless users scan hosts, which causes false alerts. On half of the steps a user scans one of
            User0 to User4 and Enterprise0 to Enterprise2, if the network has that host.
        delay: For how many steps the attacker sleeps before its first move.
        pause: The probability that it sleeps on each later step.
        exploit_choice: One of `EXPLOIT_CHOICES`.
    """

    green: bool = False
    delay: int = 0
    pause: float = 0.0
    exploit_choice: str = EXPLOIT_CHOICES[0]

    def checked(self) -> "Habits":
        """The same habits in their standard types and spelling. A value that is not valid raises `UsageError`."""
        choice = spelled(self.exploit_choice, EXPLOIT_CHOICES, {"favorite": "favourite"})
        return Habits(
            flag("green", self.green),
            whole("delay", self.delay, 0, MAX_DELAY),
            real("pause", self.pause, 0, 1),
            one_of("exploit_choice", choice, EXPLOIT_CHOICES),
        )
