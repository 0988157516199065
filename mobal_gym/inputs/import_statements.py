"""Lists what a Python file imports, without running it."""

import ast
import contextlib
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from mobal_gym.inputs.reads import digests


class Import(NamedTuple):
    level: int
    """How many dots a relative import begins with."""
    name: str
    is_nested: bool


def imports_in(file: Path) -> list[Import]:
    return _parsed(file, str(digests(file)))


@lru_cache(maxsize=1024)
def _parsed(file: Path, version: str) -> list[Import]:
    found = []
    with contextlib.suppress(OSError, SyntaxError, ValueError, RecursionError):  # Running it will say what is wrong.
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, above = getattr(node, "level", 0), getattr(node, "module", None)
                names = (f"{above}.{alias.name}" if above else alias.name for alias in node.names)
                found += [Import(level, name, is_nested=node.col_offset > 0) for name in names]
    return found
