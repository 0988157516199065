import csv
import gc
import gzip
import json
import os
import platform
import re
from functools import cache
from pathlib import Path

import jax
import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent
# Two processes run tests at once, and further threads in each would only wait for one another.
for name in ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """Most functions run only a few times here, so they are compiled with less care, and least in the quick tests."""
    level = 0 if config.option.markexpr == "not slow" else 1
    flags = [f"--xla_backend_optimization_level={level}", "--xla_cpu_parallel_codegen_split_count=1"]
    if jax.__version_info__ < (0, 11):  # Its older code generator takes a fifth of the time for a small operation.
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))


def pytest_sessionstart():
    gc.disable()  # Importing makes no garbage.


def pytest_collection_finish():
    """Tracing makes many objects, and Python would otherwise keep walking through all of JAX in search of garbage."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    gc.enable()


def pytest_sessionfinish():
    gc.freeze()  # Or leaving would take seconds, to free what the system is about to take back anyway.


@pytest.fixture(scope="session")
def reference():
    folder = os.environ.get("MOBAL_REFERENCE_DIR")
    if not folder:
        pytest.skip("MOBAL_REFERENCE_DIR is not set, so the official scenario, traces and checkpoints are not at hand")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def traces(reference):
    @cache
    def read(rules):
        with gzip.open(reference / "traces" / f"{rules}.jsonl.gz", "rt") as lines:
            return [json.loads(line) for line in lines]

    return read


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read the user's cache nor write to it. Within one run they share what JAX compiles.

    `MOBAL_TEST_CACHE` names a folder that keeps it from run to run.
    """
    own = tmp_path_factory.getbasetemp()
    whole_run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    folder = Path(os.environ.get("MOBAL_TEST_CACHE") or whole_run / "cache")
    of_the_workers = folder / "compiled" / (platform.node() or "local")
    jax.config.update("jax_compilation_cache_dir", str(of_the_workers))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.02")
        patch.setenv("MOBAL_CACHE_DIR", str(folder))
        yield


@pytest.fixture(scope="session")
def public_models():
    """By the file's stem: its row of sizes and SARSOP's bounds."""
    folder = os.environ.get("MOBAL_POMDP_DIR")
    if not folder:
        pytest.skip("MOBAL_POMDP_DIR is not set, so the public .pomdp files are not at hand")
    rows = csv.DictReader(Path(folder, "models.tsv").read_text().splitlines(), delimiter="\t")
    return {Path(row["file"]).stem: row | {"file": Path(folder, row["file"]).resolve()} for row in rows}


@pytest.fixture(scope="session")
def published():
    """The project's own entries and results. An entry that someone sends in must not change what tests expect."""
    from mobal_bench import load
    from mobal_bench._loading.built_in import BUILT_IN

    entries = sorted((ROOT / "benchmarks/entries").glob("*.json"))
    own = [file for file in entries if file.stem in {*BUILT_IN, "cardiff-published"}]
    return load(*own, ROOT / "benchmarks/results")


@pytest.fixture(scope="module")
def short_suites(tmp_path_factory):
    """In this process, the built-in suites have two episodes of each task and train attackers for a moment."""
    from mobal_bench._leaderboard import official
    from mobal_bench._tasks import suites

    folder = tmp_path_factory.mktemp("suites")
    for file in suites.BUILT_IN.glob("*.toml"):
        short = re.sub(r"episodes = \d+", "episodes = 2", file.read_text()).replace("1_800_000", "2_400")
        (folder / file.name).write_text(short)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(official, "LONGER", dict.fromkeys(official.LONGER, 2))
        patch.setattr(suites, "BUILT_IN", folder)
        patch.setattr(suites, "_BUILT_IN_FILES", {file.stem: file for file in folder.iterdir()})
        yield
