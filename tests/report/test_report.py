import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import skts
from skts.core._timeline import Timeline
from skts.model_selection._default_comparison import baseline_season
from skts.model_selection._default_windows import report_split
from skts.report import _page, _shown_series

X, y = skts.datasets.load_airline()
AWKWARD = ["</script><script>document.title='run'</script>", "=1+1", '"><img src=x>', "{{ 7 }} $a$"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.pieces = html, [], []
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.pieces.append(data)

    @property
    def series(self):
        data = re.search(r'<script id="data"[^>]*>(.*?)</script>', self.html, re.DOTALL)[1]
        return {series["name"]: series for series in json.loads(data)["series"]}


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Pages without their pictures, which take most of the time."""
    monkeypatch.setattr(_page, "pictures", lambda *arguments: [])

    def write(model, y, horizon, X=None, **options):
        skts.write_report(model, X, y, horizon, tmp_path / "page.html", **options)
        return Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    return write


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "page.html"
    panel = pd.concat({name: y * (4 - i) for i, name in enumerate(AWKWARD)}).rename("<b>sales")
    skts.write_report(skts.SeasonalNaive(), None, panel, 12, path, notes=["<i>note"])
    return path


def test_the_page_is_whole_and_needs_nothing_else(awkward):
    page = Page(awkward.read_text(encoding="utf-8"))
    sections = [attributes["id"] for tag, attributes in page.tags if tag == "section"]
    assert sections == ["forecast", "comparison", "diagnostics", "assumptions"]
    assert [tag for tag, _ in page.tags].count("svg") == 11
    links = [v for _, a in page.tags for k, v in a.items() if k.endswith(("src", "href"))]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert "http:" not in page.html and "https:" not in page.html


def test_users_text_stays_text(awkward):
    page = Page(awkward.read_text(encoding="utf-8"))
    tags = [tag for tag, _ in page.tags]
    assert tags.count("script") == 2 and not {"img", "b", "i"} & set(tags)
    assert list(page.series)[:4] == AWKWARD
    assert all(text in page.text for text in (AWKWARD[0], "Forecast of <b>sales", "<i>note"))


def in_browser(path, profile):
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = [CHROMIUM, *flags, f"--user-data-dir={profile}", "--dump-dom", path.as_uri()]
    return Page(
        subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    )


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_browser_draws_the_chart_and_lists_the_series(awkward, tmp_path):
    page = in_browser(awkward, tmp_path)
    (ahead,) = (a["d"] for tag, a in page.tags if tag == "path" and a.get("class") == "ahead ")
    assert ahead.count("L") == 11
    assert all(name in page.text for name in AWKWARD) and "4 series. Pick one" in page.text
    assert "Jan 1961 1,668" in page.text  # four times January 1960
    assert "<title>Forecast of" in page.html and "img" not in dict(page.tags)


READER = """<script type="module">
const get = (selector) => document.querySelector(selector);
const seen = [];
const look = (selector = "#chart-title") => seen.push(get(selector).textContent);
get("#series th:nth-child(2)").click(); get("#series th:nth-child(2)").click();
get("#series tbody tr").click(); look();
get("#next").click(); look();
get("#search").value = "1+"; get("#search").dispatchEvent(new Event("input"));
get("#previous").click(); look(); look("#matches");
get("#sum").click(); look();
get("#longer").click();
get("#chart svg").dispatchEvent(new PointerEvent("pointermove", { clientX: 0 })); look("#tip");
document.body.textContent = JSON.stringify(seen);
</script></body>"""


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_reader_can_sort_search_pick_and_point(awkward, tmp_path):
    # The page allows no script but its own, so a copy takes the reader's clicks.
    html = re.sub(r"<meta http-equiv[^>]*>", "", awkward.read_text(encoding="utf-8"))
    (copy := tmp_path / "copy.html").write_text(html.replace("</body>", READER), encoding="utf-8")
    text = in_browser(copy, tmp_path).text
    assert json.loads(text[text.index("[") :]) == [
        AWKWARD[3],
        AWKWARD[2],
        "=1+1",
        "1 of 4 series. Pick one to draw it, or a heading to sort.",
        "Sum of all 4 series",
        "Jan 1949\nObserved: 1,120",
    ]


def test_the_verdict_and_the_figures_are_those_of_a_plain_computation(report):
    page = report(skts.Naive(target_transformer=skts.Differencer(12)), y, 12, name="Mine")
    values = y.to_numpy(float)
    actual, last_year = values[96:].reshape(4, 12), values[84:-12].reshape(4, 12)
    growth = (values[95:-1:12] - values[83:-13:12])[:, None]
    own, baseline = np.abs(actual - last_year - growth), np.abs(actual - last_year)
    saved = 1 - own.mean() / baseline.mean()
    assert (
        f"beats the best simple baseline, repeating the last year: "
        f"its error was {saved:.0%} smaller" in page.text
    )
    wins = (own.mean(axis=1) < baseline.mean(axis=1)).sum()
    assert f"better in {wins} of 4 tests on past data, each 12 months ahead" in page.text
    assert f"Typical miss in the tests {own.sum() / actual.sum():.1%}" in page.text
    series = page.series["passengers"]
    assert series["future"]["forecast"] == list(values[-12:] + values[-1] - values[-13])
    assert series["past"] == list(values)
    assert (
        f"{12 * (values[-1] - values[-13]) / values[-12:].sum():+.1%} on a year earlier"
        in page.text
    )


@pytest.mark.parametrize(
    ("model", "values", "horizon", "sentence"),
    [
        (skts.HistoricMean(), y, 12, "does not beat the best simple baseline"),
        (
            skts.SeasonalNaive(),
            y,
            12,
            "is itself the best simple baseline: repeating the last year",
        ),
        (skts.Naive(), y[:3], 2, "could not be tested against a baseline. The data is too short"),
        (skts.Drift(), y[:30], 24, "further ahead than 10 months are untested"),
        (skts.SARIMA((0, 0, 0), (0, 1, 0), 12), y[:16], 5, "The model failed on the earlier data"),
        (skts.Drift(), 0 * y, 3, "no better and no worse"),
    ],
)
def test_bad_news_is_told(report, model, values, horizon, sentence):
    assert sentence in report(model, values, horizon).text


def test_a_score_where_more_is_better_counts_wins_the_right_way(report):
    model = skts.Naive(target_transformer=skts.Differencer(12))
    comparison = skts.compare({"mine": model}, X, y, skts.RollingOriginSplit(12, 4), scoring="r2")
    scores = comparison.window_scores
    wins = (scores["mine"] > scores["SeasonalNaive"]).sum()
    assert wins != 2
    assert f"better in {wins} of 4" in report(model, y, 12, comparison=comparison, name="mine").text


def test_a_hierarchy_has_the_past_and_the_record_of_every_node(report):
    _, y = skts.datasets.load_tourism()
    page = report(skts.HierarchicalForecaster(skts.Naive(), "bottom_up"), y, 4, level=None)
    assert len(page.series) == 27 and next(iter(page.series)) == "Total"
    state = y["NSW"].groupby("quarter").sum().to_numpy()
    np.testing.assert_allclose(page.series["NSW (total)"]["past"], state, atol=1e-3)
    actual = state[-24:].reshape(6, 4)
    miss = np.abs(actual - state[-25:-1:4, None]).sum() / actual.sum()
    assert page.series["NSW (total)"]["order"][2] == pytest.approx(miss)


def test_a_ragged_panel_keeps_its_gaps_and_names_what_ended(report):
    panel = pd.concat({"a": y.drop(y.index[-2]), "b": y, "gone": 9 * y[:40]})
    page = report(skts.Naive(), panel, 2)
    assert list(page.series) == ["a", "b", "gone"]
    assert page.series["a"]["past"][-3:] == [461, None, 432]
    assert "2 months ahead · Jan 1961 to Feb 1961 · 3 series" in page.text
    assert "from their own end: 'gone'" in page.text and "Sum of all" not in page.text


def test_a_page_holds_the_largest_series_and_says_so(report, monkeypatch):
    monkeypatch.setattr(_shown_series, "MOST_SERIES", 2)
    page = report(skts.Naive(), pd.concat({n: n * y for n in (1, 3, 2)}), 2)
    assert list(page.series) == ["3", "2", "Sum of all 3 series"]
    assert page.series["Sum of all 3 series"]["future"]["forecast"] == [6 * 432] * 2
    assert "holds the 2 largest of 3 series" in page.text


@pytest.mark.parametrize(
    "values",
    [
        y.to_period("M"),
        y.to_numpy(),
        y.set_axis(pd.date_range("2023-10-25", periods=144, freq="h", tz="Europe/Zurich")),
        y.set_axis(pd.bdate_range("2024-01-01", periods=144)) * 1e-9,
    ],
    ids=["periods", "array", "clock change", "tiny working days"],
)
def test_every_kind_of_time_makes_a_page(report, values):
    (series,) = report(skts.Naive(), values, 3).series.values()
    np.testing.assert_allclose(series["past"], values, rtol=1e-4)


def test_mistakes_leave_the_old_page(tmp_path):
    (path := tmp_path / "page.html").write_text("old")
    with pytest.raises(ValueError, match="does not follow X and y"):
        skts.write_report(skts.Naive().fit(X[:-5], y[:-5]), X, y, 3, path)
    with pytest.raises(ValueError, match="no model named 'Theta'"):
        skts.write_report(skts.Theta(), X, y, 3, path, comparison=skts.compare([], X, y, 1))
    with pytest.raises(ValueError, match="past the limit"):
        skts.write_report(skts.Naive(), X, y, 10**9, path)
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 1


def test_short_windows_are_spread_over_the_weekdays_and_the_baseline_knows_the_week():
    hours = pd.date_range("2023-01-01", periods=252 * 24, freq="h")
    load = pd.Series(10.0 * (hours.day_of_week < 5) + hours.hour, hours)
    timeline = Timeline.read(None, load)
    starts = hours[[test[0] for _, test in report_split(timeline, 24).split(None, load)]]
    assert set(starts.day_of_week) == set(range(7)) and set(starts.hour) == {0}
    assert starts[0] >= hours[2 * len(hours) // 3]
    assert baseline_season(timeline, []) == 168
    assert baseline_season(Timeline.read(None, load * 0 + np.arange(len(hours))), []) is None


def test_the_baseline_is_not_a_straw_man_nor_favoured_by_zeros(report):
    steps = np.tile([1.0, 5, 2, 9, 3], 12) + np.random.default_rng(0).normal(0, 0.1, 60)
    assert "baseline, repeating the last 5 steps" in report(skts.Drift(), steps, 3).text
    demand = pd.Series(np.random.default_rng(0).poisson(0.2, 144), y.index)
    text = report(skts.Croston(), demand, 12).text
    assert "(RMSE)" in text and "baseline, using the average of the past" in text


@pytest.mark.parametrize(("n_months", "has_caveat"), [(23, False), (24, True), (60, False)])
def test_a_lost_test_on_under_two_seasons_says_so(tmp_path, monkeypatch, n_months, has_caveat):
    monkeypatch.setattr("skts.report._page.pictures", lambda *arguments: [])
    y = skts.datasets.load_airline()[1][:n_months]
    skts.write_report(skts.HistoricMean(), None, y, 6, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "This forecast beats" not in page
    assert ("The tests had under two seasons" in page) == has_caveat
