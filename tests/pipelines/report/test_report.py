import re
import shutil
from dataclasses import replace
from functools import partial
from io import BytesIO, StringIO

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from queuelens.pipelines import analyze, forecast, read_log
from queuelens.pipelines.evaluation import backtesting
from queuelens.pipelines.plots.results import figure_png
from queuelens.pipelines.report import answers, render_report, sections
from queuelens.sample_data import sample_path

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.errors.AccuracyWarning")
MARKUP = "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def analysis():
    """Nine days of the sample call centre, with markup for the names of the log and of a column."""
    calls = pd.read_parquet(sample_path("call-center")).query("arrival >= '2024-02-27'")
    log = read_log(calls.rename(columns={"arrival": MARKUP}), arrival=MARKUP, timezone="Asia/Tokyo")
    with pytest.MonkeyPatch.context() as patch:  # a few origins are enough to draw
        patch.setattr(backtesting, "backtest", partial(backtesting.backtest, every="13h"))
        done = analyze(replace(log, name="<script>"), horizon="2h", capacity=20)
    assert not done.skipped
    return done


@pytest.fixture(scope="module")
def opened(analysis, tmp_path_factory):
    """The saved report in a browser, with every error, dialog and request that opening it caused."""
    sync_api = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not installed")
    folder = tmp_path_factory.mktemp("report")
    analysis.save(folder)
    address, trouble = (folder / "report.html").as_uri(), []
    with (
        sync_api.sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium) as browser,
    ):
        page = browser.new_page(offline=True)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: trouble.append(str(what)))
        page.on("request", lambda to: to.url.startswith((address, "data:")) or trouble.append(to.url))
        page.goto(address)
        yield page, trouble


def test_it_opens_with_no_error_and_no_request(opened):
    page, trouble = opened
    assert trouble == []
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == page.locator("figcaption").count() >= 14
    assert min(widths) > 500


def test_markup_in_a_name_is_shown_as_text(opened):
    page, _ = opened
    assert page.locator("script").count() == 0
    assert page.inner_text("h1") == "<script>"
    assert f"{MARKUP} as arrival" in page.inner_text("#data")


def test_it_opens_with_the_answers(opened, analysis):
    figures = opened[0].locator(".answer .figure").all_inner_texts()
    assert [int(figure.split()[0].rstrip("%")) for figure in figures] == [
        analysis.forecast.present,
        round(analysis.forecast.to_frame()["mean"].max()),
        round(100 * abs(1 - analysis.backtest.skill)),
        analysis.staffing.to_frame()["servers"].max(),
    ]
    assert "12:30 on Wed 6 Mar 2024" in opened[0].inner_text("#answers")


