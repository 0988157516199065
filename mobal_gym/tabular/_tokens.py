"""A `.pomdp` file as a stream of tokens that know their lines."""

import math
import re
from typing import NoReturn

import numpy as np

from mobal_gym.checks import UsageError

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_KEYWORDS = {"discount", "values", "states", "actions", "observations", "start", "t", "o", "r"}


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 19


class Tokens:
    def __init__(self, text: str, source: object) -> None:
        lines = [line.partition("#")[0].replace(":", " : ").split() for line in text.split("\n")]
        self._words = [word for line in lines for word in line]
        self._line_ends = np.cumsum([len(line) for line in lines])
        self._source, self.place = source, 0

    def refuse(self, problem: str, place: int | None = None) -> NoReturn:
        at = min(self.place if place is None else place, len(self._words) - 1)
        raise UsageError(f"{self._source}, line {np.searchsorted(self._line_ends, at, side='right') + 1}: {problem}")

    def peek(self, ahead: int = 0) -> str:
        """Empty past the end."""
        return self._words[self.place + ahead] if self.place + ahead < len(self._words) else ""

    def shown(self) -> str:
        return repr(self.peek()[:40]) if self.peek() else "the end of the file"

    def take(self) -> str:
        self.place += 1
        return self.peek(-1)

    def accept(self, word: str) -> bool:
        found = self.peek().lower() == word
        self.place += found
        return found

    def at_item(self) -> bool:
        """Whether the next header item or entry begins here, or the file ends."""
        word = self.peek().lower()
        subset = word == "start" and self.peek(1).lower() in ("include", "exclude") and self.peek(2) == ":"
        return not word or subset or (word in _KEYWORDS and self.peek(1) == ":")

    def until_item(self) -> list[str]:
        first = self.place
        while not self.at_item():
            if self.peek(1) == ":" or self.peek() == ":":
                self.refuse(f"{self.shown()} begins no item; give a header item, start, T, O or R")
            self.place += 1
        return self._words[first : self.place]

    def numbers(self, shape: tuple[int, ...], what: str) -> np.ndarray:
        count, first = math.prod(shape), self.place
        while self.place < first + count and is_number(self.peek()):
            self.place += 1
        if self.place < first + count:
            self.refuse(
                f"{what} needs {count:,} numbers and has {self.place - first:,} before {self.shown()}; complete it",
                self.place - self.at_item(),
            )
        values = np.array(self._words[first : self.place], float).reshape(shape)
        if not (np.abs(values) < 1e30).all():
            self.refuse(f"{what} has a number of 1e30 or more; scale it down", first)
        return values
