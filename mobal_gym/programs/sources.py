"""A digest of what source files do, which leaves out their comments, docstrings and layout."""

import ast
import hashlib
from collections.abc import Mapping

from mobal_gym.programs.cache import cached

Files = Mapping[str, bytes]
"""The contents of a package's files, by their paths within it."""


def digest_of_files(files: Files) -> bytes:
    """A digest that is equal only for files with the same names, the same Python statements and the same data.

    Parsing takes far longer than reading, so the digest is kept in the cache under the files' exact contents.
    """

    def parse() -> dict[str, str]:
        meanings = [(name, hashlib.sha256(_meaning(name, contents)).hexdigest()) for name, contents in files.items()]
        return {"digest": hashlib.sha256(ascii(meanings).encode()).hexdigest()}

    return str(cached(["sources", [*files], *files.values()], parse)["digest"]).encode()


def _meaning(name: str, contents: bytes) -> bytes:
    """The statements of a Python file, and the very bytes of any other."""
    if not name.endswith(".py"):
        return contents
    try:
        tree = ast.parse(contents)
    except (SyntaxError, ValueError, SystemError):  # The last is Python 3.11's, when two threads parse at once.
        return contents
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
    return ascii(ast.dump(tree)).encode()


def _is_docstring(statement: ast.stmt) -> bool:
    """Whether it is a constant that stands alone, as the docstring of a definition or of an attribute does."""
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
