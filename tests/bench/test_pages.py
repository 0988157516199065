"""The leaderboard and the replay, in Chromium."""

import json
import re
import shutil

import pytest

from helpers import ROOT, mobal, on_the_papers_board
from mobal_bench import Results, evaluate, load
from mobal_gym.cage2 import generate_network, write_network

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
HOSTILE = "</script><img src=x onerror='window.owned=1'>\"&"
COLLISIONS = """[...document.querySelectorAll("svg")].flatMap(chart => {
  const labels = [...chart.querySelectorAll("text")].map(text => [text.textContent, text.getBoundingClientRect()]);
  const overlap = (a, b) => Math.min(a.right, b.right) > Math.max(a.left, b.left)
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > a.height / 4;
  return labels.flatMap(([name, a], n) => labels.slice(0, n).filter(([, b]) => overlap(a, b)).map(([b]) => [name, b]));
})"""


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser):
    with browser.new_page() as opened:
        trouble = []
        opened.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))
        opened.on("pageerror", lambda error: trouble.append(error))
        yield opened
        opened.set_viewport_size({"width": 375, "height": 700})
        assert opened.evaluate("document.documentElement.scrollWidth") <= 375
        assert (opened.evaluate("window.owned"), trouble) == (None, [])


def show(page, results, folder):
    (folder / "page.html").write_text(results.to_html())
    page.goto((folder / "page.html").as_uri())


@pytest.fixture(scope="module")
def leaderboard(published, tmp_path_factory):
    file = tmp_path_factory.mktemp("published") / "page.html"
    file.write_text(published.to_html())
    return file


def names_on(board):
    return [name.get_attribute("title").removesuffix(" (self-reported)") for name in board.locator(".ok .name").all()]


def test_the_page_opens_on_five_boards_of_whole_suites(page, published, leaderboard):
    assert leaderboard.stat().st_size < 1_500_000
    page.goto(leaderboard.as_uri())
    boards = page.locator(".headline")
    headings = ["The paper's board", "The challenge", "Changed worlds", "Unseen networks", "The worst attacker known"]
    assert boards.locator("h2").all_inner_texts() == headings
    paper, challenge = boards.first, boards.nth(1)
    assert paper.locator(".whisker").first.bounding_box()["y"] < 300
    entered = {each["agent"] for each in published if "leaderboard_entry" in each}
    for board, episodes in zip(boards.all(), ("1,000", "1,000", "300", "100", "100"), strict=True):
        assert board.locator(".whisker").first.bounding_box()["y"] < page.viewport_size["height"]
        assert f"{episodes} episodes of each task" in board.inner_text()
        told = (
            "the right model or a wrong one"
            if "wide" in board.get_attribute("class")
            else r"agents (not told|told the network and not)"
        )
        assert all(re.search(words, board.inner_text()) for words in (told, "cyborg backend"))
        assert set(names_on(board)) <= entered
        ranks = [int(text) for text in board.locator(".ok .number:first-child").all_inner_texts() if text]
        assert ranks == [1 + ranks.index(rank) for rank in ranks]
    assert "54.57" in challenge.locator(".quoted .number:last-child").all_inner_texts()
    assert "fewer than 1,000 episodes: c-pomcp, pomcp" in challenge.inner_text()
    by_cost = ["mobal-plus", "mobal", "c-pomcp", "cardiff", "decoy-react", "pomcp", "ppo"]
    assert names_on(paper) == by_cost
    lines = page.locator(".summaries li").all_inner_texts()
    assert len(lines) == len(entered)
    assert all("model while it plays" in line and "rained" in line and "Source: " in line for line in lines)
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light


@pytest.mark.parametrize("width", [1280, pytest.param(390, marks=pytest.mark.slow)])
def test_the_papers_board_has_each_quote_beside_its_agent_or_alone(page, tmp_path, width):
    whole = on_the_papers_board("Cardiff", range(1000), range(1000))
    brief = on_the_papers_board("pomcp", range(5), range(5))
    page.set_viewport_size({"width": width, "height": 700})
    show(page, Results(whole + brief, {}), tmp_path)
    lines = page.locator(".side-by-side > div[class]").all()
    rows = [" ".join(line.locator(".number, .name, .faint").all_inner_texts()) for line in lines]
    cost = "499.50 481.58 to 517.42"
    assert rows[-1] == f"1 Cardiff {cost} quoted 13.69 {cost} quoted 94.28"
    assert rows[1].strip() == "POMCP* quoted 29.51 quoted 91.51"
    assert "fewer than 1,000 episodes: pomcp" in page.locator(".headline").inner_text()
    assert page.evaluate("[...document.querySelectorAll('.cell')].every(each => each.scrollWidth <= each.clientWidth)")


def test_the_tables_can_be_filtered_and_no_labels_collide(page, leaderboard):
    page.goto(leaderboard.as_uri())
    assert page.locator("table.heat").count() == 4
    page.get_by_text("Every table").click()
    page.locator("select[data-name=hide_attacker]").select_option("False")
    assert page.locator("details.task:visible > summary", has_text="total").count() == 0
    page.locator("select[data-name=hide_attacker]").select_option("")
    page.locator("select[data-name=env]").select_option("recovery")
    titles = page.locator("details.task:visible > summary").all_inner_texts()
    assert {text.split(",")[0] for text in titles} == {"Recovery"}
    page.locator("select[data-name=env]").select_option("")
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate(COLLISIONS) == []


def test_a_phone_gets_a_short_page(page, leaderboard):
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(leaderboard.as_uri())
    assert page.evaluate("document.documentElement.scrollHeight") < 3_500
    page.get_by_text("The challenge, task by task").click()
    assert page.locator("table.heat:visible").count() == 1


def test_an_entrys_text_and_links_stay_inert_and_an_ablation_stands_apart(page, tmp_path):
    whole = json.loads((ROOT / "benchmarks/entries/cardiff-published.json").read_text())
    changes = {"name": "part", "ablation_of": "mobal-plus", "description": HOSTILE, "source": "javascript:owned=1"}
    (tmp_path / "part.json").write_text(json.dumps(whole | changes))
    show(page, load(ROOT / "benchmarks/entries/mobal-plus.json", tmp_path / "part.json"), tmp_path)
    assert HOSTILE in page.locator(".summaries").inner_text()
    assert page.locator("a, img").count() == 0
    board = page.locator(".headline").nth(1)
    assert board.locator(".ok .number:first-child").all_inner_texts() == ["1", ""]
    assert "Ablation of mobal-plus, not ranked" in board.inner_text()


def test_ties_share_a_rank_text_stays_text_and_the_keyboard_sorts(page, tmp_path):
    show(
        page,
        evaluate({"a": "decoy-react", "b": "decoy-react", HOSTILE: "sleep"}, episodes=5, steps=40, workers=0),
        tmp_path,
    )
    table = page.locator("details.task table")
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
        page.get_by_role("slider").press("ArrowRight")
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
    assert {"cost", "step", "0", "20"} <= set(page.locator(".cost").first.locator("text").all_text_contents())
