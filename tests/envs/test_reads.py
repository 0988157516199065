import hashlib
import json
import linecache
import os
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from mobal_gym.inputs.reads import Reads, differ, digests, lies_in


def test_it_sees_a_users_files_but_not_logs_libraries_or_tracebacks(tmp_path):
    for name in ("weights", "log", "script.py", "before"):
        (tmp_path / name).write_text("x = 1")
    (tmp_path / "before").read_text()
    with Reads([tmp_path]).watching() as reads:
        (tmp_path / "weights").read_bytes()
        (tmp_path / "log").read_text()
        (tmp_path / "log").write_text("more")
        linecache.getline(str(tmp_path / "script.py"), 1)
        with open(json.__file__):
            pass
    assert reads.files == {tmp_path / "weights": [hashlib.sha256(b"x = 1").hexdigest()]}
    assert not reads.has_changed()
    (tmp_path / "weights").write_text("x = 22")
    assert reads.has_changed()


def test_it_watches_the_threads_that_start_meanwhile_and_no_others(tmp_path):
    go = threading.Event()

    def reader(name):
        (tmp_path / name).write_text("")
        return threading.Thread(target=lambda: (go.wait(), (tmp_path / name).read_text()))

    earlier, later = reader("earlier"), reader("later")
    earlier.start()
    with Reads([tmp_path]).watching() as reads:
        later.start()
        go.set()
        earlier.join()
        later.join()
    assert list(reads.files) == [tmp_path / "later"]


def test_comments_and_line_endings_do_not_change_source(tmp_path):
    versions = {"plain": b"x = 1\n", "noted": b"\xef\xbb\xbf# One.\r\nx  =  1\r\n", "other": b"x = 2\n"}
    for name, text in versions.items():
        (tmp_path / f"{name}.py").write_bytes(text)
    plain, noted, other = (digests(tmp_path / f"{name}.py") for name in versions)
    assert not differ(plain, noted)
    assert differ(plain, other)


def test_data_that_was_saved_since_a_moment_counts_as_written(tmp_path):
    data, source = tmp_path.resolve() / "data", tmp_path.resolve() / "source.py"
    for file in (data, source):
        file.write_text("1")
    with Reads([tmp_path]).watching() as reads:
        for file in (data, source):
            file.read_text()
    reads.disown(data.stat().st_ctime_ns)
    assert set(reads.files) == {data, source}
    reads.disown(data.stat().st_ctime_ns - 1)
    assert (set(reads.files), reads.written) == ({source}, {data})


def test_an_edit_of_the_same_size_is_seen_where_ctime_is_the_time_of_creation(tmp_path, monkeypatch):
    def as_on_windows(path, stat=Path.stat, **options):
        facts = stat(path, **options)
        kept = {name: getattr(facts, name) for name in ("st_ino", "st_size", "st_mode", "st_mtime_ns")}
        return SimpleNamespace(st_ctime_ns=1, **kept)

    file, seen = tmp_path / "rate", []
    monkeypatch.setattr(Path, "stat", as_on_windows)
    for second, text in enumerate(("0.3", "0.9")):
        file.write_text(text)
        os.utime(file, (second, second))
        seen.append(digests(file))
    assert differ(*seen)


@pytest.mark.parametrize(
    ("file", "place", "counts"),
    [
        ("/a/b/weights", "/a", True),
        ("/.a/b/weights", "/.a", True),
        ("/a/.b/weights", "/a", False),
        ("/ab/weights", "/a", False),
        ("/weights", "/", True),
        ("/etc/hosts", "/", False),
    ],
)
def test_which_files_lie_in_a_place(file, place, counts):
    assert lies_in(Path(file), [Path(place)]) == counts
