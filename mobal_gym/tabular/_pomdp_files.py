"""Reads Cassandra's `.pomdp` format."""

import json
from typing import Any

import numpy as np

from mobal_gym.checks import suggest
from mobal_gym.tabular._limits import MAX_ENTRIES, MAX_OPERATIONS, rows_off
from mobal_gym.tabular._outcome_costs import OutcomeCosts, compact
from mobal_gym.tabular._rewards import Choice, CostEntry, outcome_costs
from mobal_gym.tabular._tokens import Tokens, is_count, is_number

SETS = ("states", "actions", "observations")
_INDICES = {
    "t": ("actions", "states", "states"),
    "o": ("actions", "states", "observations"),
    "r": ("actions", "states", "states", "observations"),
}
NAMES_COMMENT = "# The names of the {}: "
"""Followed by a JSON list, it keeps the names that the grammar cannot hold."""


class Parser:
    outcomes: OutcomeCosts | None
    """After `parse`, the costs that depend on the next state or the observation."""

    def __init__(self, text: str, source: object) -> None:
        self.tokens, self._writes = Tokens(text, source), 0
        self._text = text
        self._sizes: dict[str, int] = {}
        self._names: dict[str, dict[str, int]] = {}

    def parse(self) -> dict[str, Any]:
        """The arguments of `Tabular`."""
        discount, self._sign = self._header()
        states, actions, observations = (self._sizes[name] for name in SETS)
        self._start = np.full(states, 1 / states)
        self._tables = {"t": np.zeros((actions, states, states)), "o": np.zeros((actions, states, observations))}
        self._row_places = {kind: np.full((actions, states), -1) for kind in "to"}
        self._costs: list[CostEntry] = []
        while self.tokens.peek():
            kind = self.tokens.peek().lower()
            if not self.tokens.at_item() or kind not in ("start", *_INDICES):
                self.tokens.refuse(
                    f"{self.tokens.shown()} is left over or out of place; begin an entry with T:, O: or R:"
                )
            self.tokens.take()
            self._read_start() if kind == "start" else self._entry(kind)
        transition, observation = map(self._normalised, "to")
        costs = outcome_costs(self._costs, transition, observation)
        self.outcomes = compact(costs, transition)
        names = {f"{kind[:-1]}_names": list(self._names[kind]) or self._names_in_comment(kind) for kind in SETS}
        return {
            "transition": transition,
            "observation": observation,
            "cost": costs.mean,
            "initial": self._start,
            "discount": discount,
            **names,
        }

    def _names_in_comment(self, kind: str) -> list[str] | None:
        """A comment that no longer fits the file is only a comment."""
        listed = self._text.partition(NAMES_COMMENT.format(kind))[2].partition("\n")[0]
        try:
            names = json.loads(listed)
        except (ValueError, RecursionError):
            return None
        are_names = isinstance(names, list) and all(isinstance(name, str) for name in names)
        return names if are_names and len(names) == len(set(names)) == self._sizes[kind] else None

    def _header(self) -> tuple[float | None, int]:
        tokens, discount, sign, given = self.tokens, None, -1, set()
        while (item := tokens.peek().lower()) in ("discount", "values", *SETS) and tokens.at_item():
            if item in given:
                tokens.refuse(f"{item} is given twice; keep one")
            given.add(item)
            place = tokens.place
            tokens.place += 2
            words = tokens.until_item()
            if item in SETS:
                self._declare(item, words, place)
            elif item == "values":
                if [word.lower() for word in words] not in (["reward"], ["cost"], ["rewards"], ["costs"]):
                    tokens.refuse(f"values is {' '.join(words)[:40]!r}; give reward or cost", place)
                sign = 1 if words[0].lower().startswith("cost") else -1
            elif len(words) != 1 or not is_number(words[0]) or not 0 <= (discount := float(words[0])) <= 1:
                tokens.refuse(f"discount is {' '.join(words)[:40]!r}; give one number from 0 to 1", place)
        for kind in SETS:
            if kind not in given:
                tokens.refuse(f"the header has no {kind} before {tokens.shown()}; add `{kind}:` with a count or names")
        states, actions, observations = (self._sizes[name] for name in SETS)
        if (size := actions * states * max(states, observations)) > MAX_ENTRIES:
            tokens.refuse(
                f"its tables have {size:,} entries, over the limit of {MAX_ENTRIES:,}; write a Model instead",
                tokens.place - 1,
            )
        return discount, sign

    def _declare(self, kind: str, words: list[str], place: int) -> None:
        counted = len(words) == 1 and is_number(words[0])
        self._names[kind] = {} if counted else {word: number for number, word in enumerate(words)}
        self._sizes[kind] = (int(words[0]) if is_count(words[0]) else 0) if counted else len(words)
        if not self._sizes[kind] or "*" in words:
            self.tokens.refuse(f"{kind} is {' '.join(words)[:40]!r}; give a count above 0, or names", place)
        if not counted and len(self._names[kind]) < len(words):
            self.tokens.refuse(f"{kind} has a name twice; make them differ", place)

    def _index(self, kind: str) -> Choice:
        word, names, size = self.tokens.peek(), self._names[kind], self._sizes[kind]
        if word != "*" and word not in names and not (is_count(word) and int(word) < size):
            fix = suggest(word, list(names)[:2000])[:200] if names else f"give a number below {size}"
            self.tokens.refuse(f"{self.tokens.shown()} is none of the {kind}; {fix}")
        self.tokens.take()
        return slice(None) if word == "*" else names[word] if word in names else int(word)

    def _read_start(self) -> None:
        tokens, states = self.tokens, self._sizes["states"]
        subset = tokens.take().lower() if tokens.peek() != ":" else ""
        tokens.take()
        place, words = tokens.place, tokens.until_item()
        end, tokens.place = tokens.place, place
        are_states = all(is_count(word) for word in words) and (len(words) != states or sum(map(int, words)) != 1)
        if not subset and len(words) == 1 and words[0] not in self._names["states"] and tokens.accept("uniform"):
            start = np.full(states, 1 / states)
        elif not subset and not are_states and all(map(is_number, words)):
            start = self._probabilities((states,), "start")
        else:
            listed = np.zeros(states, bool)
            while tokens.place < end:
                listed[self._index("states")] = True
            start = (listed != (subset == "exclude")) / max(np.sum(listed != (subset == "exclude")), 1)
        if rows_off(start):
            tokens.refuse(f"start sums to {start.sum():g}; give probabilities that sum to 1, or some states", place - 1)
        self._start = start / start.sum()

    def _probabilities(self, shape: tuple[int, ...], what: str) -> np.ndarray:
        place, values = self.tokens.place, self.tokens.numbers(shape, what)
        if len(wrong := np.flatnonzero((values < -1e-6) | (values > 1 + 1e-4))):
            self.tokens.refuse(
                f"{what} has {values.flat[wrong[0]]:g}; give a probability from 0 to 1", place + wrong[0]
            )
        return values.clip(0, 1)

    def _entry(self, kind: str) -> None:
        tokens, axes, where, place = self.tokens, _INDICES[kind], list[Choice](), self.tokens.place
        while len(where) < len(axes) and tokens.accept(":"):
            where.append(self._index(axes[len(where)]))
        shape, what = tuple(self._sizes[axis] for axis in axes[len(where) :]), f"this {kind.upper()} entry"
        where += [slice(None)] * len(shape)
        spans = [self._sizes[axis] if isinstance(index, slice) else 1 for axis, index in zip(axes, where, strict=True)]
        self._writes += spans[0] * spans[1] * spans[2]
        if self._writes > MAX_OPERATIONS:
            tokens.refuse(
                f"the wildcards so far set over {MAX_OPERATIONS:,} values; remove entries that others overwrite", place
            )
        if kind == "r":
            if len(shape) > 2:
                tokens.refuse("this R entry has no state; write `R: action : state : next : observation value`", place)
            costs = self._sign * tokens.numbers(shape, what) + 0.0
            self._costs.append(CostEntry(where[0], where[1], where[2], where[3], costs))
            return
        if shape and tokens.accept("uniform"):
            values = np.asarray(1 / shape[-1])
        elif len(shape) == 2 and shape[0] == shape[1] and tokens.accept("identity"):
            values = np.eye(shape[0])
        else:
            values = (
                self._start if kind == "t" and shape and tokens.accept("reset") else self._probabilities(shape, what)
            )
        self._tables[kind][tuple(where)] = values
        rows = (
            np.arange(shape[0]) * shape[1] + tokens.place - values.size
            if len(shape) == 2 and tokens.place - values.size > place
            else place
        )
        self._row_places[kind][where[0], where[1]] = rows

    def _normalised(self, kind: str) -> np.ndarray:
        table = self._tables[kind]
        for action, state in np.argwhere(rows_off(table))[:1]:
            names = [
                list(self._names[axis])[n] if self._names[axis] else n
                for axis, n in (("actions", action), ("states", state))
            ]
            place = self._row_places[kind][action, state]
            row = f"`{kind.upper()}: {names[0]} : {names[1]}`"
            problem = f"{row} sums to {table[action, state].sum():g}" if place >= 0 else f"the file ends without {row}"
            self.tokens.refuse(f"{problem}; give that row probabilities that sum to 1", place if place >= 0 else None)
        table /= table.sum(axis=-1, keepdims=True)
        return table
