"""What an entry says of itself. All of it is a stranger's text, so it is short and plain, and never a live link."""

import re
import unicodedata
from dataclasses import asdict, dataclass
from typing import Any

from mobal_bench._runs.episode_totals import Result
from mobal_gym import UsageError
from mobal_gym.checks import flag, one_of, whole

KEY = "leaderboard_entry"
"""Where a result that was read from an entry has the entry's `About`, as a dictionary."""
DEFENDER, ATTACKER = "defender", "attacker"
_MOST_IN_NAME, _MOST_IN_LINE, _MOST_STEPS = 40, 200, 10**15
_NAME = re.compile(r"\w[\w .+=-]*")
"""Commas and brackets are left to the reports, which use them to number runs and namesakes."""


def _check_line(name: str, text: object, most: int) -> None:
    if not isinstance(text, str) or not text.strip():
        raise UsageError(f"the entry's {name} is {text!r:.80}; give a line of text")
    if len(text) > most:
        raise UsageError(f"the entry's {name} has {len(text):,} characters, over the limit of {most}; shorten it")
    if hidden := [each for each in text if unicodedata.category(each) in ("Cc", "Cf", "Cs", "Zl", "Zp")]:
        raise UsageError(f"the entry's {name} holds the invisible character {hidden[0]!a}; give one line of plain text")


def _check_name(name: str, text: str) -> None:
    _check_line(name, text, _MOST_IN_NAME)
    if not _NAME.fullmatch(text) or text != " ".join(text.split()) or "www." in text.lower():
        raise UsageError(f"the entry's {name} is {text!r}; use letters, digits, single spaces and . _ + = -")


@dataclass(frozen=True, kw_only=True)
class About:
    name: str
    role: str = DEFENDER
    description: str
    uses_model: bool
    """Whether it consults a model or a simulator while it plays."""
    training_steps: int
    """Of one training run."""
    source: str
    ablation_of: str | None = None
    """The name of the entry that this one is with a part switched off."""

    def __post_init__(self) -> None:
        _check_name("name", self.name)
        one_of("role", self.role, (DEFENDER, ATTACKER))
        _check_line("description", self.description, _MOST_IN_LINE)
        _check_line("source", self.source, _MOST_IN_LINE)
        object.__setattr__(self, "uses_model", flag("uses_model", self.uses_model))
        object.__setattr__(self, "training_steps", whole("training_steps", self.training_steps, 0, _MOST_STEPS))
        if self.ablation_of is not None:
            _check_name("ablation_of", self.ablation_of)
        if self.ablation_of == self.name:
            raise UsageError("the entry is an ablation of itself; give ablation_of the name of the whole agent's entry")


def described(given: dict[str, Any], is_attacker: bool, earlier: About | None) -> About:
    """Return what was given. Where that is None, the entry that is being added to has the word."""
    if earlier and is_attacker:
        raise UsageError(f"{earlier.name!r} is a defender's entry; leave out --attacker, or leave out that file")
    defaults = {"role": ATTACKER, "uses_model": False} if is_attacker else asdict(earlier) if earlier else {}
    known = {"ablation_of": None} | defaults | {name: value for name, value in given.items() if value is not None}
    if missing := [f"--{name.replace('_', '-')}" for name in given if name not in known]:
        raise UsageError(f"the entry lacks {', '.join(missing)}; describe it, or name its earlier entry among the runs")
    return About(**known)


def about_of(result: Result) -> About | None:
    """None unless the result came from an entry. A user's problem may have a setting of the key's name."""
    return About(**result[KEY]) if KEY in result and KEY not in result["settings"] else None
