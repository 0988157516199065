"""Reads YAML safely and within limits, and remembers on which line each value stood."""

import contextlib
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from mobal_gym.checks import UsageError
from mobal_gym.inputs.text_files import read_text

__all__ = ["Document", "Place"]

MAX_BYTES, MAX_VALUES, MAX_DEPTH = 1_000_000, 200_000, 32
"""Values are counted with every alias written out."""
_MAX_CHARACTERS = 10 * MAX_BYTES
"""Counted in the same way."""
_LONGEST_NUMBER = 400
"""The time to convert a number grows with the square of its length."""
_NUMBERS = ("tag:yaml.org,2002:int", "tag:yaml.org,2002:float")
_MERGE = "tag:yaml.org,2002:merge"

Place = tuple[Hashable, ...]
"""The keys and indices that lead to a value."""


class _Composer(yaml.composer.Composer, yaml.resolver.Resolver):
    """Builds the nodes from a parser's events. It stops at deep nesting, which slows the parsers at every token."""

    def __init__(self, parser: Any) -> None:
        yaml.composer.Composer.__init__(self)
        yaml.resolver.Resolver.__init__(self)
        self.check_event, self.peek_event, self.get_event = parser.check_event, parser.peek_event, parser.get_event
        self._depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self._depth > MAX_DEPTH:
            mark = self.peek_event().start_mark
            raise yaml.composer.ComposerError(problem=f"it has over {MAX_DEPTH} levels", problem_mark=mark)
        self._depth += 1
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node


def _root_node(text: str) -> yaml.Node | None:
    """libyaml, if installed, is several times faster, but refuses a few files that the parser in Python reads."""
    if yaml.__with_libyaml__:
        with contextlib.suppress(yaml.YAMLError):
            return _Composer(yaml.CSafeLoader(text)).get_single_node()
    return _Composer(yaml.SafeLoader(text)).get_single_node()


class Document:
    """A YAML file, read as plain data. One that is invalid, too large or too deep raises `UsageError`.

    Attributes:
        path: The file.
        data: Its contents. Each alias is a copy of its anchor, so changing one leaves the other as it is.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._count, self._characters = path, 0, 0
        self._constructor = yaml.constructor.SafeConstructor()
        self._lines: dict[Place, int] = {}
        text = read_text(path, MAX_BYTES)
        try:
            root = _root_node(text)
            self.data: Any = None if root is None else self._value(root, (), 0)
        except UsageError:
            raise
        except (yaml.YAMLError, ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
            mark = getattr(error, "problem_mark", None)
            cause = " ".join(str(getattr(error, "problem", error)).split())
            raise UsageError(
                f"{path}{f', line {mark.line + 1}' if mark else ''} is not valid YAML ({cause}); fix it"
            ) from None

    def where(self, place: Place) -> str:
        """The start of an error message about the value at `place`: the file, the line and the keys."""
        known = next((place[:length] for length in range(len(place), 0, -1) if place[:length] in self._lines), None)
        line = f", line {self._lines[known]}" if known else ""
        return f"{self.path}{line}: {'.'.join(map(str, place)) or 'the document'}"

    def _value(self, node: yaml.Node, place: Place, depth: int) -> Any:
        self._count += 1
        self._lines.setdefault(place, node.start_mark.line + 1)
        if self._count > MAX_VALUES or depth > MAX_DEPTH:
            raise UsageError(f"{self.path} has over {MAX_VALUES:,} values or {MAX_DEPTH} levels; check its aliases")
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise UsageError(f"{self.where(place)} has the tag {node.tag}; give plain data")
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*place, number), depth + 1) for number, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place, depth)
        self._characters += len(node.value)
        if self._characters > _MAX_CHARACTERS:
            raise UsageError(f"{self.path} has over {_MAX_CHARACTERS:,} characters of text; check its aliases")
        if node.tag in _NUMBERS and len(node.value) > _LONGEST_NUMBER:
            raise UsageError(f"{self.where(place)} is a number of {len(node.value):,} characters; give a shorter one")
        return self._constructor.construct_object(node)

    def _mapping(self, node: yaml.MappingNode, place: Place, depth: int) -> dict[Hashable, Any]:
        merged: dict[Hashable, Any] = {}
        own: dict[Hashable, Any] = {}
        for key_node, value in node.value:
            if key_node.tag == _MERGE:
                for source in reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]:
                    merged |= self._value(source, place, depth + 1)
                continue
            key = self._value(key_node, place, depth + 1)
            self._lines[(*place, key)] = key_node.start_mark.line + 1
            item = self._value(value, (*place, key), depth + 1)
            if own.setdefault(key, item) != item:
                raise UsageError(f"{self.where((*place, key))} is given twice; keep one")
        return merged | own
