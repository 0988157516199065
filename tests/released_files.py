"""For tests that compare what a release stored with what this one makes of it."""

import csv
import io

import pytest

TIMES = ("offline_seconds", "online_seconds_per_step")


def assert_holds(results, stored, but=()):
    for old, new in zip(stored, results, strict=True):
        assert old.keys() <= new.keys()
        for key in old.keys() - but:
            is_computed = key.endswith(("_ci95", "_std", "_mean", "_returns"))
            assert new[key] == (pytest.approx(old[key]) if is_computed else old[key]), key


def assert_same_table(text, stored):
    """Both are CSV. The new one may have more columns."""
    new, old = (list(csv.DictReader(io.StringIO(each))) for each in (text, stored))
    for old_row, new_row in zip(old, new, strict=True):
        for column, cell in old_row.items():
            assert new_row[column] == cell or float(new_row[column]) == pytest.approx(float(cell)), column


def costs(results):
    return [result["costs"] for result in results]


def drop_last_episodes(log, count):
    kept = "".join(log.read_text().splitlines(keepends=True)[:-count])
    log.write_text(kept)
    return kept