def test_it_fits_a_phone_and_prints(opened):
    page, _ = opened
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf())) <= 12
    page.set_viewport_size({"width": 360, "height": 700})
    page.evaluate("document.querySelectorAll('details').forEach(folded => folded.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_it_shows_the_past_each_measure_and_what_the_model_adds(opened, analysis):
    page, _ = opened
    offered = analysis.description.latest.set_index("figure").loc["arrivals", "latest"]
    assert f"Offered\t{offered:,.0f}" in page.inner_text("#past")
    held = analysis.backtest.record.set_index("measure").loc["wait_seconds", "coverage"]
    assert f"held {held:.0%}" in page.locator("#forecast figure", has_text="Mean wait").inner_text()
    assert "fluid mean" in page.inner_text("#comparison") and "Phase-type laws" in page.inner_text(
        "#comparison"
    )
    assert page.inner_text("#capacity code") == "--target"


def test_the_workbook_holds_each_csv_file(analysis):
    sheets = pd.read_excel(BytesIO(analysis.files["results.xlsx"]), None, engine="calamine")
    assert {f"{name}.csv" for name in sheets} == {"summary.csv"} | {n for n in analysis.files if ".csv" in n}
    for name in list(sheets)[1:]:
        table = pd.read_csv(StringIO(analysis.files[f"{name}.csv"]))
        for column in sheets[name].select_dtypes("datetime"):
            table[column] = pd.to_datetime(table[column]).dt.tz_localize(None)
        pd.testing.assert_frame_equal(sheets[name], table, check_dtype=False)


def test_the_terminal_summary_leads_with_the_answers_and_warnings(analysis):
    summary = replace(analysis, warnings=("Mind the gap.",)).summary()
    places = [
        summary.index(text) for text in ("Now:", "Mind the gap.", "Offered", "score", "Recommended model")
    ]
    assert places == sorted(places)


def test_it_is_small_and_holds_no_id(analysis):
    html = analysis.files["report.html"]
    assert len(html.encode()) < 3e6
    assert not re.search(r"\bC\d{6}\b", re.sub(r'"data:[^"]*"', "", html))


def test_a_losing_forecast_and_a_skipped_step_are_said_first(analysis):
    scores = analysis.backtest.scores
    worse = scores.assign(score=np.where(scores["method"] == "default", 1.3, 1.0))
    html = render_report(
        replace(
            analysis,
            backtest=replace(analysis.backtest, scores=worse),
            staffing=None,
            diagnosis=None,
            skipped={"staff": "No <b>luck</b>."},
        )
    )
    opening = html[: html.index("<nav")]
    assert "30% <span>more error" in opening
    assert "capacity plan. No &lt;b&gt;luck" in opening
    assert 'id="capacity"' not in html and 'id="forecast"' in html


@pytest.mark.parametrize(("visits", "days", "tick"), [(1, 1, "min"), (25, 2, "min"), (250, 120, "D")])
def test_a_thin_log_gets_the_sections_that_apply(visits, days, tick):
    rng = np.random.default_rng(0)
    arrival = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.uniform(0, days, visits), "D")
    departure = arrival + pd.to_timedelta(rng.exponential(days / 20, visits), "D")
    done = analyze(
        read_log(pd.DataFrame({"arrival": arrival.floor(tick), "departure": departure.floor(tick)}))
    )
    html = re.sub(r'"data:[^"]*"', "", done.files["report.html"])
    assert 'id="data"' in html
    assert ('id="forecast"' in html) == (visits == 250)
    assert "How long people will wait" not in html
    assert not re.search(r"\bnan\b|(birth|death) rates, with", html)
    assert html.count("too little history") <= 2


def test_rows_left_out_on_request_are_no_caution(analysis):
    def cautions(dropped):
        log = replace(analysis.log, reading=replace(analysis.log.reading, dropped=dropped))
        return " ".join(answers.cautions(replace(analysis, log=log)))

    asked = {"arrived before --since": 9000, "arrived after --until": 9000, "excluded by --where": 9000}
    assert "not used" not in cautions(asked)
    assert "5,000 rows" in cautions(asked | {"no arrival": 5000})


def test_the_track_record_is_also_told_without_the_closed_hours(analysis):
    [record] = (section for section in sections.sections(analysis) if section.anchor == "record")
    table = analysis.backtest.to_frame().query("q95 > 0 or observed > 0")
    held = table["observed"].between(table["q05"], table["q95"]).mean()
    assert f"the 90% range held {held:.0%} of the time" in record.text[0]


def test_results_plot_themselves_on_the_local_clock(analysis):
    scenario = forecast(analysis.model, analysis.log, horizon="2h", demand=1.2)
    for result in (scenario, analysis.backtest, analysis.staffing, analysis.rates):
        figure = result.plot()
        assert all(ax.get_ylabel() and ax.has_data() for ax in figure.axes)
        assert figure_png(figure).startswith(b"\x89PNG")
        plt.close(figure)
    figure, ax = plt.subplots()
    assert scenario.plot(ax) is figure
    (expected,) = (line for line in ax.lines if line.get_label() == "Expected")
    assert expected.get_xdata()[0] == np.datetime64("2024-03-06T12:30")
    assert list(expected.get_ydata()[1:]) == list(scenario.to_frame()["mean"])
    plt.close(figure)
