"""The report, as its reader sees it."""

import base64
import html
import re
import shutil
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from rl_asktell import Float, Problem, Run
from tests.analysis import browser, runs

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning"),
    pytest.mark.filterwarnings("ignore:.*looks like a penalty"),
]

#: What the page of each kind must say, in this order.
SAYS = {
    "empty": ["No results yet", "Start the search", "stress <= 160"],
    "failed": ["Every evaluation has failed", "8 of 8 evaluations failed", "x no licence <b>left</b>"],
    "single": ["value = 1", runs.HOSTILE, "Effects:", "log scale"],
    "hundred": ["old results", "x99", "Contour:", "92 further parameters"],
    "conditional": ["mass = ", "than the best of the 4 old results", "Margin", "when metal == 'steel'"],
    "noisy": ["yield = 9", " \u00b1 ", "at least 95%", "1 partial result", "Validation:", "luckiest"],
    "front": ["points on the front", "Front:", "does to cost", "does to life", "Maximize life"],
    "fit": ["Chi-square", "a 3.045 \u00b1 0.059", "Correlation a, k +0.656", "Response:", "25 of signal"],
    "mask": ["Every limit is met", "at sag[2] in case high", "Response:", "Case low: tol = 0.9"],
    "listed": ["worth = ", "300 options", "Effects:", "described by nickel, price"],
    "levels": ["at a cost of", "mesh fine", "Progress:", "coarse (cost 0.1)"],
    "hostile": ["No point meets every limit yet", "{{ 7*7 }}", "broken by 0.5", "taken for a penalty"],
}


def page_of(run, folder):
    run.report(folder / "report.html")
    return (folder / "report.html").read_text("utf-8")


def text_of(page):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())


def pictures_of(page):
    """The texts in each."""
    images = map(base64.b64decode, re.findall('svg\\+xml;base64,([^"]*)', page))
    return [[text.strip() for text in ElementTree.fromstring(each).itertext()] for each in images]


@pytest.mark.parametrize("kind", ["empty", "failed", "fit", "listed"])
def test_a_page_leads_with_the_answer(kind, built, tmp_path):
    assert re.search(".*".join(map(re.escape, SAYS[kind])), text_of(page_of(built(kind), tmp_path)))


@pytest.fixture(scope="module")
def chromium():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not on the PATH")
    with browser.chromium() as found:
        yield found


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAYS)
def test_each_kind_of_run_in_a_browser(kind, built, chromium, tmp_path):
    page = page_of(built(kind), tmp_path)
    assert re.search(".*".join(map(re.escape, SAYS[kind])), text_of(page))
    for width in browser.DESKTOP, browser.PHONE:
        chromium.open(tmp_path / "report.html", width)
        assert chromium.console() == []
        assert chromium.evaluate("document.documentElement.scrollWidth") <= width
        widths = chromium.evaluate("[...document.images].map(each => each.naturalWidth)")
        assert len(widths) == len(pictures_of(page)) and all(widths)
        assert chromium.evaluate("performance.getEntriesByType('resource').length") == 0
        assert chromium.evaluate("document.querySelectorAll('script, b, i').length") == 0


def test_a_users_text_stays_text(built, tmp_path):
    page = page_of(run := built("single"), tmp_path)
    assert "<script" not in page + run._repr_html_() and runs.HOSTILE in html.unescape(run._repr_html_())
    assert any(text.startswith("cost_$_per_$ <script>") for each in pictures_of(page) for text in each)


@pytest.mark.parametrize(
    ("aim", "old", "new", "sentence"),
    [
        (
            "y",
            [(8, 0), (5, 0), (1, 1)],
            4,
            "better by 1 (20%) than the best of the 3 old results, which had 5.",
        ),
        ("y:max", [(-8, 0)], -2, "better by 6 than the old result, which had -8."),
        ("y", [(3, 0)], 4, "The search has not improved on the old result."),
        ("y", [(3, 1)], 4, "The old result had 3, and broke a limit."),
    ],
)
def test_the_gain_is_against_the_old_results(aim, old, new, sentence, tmp_path, monkeypatch):
    monkeypatch.setattr("rl_asktell._analysis.report._pictures", lambda _: ())
    run = Run(Problem({"x": Float(0, 1)}, aim, constraints="g <= 0"), seed=1)
    for i, (y, g) in enumerate(old):
        run.add({"x": i / 9}, {"y": y, "g": g})
    run.tell(run.ask_one(), {"y": new, "g": 0})
    assert sentence in text_of(page_of(run, tmp_path))


def test_a_model_that_cannot_predict_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("rl_asktell._analysis.report._pictures", lambda _: ())
    run = Run(Problem({"x": Float(0, 1)}, "y", constraints="dice <= 2"))
    for x, dice in np.random.default_rng(0).random((20, 2)):
        run.add({"x": x}, {"y": x, "dice": dice})
    assert re.search("A model cannot predict.* for: dice The problem", text_of(page_of(run, tmp_path)))


@pytest.mark.parametrize("module", ["jinja2", "matplotlib.figure"])
def test_without_the_extra_it_says_so(module, built, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install 'rl-asktell\[plot\]'"):
        built("empty").report(tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_it_replaces_no_file_of_another_kind(tmp_path):
    run = Run(Problem({"x": Float(0, 1)}), tmp_path / "run.html")
    for name, cause in ("run.html", "the run file itself"), ("results.csv", "ends in .html"):
        with pytest.raises(ValueError, match=cause):
            run.report(tmp_path / name)


def test_a_notebook_shows_a_short_table(built):
    table = ElementTree.fromstring(built("hundred")._repr_html_())
    assert len(table) < 25 and [cell.text for cell in table[0]] == ["evaluations", "124 (0 failed)"]


@pytest.mark.slow
def test_a_long_run_makes_a_small_page_quickly(tmp_path):
    """Its time is measured against that of a short run's page."""
    frame = pd.DataFrame(np.random.default_rng(0).random((20_000, 3)), columns=list("abc"))
    frame["y"], frame["g"] = (frame.a - 0.3) ** 2 + frame.b, frame.c - frame.b
    seconds = []
    for count in 200, 20_000:
        run = Run(Problem(dict.fromkeys("abc", Float(0, 1)), "y", constraints="g <= 0"))
        run.add_table(frame[:count])
        start = time.process_time()
        assert len(page_of(run, tmp_path)) < 2e6
        seconds.append(time.process_time() - start)
    assert seconds[1] < 8 * seconds[0]
