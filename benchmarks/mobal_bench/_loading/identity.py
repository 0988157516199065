"""What lies behind a label: the contents of the files that an agent or a problem is made from."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mobal_baselines
from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.sources import Source
from mobal_bench._tasks import registry
from mobal_bench._tasks.cell import Cell
from mobal_bench._tasks.entry import AgentSpec, Entry, Origin
from mobal_gym.inputs import imports, sources


def code_key(name: str) -> str:
    """What a run's `files` calls the code of an agent or a model: its path if it was named by one."""
    if imports.names_a_file(name):
        return Path(name.rpartition(":")[0]).as_posix()
    return Path(name).as_posix() if name.lower().endswith(".zip") or registry.is_data_file(name) else f"module:{name}"


def file_hash(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _code_files(name: str, file: Path | None) -> dict[str, Path]:
    if file is None:
        return {}
    imported = sources.local_imports(file) if file.suffix.lower() == ".py" else []
    near = {
        f"import:{code_key(name)}:{Path(os.path.relpath(each, file.resolve().parent)).as_posix()}": each
        for each in imported
    }
    return {code_key(name): file} | near


def file_hashes(entry: Entry[Source]) -> dict[str, str]:
    """Of all that the entry's agent and problem are made from. It also refuses an agent that is plainly wrong."""
    weights = entry.agent.preflight(entry.cell.task())
    files = {f"shipped:{file.name}" if mobal_baselines.is_shipped(file) else file.as_posix(): file for file in weights}
    for value in (value for value in entry.agent.options.values() if isinstance(value, str)):
        if os.path.isfile(value):
            files[Path(value).as_posix()] = Path(value)
        elif imports.names_a_file(value):
            files |= _code_files(value, imports.source_file(value))
    files |= _code_files(entry.agent.name, entry.agent.file)
    return {key: file_hash(file) for key, file in files.items()} | _problem_hashes(entry.cell)


def _problem_hashes(cell: Cell) -> dict[str, str]:
    files = _code_files(cell.env, registry.source_file(cell.env))
    for name in cell.files():
        own = _code_files(name, imports.source_file(name)) if registry.names_code(name) else {name: Path(name)}
        files |= {f"setting:{key}": file for key, file in own.items() if file.is_file()}
    return {key: file_hash(file) for key, file in files.items()}


def _problem(env: str, hashes: Mapping[str, str]) -> list[str]:
    return [
        *(_code(env, hashes) or ()),
        *sorted(digest for key, digest in hashes.items() if key.startswith("setting:")),
    ]


def _code(name: str, hashes: Mapping[str, str]) -> list[str] | None:
    """The file's contents, the name inside it, and the contents of what it imports."""
    if code_key(name) not in hashes:
        return None
    imported = sorted(digest for key, digest in hashes.items() if key.startswith(f"import:{code_key(name)}:"))
    is_code = code_key(name) != Path(name).as_posix()
    return [hashes[code_key(name)], name.rpartition(":")[2] if ":" in name and is_code else "", *imported]


def _digest(described: object) -> str:
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:16]


def origin(agent: AgentSpec, env: str, hashes: Mapping[str, str], revision: int | None = None) -> Origin:
    """Each file's contents stand in for its path, which says little. `revision` is by default the installed one."""

    def contents(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        read = [hashes[key] for key in hashes if Path(value) in (Path(key), Path(key).parent) and ":" not in key[2:]]
        return sorted(read) or (imports.names_a_file(value) and _code(value, hashes)) or value

    revision = (revision or BUILT_IN[agent.name].revision) if agent.name in BUILT_IN else None
    options = {key: contents(value) for key, value in agent.options.items()}
    problem = _problem(env, hashes)
    return Origin(
        identity=_digest([_code(agent.name, hashes) or agent.name, revision, options]),
        revision=revision,
        env_identity=_digest(problem) if problem else None,
    )


def is_same_problem(entry: Entry) -> bool:
    """Whether the file that the entry's `env` names now is the one that was played."""
    code = _problem(entry.cell.env, _problem_hashes(entry.cell))
    return entry.origin.env_identity in (_digest(code), _digest(code[:2]))  # Version 1 knew of no imports.
