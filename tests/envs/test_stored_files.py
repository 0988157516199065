import ast
import errno
import os

import pytest

from helpers import ROOT, mobal
from mobal_gym import UsageError
from mobal_gym.inputs.stored_files import is_unused, locked, write_whole


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)
    return monkeypatch


def test_a_failed_write_leaves_the_old_file_and_names_it(tmp_path, full_disk):
    (tmp_path / "kept.txt").write_text("old")
    with pytest.raises(OSError, match=r"cannot write to .*kept\.txt"):
        write_whole(tmp_path / "kept.txt", "new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"kept.txt": "old"}


def test_a_file_keeps_its_mode_and_a_link_its_target(tmp_path):
    (tmp_path / "private").touch(0o600)
    (tmp_path / "link").symlink_to("private")
    write_whole(tmp_path / "link", "new")
    assert (tmp_path / "private").read_text() == "new"
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o600


def test_a_locked_folder_refuses_a_second_writer_and_is_still_unused(tmp_path):
    with locked(tmp_path / "out"), pytest.raises(UsageError, match="another process"), locked(tmp_path / "out"):
        pass
    assert is_unused(tmp_path / "out")


@pytest.mark.slow
def test_an_attack_that_met_a_full_disk_works_once_there_is_space(tmp_path, full_disk):
    words = f"attack --agent sleep --budget 0 --steps 5 --episodes 2 --backend jax --out {tmp_path}".split()
    refused = mobal(*words)
    assert (refused.returncode, "plan.json" in refused.stderr, "repeat the command" in refused.stderr) == (
        1,
        True,
        True,
    )
    full_disk.undo()
    assert mobal(*words).returncode == 0


def test_no_other_source_writes_a_file_in_place():
    sources = [
        file for top in ("mobal_gym", "agents", "baselines", "benchmarks") for file in ROOT.glob(f"{top}/**/*.py")
    ]
    writers = {
        file.name
        for file in sources
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Attribute) and node.attr in ("write_text", "write_bytes", "savez", "savez_compressed")
    }
    assert writers == {"stored_files.py"}
