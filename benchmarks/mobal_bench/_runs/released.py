"""Reads what earlier releases stored of where a result came from.

They kept one table of digests for a whole run. Its keys are paths, `module:NAME` for an agent that was not named by a
file, and `import:KEY:PATH` for what the code under KEY imported.
"""

import dataclasses
import posixpath
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mobal_bench._loading.built_in import BUILT_IN
from mobal_bench._loading.identity import Files, digest_of
from mobal_bench._tasks import paths, registry
from mobal_bench._tasks.entry import AgentSpec, Origin
from mobal_gym.inputs import imports


def _key(name: str) -> str:
    is_path = imports.names_a_file(name) or name.lower().endswith(".zip") or registry.is_data_file(name)
    return Path(paths.split(name)[0]).as_posix() if is_path else f"module:{name}"


def _read_through(option: Any, files: Mapping[str, str]) -> dict[str, str]:
    place = Path(option) if isinstance(option, str) else None
    return {key: found for key, found in files.items() if ":" not in key and place in (Path(key), Path(key).parent)}


def first_origin(agent: AgentSpec, env: str, files: Mapping[str, str]) -> Origin:
    """Version 1 stored none, and knew only the first revision of each built-in agent."""

    def code(name: Any) -> list[str] | None:
        return [files[_key(name)], paths.member(name)] if isinstance(name, str) and _key(name) in files else None

    options = {
        name: sorted(_read_through(value, files).values()) or code(value) or value
        for name, value in agent.options.items()
    }
    revision = 1 if agent.name in BUILT_IN else None
    return Origin(
        identity=digest_of([code(agent.name) or agent.name, revision, options]),
        revision=revision,
        env_identity=digest_of(code(env)) if code(env) else None,
    )


def changed_file(named: Path | None, read: Files, stored: Mapping[str, str]) -> Path | None:
    """Of the files that are read now, one that the run knew with other contents. It always knew the `named` one."""
    names = {posixpath.basename(key.rpartition(":")[2]) for key in stored}
    known = (file for file in read if file.name in names or (named and file == named.resolve()))
    return next((file for file in known if read[file][0] not in stored.values()), None)


def upgraded_entries(manifest: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those of a run of version 1 or 2. Version 1 numbered no entries and kept no working folder."""
    entries, files = [], manifest.get("files", {})
    for number, stored in enumerate(manifest["entries"]):
        agent = AgentSpec(**stored["agent"])
        if manifest["format"] == 1:
            origin = dataclasses.asdict(first_origin(agent, stored["cell"]["env"], files))
            stored = {"number": number, **stored, "origin": origin, "folder": None}
        entries.append(stored | {"from_format": manifest["format"]})
    return entries
