"""Compares the source of a CybORG package with the fork's, definition by definition.

Comments, layout, imports, annotations and calls of `print` do not count, and neither does what a copy only adds.
"""

import ast
import hashlib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from mobal_gym.cage2._real.packages import CONTROLLER, FORK, files_of

_DYNAMICS = (
    "shared.actions.abstractactions.",
    "shared.actions.concreteactions.",
    "shared.actions.greenactions.greenportscan",
    "shared.bluerewardcalculator",
    "shared.enums",
    "shared.redrewardcalculator",
    "simulator.",
)
"""The places that say what an action does and costs, and how likely it is to work."""
_PLAIN_WRAPPERS = tuple(
    f"agents.wrappers.{name}wrapper"
    for name in ("base", "bluetable", "challenge", "enumaction", "openaigym", "truetable")
)
_NOT_PLAYED = ("__str__", "__repr__", "emu_execute", "render")

_OFFICIAL = {
    "BlueTableWrapper.__init__": "f11941360309",
    "BlueTableWrapper.observation_change": "c02eb8713de3",
    "ChallengeWrapper.__init__": "38ae8de78ca9",
    "ChallengeWrapper.step": "1c8f94afbc27",
    "ChallengeWrapper.reset": "64c0e18d5384",
    "OpenAIGymWrapper.__init__": "e218e82e6935",
    "ExploitRemoteService.sim_execute": "3ff6850de5b2",
}
"""Digests of the official definitions that the fork has reworded."""
_BEFORE_THE_FIXES = {
    "DiscoverNetworkServices.sim_execute": "a69eace9e852",
    "ProcessVersion.parse_string": "7fac6d196b0c",
    "RedAbstractSession.clearports": "missing",
}
"""The same for commit 606813b, which has the leaderboard's rules."""


class _Essentials(ast.NodeTransformer):
    def visit_Import(self, node: ast.AST) -> None:
        return None

    visit_ImportFrom = visit_Pass = visit_Import

    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        prints = isinstance(node.value, ast.Call) and ast.unparse(node.value.func) == "print"
        return None if prints or isinstance(node.value, ast.Constant) else node

    def visit_arg(self, node: ast.arg) -> ast.arg:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST | None:
        node.returns = None
        return None if node.name in _NOT_PLAYED else self.generic_visit(node)


def _named(statements: list[ast.stmt], prefix: str = "") -> Iterator[tuple[str, ast.AST]]:
    for statement in statements:
        if isinstance(statement, ast.ClassDef):
            members = [each for each in statement.body if isinstance(each, ast.Assign)]  # An enum's order counts.
            yield prefix + statement.name, ast.List([*statement.bases, *(each.targets[0] for each in members)])
            yield from _named(statement.body, f"{prefix}{statement.name}.")
        elif isinstance(statement, ast.FunctionDef):
            yield prefix + statement.name, statement
        elif isinstance(statement, ast.Assign):
            yield prefix + ast.unparse(statement.targets[0]), statement.value


@cache
def _digests(file: Path) -> dict[str, str]:
    """Of each class, function and constant in a file, by name."""
    tree = _Essentials().visit(ast.parse(file.read_bytes()))
    return {name: hashlib.sha256(ast.unparse(node).encode()).hexdigest()[:12] for name, node in _named(tree.body)}


def _changes(folder: Path, places: tuple[str, ...]) -> Iterator[tuple[str, str, str]]:
    """The name, digest and file of each of the fork's definitions that the package has otherwise, or lacks."""
    for place, (original,) in files_of(FORK.folder).items():
        if place.startswith(places) and place != CONTROLLER:
            files = files_of(folder).get(place, [])
            found = {name: digest for file in files for name, digest in _digests(file).items()}
            where = files[0].relative_to(folder).as_posix() if files else place
            for name, digest in _digests(original).items():
                if found.get(name) != digest:
                    yield name, found.get(name, "missing"), where


def changed_dynamics(folder: Path, rules: str) -> str | None:
    """The first definition that keeps the package in `folder` from playing these rules, if there is one."""
    accepted = _OFFICIAL.items() | (_BEFORE_THE_FIXES.items() if rules == "leaderboard" else set())
    changes = _changes(folder, _DYNAMICS)
    return next((f"{name} in {where}" for name, digest, where in changes if (name, digest) not in accepted), None)


def has_plain_wrappers(folder: Path) -> bool:
    """Whether `ChallengeWrapper` and the wrappers under it are the official ones."""
    return all(_OFFICIAL.get(name) == digest for name, digest, _ in _changes(folder, _PLAIN_WRAPPERS))


def copies_differ(copy: Path, other: Path, files: Iterable[Path]) -> bool:
    """Whether two packages differ in their dynamics, or in one of `files` that both have."""
    shared = [file for file in files if (copy / file).is_file()]
    if any(_digests(copy / file) != _digests(other / file) for file in shared):
        return True
    return list(_changes(copy, _DYNAMICS)) != list(_changes(other, _DYNAMICS))
