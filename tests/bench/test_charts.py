"""One description of a chart is drawn for the page and for a paper."""

import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from mobal_bench._reports.charts import drawing
from mobal_bench._reports.charts.chart import Axis, Chart, Panels, Series, styles_of

NAME = r"_<b>$\oops$"
LINE = Chart("", Axis("step"), Axis("cost"), [Series(NAME, [0, 10, 20], [-40, 20, 0])])
POINTS = Chart(
    "", Axis("time", True), Axis("cost", True), [Series("a", [1], [1]), Series("b", [100], [9000])], "points"
)


def on_a_page(*charts):
    with drawing.for_a_page() as svg:
        return [svg(chart, styles_of(charts)) for chart in charts]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
@pytest.mark.parametrize("before", [[], [POINTS]], ids=["alone", "after another chart"])
def test_a_line_lies_where_the_ticks_say(before, unit):
    *_, text = on_a_page(*before, LINE._replace(series=[Series(NAME, [0, 10, 20], np.array([-40, 20, 0]) * unit)]))
    drawn = ElementTree.fromstring(text)

    def heights(path):
        return [float(number) for number in re.findall(r"[\d.]+", path.get("d"))[1::2]]

    grid = [heights(path)[0] for path in drawn.iter("path") if path.get("class") == "grid"]
    labels = [each.text for each in drawn.iter("text") if each.get("class") == "end"]
    scale = np.polyfit(grid, [float(label) for label in labels], 1)
    (line,) = (path for path in drawn.iter("path") if path.get("class") != "grid")
    assert np.polyval(scale, heights(line)) / unit == pytest.approx([-40, 20, 0], abs=0.1)


def test_a_page_gets_the_same_bytes_whatever_the_users_settings_and_leaves_those_alone():
    first = on_a_page(POINTS, LINE, POINTS)
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        settings = dict(matplotlib.rcParams.copy().find_all("^(?!backend)"))
        assert on_a_page(POINTS, LINE, POINTS) == first
        assert dict(matplotlib.rcParams.copy().find_all("^(?!backend)")) == settings
    ids = re.findall(r' id="(\w+)"', "".join(first))
    assert len(set(ids)) == len(ids) > 3


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on PATH")
def test_a_pdf_has_the_same_bytes_each_time_and_names_as_written():
    file = drawing.pdf(Panels([LINE]))
    assert drawing.pdf(Panels([LINE])) == file
    assert NAME in subprocess.run(["pdftotext", "-", "-"], input=file, capture_output=True, check=True).stdout.decode()
