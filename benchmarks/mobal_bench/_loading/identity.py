"""What lies behind a label: the contents of the files that an agent or a problem is made from."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mobal_bench._inputs import imports
from mobal_bench._tasks.entry import AgentSpec


def code_key(name: str) -> str:
    """What a run's `files` calls the code of an agent or a model: its path if it was named by one."""
    if imports.names_a_file(name):
        return Path(name.rpartition(":")[0]).as_posix()
    return Path(name).as_posix() if name.lower().endswith((".zip", ".npz")) else f"module:{name}"


def file_hash(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def agent_identity(agent: AgentSpec, hashes: Mapping[str, str]) -> str:
    """A digest of the name and options, with each file's contents in place of its path, which says little."""

    def contents(value: Any) -> Any:
        path = Path(value) if isinstance(value, str) else None
        read = [
            hashes[key] for key in hashes if path in (Path(key), Path(key).parent) and not key.startswith("shipped:")
        ]
        return sorted(read) or value

    name, code = agent.name, hashes.get(code_key(agent.name))
    named = [code, name.partition(":")[1] and name.rpartition(":")[2]] if code else name
    described = json.dumps([named, {key: contents(value) for key, value in agent.options.items()}], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()[:16]
