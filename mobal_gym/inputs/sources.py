"""Finds the user's own files that a source file imports, without running any of them."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

_MOST_FILES = 2_000
_OWN_PACKAGES = ("mobal_gym", "mobal_agents", "mobal_baselines", "mobal_bench")


def _tree(file: Path) -> ast.AST:
    try:
        return ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return ast.Module([], [])  # Running it will say what is wrong.


def import_root(file: Path) -> Path:
    """The folder from which Python would import `file`: above its package, if it has one."""
    levels = [node.level for node in ast.walk(_tree(file)) if isinstance(node, ast.ImportFrom)]
    root = file.parents[min(max(levels, default=0), len(file.parents) - 1)]
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    return root


def search_folders(file: Path) -> list[Path]:
    """Where the imports of `file` are looked for first. The working folder is among them, as for a script."""
    return list(dict.fromkeys([import_root(file), file.parent, Path.cwd()]))


def imports_when_called(file: Path) -> bool:
    functions = (node for node in ast.walk(_tree(file)) if isinstance(node, ast.FunctionDef))
    return any(isinstance(node, ast.Import | ast.ImportFrom) for each in functions for node in ast.walk(each))


def _imported(file: Path, folders: list[Path]) -> Iterator[tuple[list[Path], list[str]]]:
    """Each dotted name that may be a module, with the folders that it starts from."""
    for node in ast.walk(_tree(file)):
        if isinstance(node, ast.Import):
            yield from ((folders, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = list(file.parents[node.level - 1 : node.level]) if node.level else folders
            yield from ((start, [*filter(None, (node.module or "").split(".")), alias.name]) for alias in node.names)
        elif isinstance(node, ast.Call) and "import_module" in ast.dump(node.func) and node.args:
            name = getattr(node.args[0], "value", None)
            yield from [(folders, name.split("."))] if isinstance(name, str) else []


def _files_along(folders: list[Path], parts: list[str]) -> list[Path]:
    for folder in folders if parts[0] not in _OWN_PACKAGES else ():
        steps = [folder.joinpath(*parts[:length]) for length in range(1, len(parts) + 1)]
        if found := [file for step in steps for file in (step / "__init__.py", Path(f"{step}.py")) if file.is_file()]:
            return found
    return []


def local_imports(file: Path) -> list[Path]:
    """What `file` imports, however indirectly, from beside it, the working folder, or `sys.path` less the libraries."""
    file, installed = file.resolve(), (sys.prefix, sys.base_prefix)
    on_path = [Path(each) for each in sys.path if each and not each.startswith(installed) and "-packages" not in each]
    folders = [*search_folders(file), *on_path]
    packages = [folder / "__init__.py" for folder in file.parents if folders[0] in folder.parents]
    found = list(dict.fromkeys([file, *filter(Path.is_file, packages)]))
    for each in found:  # It grows meanwhile.
        for start, parts in _imported(each, folders) if len(found) < _MOST_FILES else ():
            found += [new for new in map(Path.resolve, _files_along(start, parts)) if new not in found]
    return found[1:]
