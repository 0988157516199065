"""What a process runs on, and with which code."""

import hashlib
import importlib
import os
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from mobal_gym.inputs.reads import OWN_PACKAGES

_PACKAGES = (
    "mobal-gym",
    "gymnasium",
    "jax",
    "jaxlib",
    "numpy",
    "csle-cyborg",
    "stable-baselines3",
    "sb3-contrib",
    "torch",
)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())


def platform_facts() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return {
        "versions": versions,
        "hardware": {"processor": _processor(), "cores": cores(), "system": platform.system()},
    }


@cache
def own_source() -> str:
    """A digest of this project's code and shipped arrays, which change between commits while its version does not."""
    digest = hashlib.sha256()
    for package in OWN_PACKAGES:
        folder = Path(importlib.import_module(package).__path__[0])
        for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.npz")]):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def installed() -> dict[str, str]:
    """What a worker must share with its client, where both have it."""
    return platform_facts()["versions"] | {
        "python": ".".join(platform.python_version_tuple()[:2]),
        "mobal-gym source": own_source(),
    }
