"""The leaderboard and the replay, in Chromium."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from helpers import ROOT, mobal
from mobal_bench import evaluate, load
from mobal_gym.cage2 import generate_network, write_network

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
HOSTILE = "</script><img src=x onerror='window.owned=1'>\"&"


@pytest.fixture
def page():
    with sync_playwright() as playwright:
        opened, trouble = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(), []
        opened.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))
        opened.on("pageerror", lambda error: trouble.append(error))
        yield opened
        opened.set_viewport_size({"width": 375, "height": 700})
        assert opened.evaluate("document.documentElement.scrollWidth") <= 375
        assert (opened.evaluate("window.owned"), trouble) == (None, [])


def show(page, results, folder):
    (folder / "page.html").write_text(results.to_html())
    page.goto((folder / "page.html").as_uri())
    return (folder / "page.html").stat().st_size


def test_the_first_screen_has_the_three_scores_with_quoted_scores_in_their_place(page, tmp_path):
    assert show(page, load(ROOT / "benchmarks/results"), tmp_path) < 1_500_000
    challenge, robustness, adversarial = page.locator(".headline").all()
    assert "challenge total, leaderboard rules" in challenge.inner_text()
    assert "robustness total" in robustness.inner_text()
    assert "adversarial worst case (a lower bound)" in adversarial.inner_text()
    for card in (challenge, robustness):
        assert card.locator(".whisker").first.bounding_box()["y"] < 300
        costs = [float(text) for text in card.locator(".number:last-child").all_inner_texts()]
        assert costs == sorted(costs)
    assert 54.57 in map(float, challenge.locator(".quoted .number:last-child").all_inner_texts())
    assert page.locator("table.heat").count() == 3
    assert all(words in challenge.inner_text() for words in ("c-pomcp†", "Episodes a cell: 1,000; † only 300 for"))
    for hidden, totals in (("True", 4), ("False", 0)):
        page.locator("select[data-name=hide_attacker]").select_option(hidden)
        assert page.locator("details:visible summary", has_text="total").count() == totals
    page.locator("select[data-name=hide_attacker]").select_option("")
    page.locator("select[data-name=env]").select_option("recovery")
    assert {text.split(",")[0] for text in page.locator("details:visible summary").all_inner_texts()} == {"Recovery"}
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


def test_ties_share_a_rank_text_stays_text_and_the_keyboard_sorts(page, tmp_path):
    show(
        page,
        evaluate({"a": "decoy-react", "b": "decoy-react", HOSTILE: "sleep"}, episodes=5, steps=40, workers=0),
        tmp_path,
    )
    table = page.locator("details table")
    assert table.locator("td:first-child").all_inner_texts() == ["1", "1", "3"]
    assert table.locator("td.text").all_inner_texts()[-1] == HOSTILE
    for descending in (False, True):
        table.get_by_role("button", name="Worst 5%").press("Enter")
        shown = [float(text) for text in table.locator("td:nth-child(7)").all_inner_texts()]
        assert shown == sorted(shown, reverse=descending)
    page.get_by_label("agent", exact=True).fill("script")
    assert table.locator("tbody tr:visible").count() == 1


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["jax", "cyborg"])
def test_two_agents_replay_side_by_side_on_any_network(page, tmp_path, backend):
    world = {"scenario_file": write_network(generate_network(20), tmp_path / "network.yaml"), "green": True}
    results = evaluate(
        {"rule": "decoy-react", HOSTILE: "sleep"},
        backend=backend,
        episodes=1,
        steps=20,
        workers=0,
        out=tmp_path / "run",
        **world,
    )
    finished = mobal(
        "replay",
        tmp_path / "run",
        "--agent",
        "rule",
        "--agent",
        HOSTILE,
        "--agent",
        "rule",
        "--html",
        tmp_path / "replay.html",
    )
    assert finished.returncode == 0, finished.stderr
    page.goto((tmp_path / "replay.html").as_uri())
    assert page.locator("output").inner_text() == "step 0 of 20"
    assert "network.yaml" in page.content()
    assert str(tmp_path) not in page.content()
    said = ""
    for _ in range(20):
        page.get_by_label("Step").press("ArrowRight")
        said += page.locator(".card").last.locator(".events").inner_text()
    assert all(
        words in said
        for words in ("attacker sweeps the User subnet", "attacker breaks into", "user scans", "defender Sleep")
    )
    assert page.locator(".card h3").all_inner_texts() == ["rule", HOSTILE]
    assert [float(text.split()[-1]) for text in page.locator(".total").all_inner_texts()] == [
        each["costs"][0] for each in results
    ]
    assert [card.locator(".decoy").count() > 0 for card in page.locator(".card").all()] == [True, False]
    assert page.locator(".host").count() == 40
