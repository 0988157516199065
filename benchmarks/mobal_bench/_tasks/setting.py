"""One setting of a problem, and the values that flags, suites and keywords give it."""

import ast
import contextlib
import datetime
import json
import os
import re
import reprlib
import sys
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from mobal_gym import UsageError
from mobal_gym.checks import flag, one_of, real, spelled, whole

Settings: TypeAlias = Mapping[str, Any]
"""Values that JSON can hold, by the setting's name."""


class FlagText(str):
    """A value as it was typed after a flag. Only its setting knows whether it is meant as text."""


@dataclass(frozen=True)
class Setting:
    """It becomes a flag (`--p-attack` for `p_attack`), a key in suites, and a keyword of `evaluate` and `make_agent`.

    Attributes:
        default: A value must be of its type, unless it is None or there is a `check`.
        choices: The only values allowed, in any letter case.
        spellings: Other words for some of those.
        limits: The least and the greatest number allowed.
        check: Gets the value, and returns it as it should be stored or raises `UsageError`.
        secret: Whether the misspecified scenario keeps it from agents.
        always_told: Whether it says what agents may know, so that it holds for a `told` world too.
        aliases: Other names for it.
    """

    name: str
    default: Any
    help: str = ""
    _: KW_ONLY
    choices: Sequence[str] = ()
    spellings: Mapping[str, str] = field(default_factory=dict)
    limits: tuple[float, float] | None = None
    check: Callable[[Any], Any] | None = None
    secret: bool = False
    always_told: bool = False
    aliases: Sequence[str] = ()

    def settle(self, given: Any) -> Any:
        """`given` checked, or the default for None."""
        if isinstance(given, FlagText):
            given = str(given) if isinstance(self.default, str) else parse_value(given)
        if given is None:
            return plain(self.default, self.name)
        value = plain(given, self.name)
        if self.check is not None:
            return plain(self.check(value), self.name)
        if self.choices:
            return one_of(self.name, spelled(value, self.choices, self.spellings), self.choices)
        if isinstance(self.default, bool):
            return flag(self.name, value)
        if isinstance(self.default, int):
            return whole(self.name, value, *map(int, self.limits or (-sys.maxsize, sys.maxsize)))
        if isinstance(self.default, float):
            return real(self.name, value, *self.limits or (-sys.float_info.max, sys.float_info.max))
        if isinstance(self.default, str) and not isinstance(value, str):
            raise UsageError(f"{self.name} is {value!r}; give text")
        return value


_WORDS = {"true": True, "false": False, "none": None, "null": None}
_MOST_DOTS = 32
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{_MOST_DOTS + 1}}}")


def parse_toml(text: str) -> dict[str, Any]:
    """As `tomllib.loads`, whose time and memory grow with the square of a dotted key's length. Raises `ValueError`."""
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise ValueError(f"a key at line {line} has over {_MOST_DOTS} dots")
    return tomllib.loads(text)


def parse_value(text: str) -> Any:
    """A value as TOML, JSON or Python writes it, or else the text itself."""
    bare = text.strip()
    if bare.lower() in _WORDS:
        return _WORDS[bare.lower()]
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", bare):
        return float(bare)
    # Inside brackets, a # is an error and not the start of a comment.
    for parse in (lambda items: parse_toml(f"items = {items}")["items"], json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            (value,) = parse(f"[{bare}]")
            if not isinstance(value, datetime.date | datetime.time | complex | bytes) and not bare.endswith(","):
                return value
    return str(text)


def _as_json(value: object) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    raise TypeError(type(value).__name__)


def _excerpt(value: object) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:
        return "a number of thousands of digits"


def plain(value: Any, where: str) -> Any:
    """`value` as a manifest will store it, in JSON."""
    try:
        return json.loads(json.dumps(value, allow_nan=False, default=_as_json))
    except (TypeError, ValueError, RecursionError):
        raise UsageError(
            f"{where} has a date, inf, nan or an object in {_excerpt(value)}; give numbers, lists or quoted text, "
            "and an object as the path of its file"
        ) from None


def flag_text(setting: Setting, value: Any) -> FlagText | Literal[True]:
    """What to type after the setting's flag to give it `value`; True if the flag alone does."""
    if value is True and setting.default is False:
        return True
    is_bare = isinstance(value, str) and (isinstance(setting.default, str) or parse_value(value) == value)
    return FlagText(value if is_bare else json.dumps(value))


def shown(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
