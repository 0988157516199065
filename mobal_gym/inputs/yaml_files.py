"""Reads YAML safely and within limits, and remembers on which line each value stood."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from mobal_gym.checks import UsageError
from mobal_gym.inputs.text_files import read_text

__all__ = ["Document", "Place"]

MAX_BYTES, MAX_VALUES, MAX_DEPTH = 1_000_000, 200_000, 32
"""Values are counted with every alias written out."""
_MERGE = "tag:yaml.org,2002:merge"

Place = tuple[Hashable, ...]
"""The keys and indices that lead to a value."""


class Document:
    """`data` shares nothing between an anchor and its aliases."""

    def __init__(self, path: Path) -> None:
        self.path, self._count = path, 0
        self._lines: dict[Place, int] = {}
        text = read_text(path, MAX_BYTES)
        try:
            self._loader = yaml.SafeLoader(text)
            root = self._loader.get_single_node()
            self.data: Any = None if root is None else self._value(root, (), 0)
        except UsageError:
            raise
        except (yaml.YAMLError, RecursionError, ValueError, TypeError) as error:
            mark = getattr(error, "problem_mark", None)
            cause = " ".join(str(getattr(error, "problem", error)).split())
            raise UsageError(
                f"{path}{f', line {mark.line + 1}' if mark else ''} is not valid YAML ({cause}); fix it"
            ) from None

    def where(self, place: Place) -> str:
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
        return (
            self._mapping(node, place, depth)
            if isinstance(node, yaml.MappingNode)
            else self._loader.construct_object(node)
        )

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
