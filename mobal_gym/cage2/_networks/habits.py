"""What the users and the attacker of a world are like, for both backends."""

from typing import NamedTuple

from mobal_gym.checks import flag, one_of, real, spelled, whole

EXPLOIT_CHOICES = ("favourite", "uniform", "last")
USERS_ACTIVITY = 0.5
"""The share of steps on which CybORG's green users scan."""
MAX_DELAY = 100_000


class Habits(NamedTuple):
    green: bool = False
    delay: int = 0
    pause: float = 0.0
    exploit_choice: str = EXPLOIT_CHOICES[0]

    def checked(self) -> "Habits":
        choice = spelled(self.exploit_choice, EXPLOIT_CHOICES, {"favorite": "favourite"})
        return Habits(
            flag("green", self.green),
            whole("delay", self.delay, 0, MAX_DELAY),
            real("pause", self.pause, 0, 1),
            one_of("exploit_choice", choice, EXPLOIT_CHOICES),
        )
