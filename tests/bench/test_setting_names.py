"""Whatever a problem calls its settings and its totals' cells, they stay apart from the scores, and stay text."""

import csv
import io
import json
from types import SimpleNamespace

import numpy as np
import pytest

from mobal_bench import ProblemFamily, Quote, Setting, Total, evaluate, load
from mobal_bench._tasks import registry
from mobal_gym import Tabular

SCORES = ["mean", "std", "ci95_low", "note", "offline_seconds", "discounted_return", "Uniform"]
OTHERS = ["discount", "discounted_returns", "source", "total", "cells", "ci95"]
VALUES = {name: 100.0 + number for number, name in enumerate(SCORES + OTHERS)}
MARKUP = "[/red]\x1b[2J"
LABELS = ["mean", "size", "a b", "a_b", "=1+1", MARKUP]


class Awkward(ProblemFamily):
    """Every step costs `size`."""

    settings = (Setting("size", 1), *(Setting(name, value) for name, value in VALUES.items()))
    totals = (Total("all", {label: {"size": size} for size, label in enumerate(LABELS, 1)}),)

    def model(self, settings):
        return Tabular([np.eye(1)], np.eye(1), [[settings["size"]]])

    def quotes(self, task, total=None):
        return [Quote("a rival", MARKUP, 99.0)]


@pytest.fixture(scope="module")
def results():
    with pytest.MonkeyPatch.context() as patch:
        plugin = SimpleNamespace(module="keyword", load=lambda: Awkward)
        patch.setattr(registry, "_plugins", lambda: {"awkward": plugin})
        yield evaluate("sleep", env="awkward", size=range(1, 7), episodes=2, steps=2, workers=0)


def rows_of(results):
    header, *rows = csv.reader(io.StringIO(results.to_csv()))
    assert len(set(header)) == len(header)
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_a_result_has_every_setting_and_its_own_keys_keep_their_meaning(results):
    result = results[0]
    assert result["settings"] == {"size": 1, **VALUES}
    assert (result["std"], result["cost_std"]) == (VALUES["std"], 0)
    assert not {"discount", "discounted_returns"} & result.keys()
    assert result["offline_seconds"] != VALUES["offline_seconds"]


def test_a_total_has_every_setting_and_its_own_keys_keep_their_meaning(results):
    (total,) = json.loads(results.to_json())["totals"]
    assert (total["total"], total["cells"], total["settings"]) == (42, [2, 4, 6, 8, 10, 12], VALUES)


def test_the_frame_has_every_setting(results):
    first = results.to_frame().iloc[0]
    assert {name: first[name] for name in VALUES} == VALUES


def test_each_setting_has_a_column_of_the_csv(results):
    for row in rows_of(results):
        assert {name: float(row[f"settings.{name}"]) for name in SCORES} == {name: VALUES[name] for name in SCORES}
        assert {name: float(row[name]) for name in OTHERS} == {name: VALUES[name] for name in OTHERS}
    total, *boards = (row for row in rows_of(results) if row["status"] == "ok")
    assert [(float(row["mean"]), float(row["std"])) for row in boards] == [(2 * size, 0) for size in range(1, 7)]
    assert float(total["mean"]) == 42
    cells = ["cells.mean", "cells.size", "a_b", "cells.a_b", "'=1+1"]
    assert [float(total[name]) for name in cells] == [2, 4, 6, 8, 10]


def test_no_format_fails_or_obeys_a_name(results):
    for text in (repr(results), results.to_markdown(), results.to_latex(), results.to_csv(), results._repr_html_()):
        assert "\x1b" not in text
    assert "[/red]" in repr(results)
    assert "<title>" in results.to_html()


def test_a_name_in_a_results_file_is_inert_in_the_header(tmp_path):
    document = evaluate("sleep", env="recovery", episodes=2, steps=2, workers=0).to_dict()
    names = {"=1+1": 1, " @SUM(A1)": 2, "a\r=b": 3, "std": 4, "settings.std": 5, "cost": 6}
    document["results"][0] |= {"env": "theirs.py:Problem", "settings": names}
    (tmp_path / "results.json").write_text(json.dumps(document))
    loaded = load(tmp_path / "results.json")
    (row,) = rows_of(loaded)
    columns = ["'=1+1", "' @SUM(A1)", "a =b", "settings.std", "settings.settings.std", "cost"]
    assert [row[column] for column in columns] == list("123456")
    assert loaded.to_frame()["settings.cost"].tolist() == [6, 6]
    assert loaded.to_frame()["cost"].tolist() == loaded[0]["costs"]


def test_loading_keeps_the_models_discount_apart_from_a_setting_of_that_name(tmp_path):
    class Discounted(ProblemFamily):
        settings = (Setting("discount", 0.25), Setting("offline_seconds", 99.0))

        def model(self, settings):
            return Tabular([np.eye(1)], np.eye(1), [[1]], discount=0.5)

    played = evaluate("sleep", env=Discounted, episodes=2, steps=2, workers=0, out=tmp_path / "run")
    (tmp_path / "results.json").write_text(played.to_json())
    assert (played[0]["discount"], played[0]["settings"]["discount"]) == (0.5, 0.25)
    assert load(tmp_path / "run")[0] == load(tmp_path / "results.json")[0] == played[0]
