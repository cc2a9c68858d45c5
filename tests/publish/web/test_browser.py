from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys

from cellgauge.publish.summary import Episode
from cellgauge.publish.web import LivePage
from cellgauge.snapshot import Alert, Learning, Status
from tests.publish.web.browser import Browser, serving
from tests.publish.web.samples import MARKUP, layout, report, snapshot

DESKTOP, PHONE = 1360, 360
SHAPES = [(DESKTOP, 96), (PHONE, 96), (DESKTOP, 1), (PHONE, 1000)]


@pytest.fixture(scope="module")
def browser():
    with Browser() as chromium:
        yield chromium


@pytest.fixture
def daemon():
    """Stands in for the daemon: set its `page` and `status`, or take the page away."""
    fake = SimpleNamespace(page=None, status=Status())
    with serving(lambda path: fake.page and fake.page.respond(path, fake.status)) as fake.url:
        yield fake


def tick(daemon, each):
    daemon.page.add(each)
    daemon.status = Status(each, 0.1, stale=False)


def check_page(browser, series):
    """It is whole, fits its window, and shows markup as text."""
    browser.until(lambda: browser.value("document.querySelector('canvas')?.offsetWidth"))
    browser.settle()
    assert browser.get_log("browser") == []
    assert browser.value("document.documentElement.scrollWidth <= innerWidth")
    assert browser.count(".tile") == series
    assert browser.count("img") == 0
    assert browser.value("window.ran") is None
    assert browser.text("h1") == MARKUP
    assert MARKUP in browser.title
    assert f"{MARKUP}1" in browser.text("#cell")
    assert MARKUP in browser.text(".findings .alert")
    assert browser.count(".tile.alerted") == 1
    assert "60.0 ± 2.0 %" in browser.text("#charge")
    assert "3.40 kWh 25 min to empty" in browser.text("#figures")
    assert "48.0 kW 150 A · cell 1" in browser.text("#limits")
    assert not any(word in browser.text("main") for word in ("NaN", "null", "undefined"))


@pytest.mark.parametrize(("width", "series"), SHAPES)
def test_the_live_page(browser, daemon, width, series):
    daemon.page = LivePage(layout(series, MARKUP, MARKUP))
    for time_s in range(1, 30):
        tick(daemon, snapshot(time_s, series, (Alert("hot_spot", 1, 9.0, MARKUP),)))
    browser.visit(daemon.url, width)
    check_page(browser, series)
    assert browser.text("#state") == "Live"
    assert browser.text("#charge .value") == "62 %"


@pytest.mark.parametrize(("width", "series"), SHAPES)
def test_the_report(browser, tmp_path, width, series):
    path = report(
        tmp_path,
        layout(series, MARKUP, MARKUP),
        (snapshot(time_s, series) for time_s in range(1, 30)),
        alerts=[Episode(MARKUP, 1, 9.0, MARKUP)],
        traces=["<img src=x>\udcff.log"],
        skipped={MARKUP: 1},
    )
    browser.visit(path.as_uri(), width, "dark")
    check_page(browser, series)
    assert browser.text("#charge .value") == "60 %"
    assert browser.value("performance.getEntriesByType('resource')") == []


def test_the_live_page_says_when_it_is_not_live(browser, daemon):
    def reaches(state):
        browser.until(lambda: browser.text("#state") == state)
        assert browser.find_element("id", "banner").is_displayed() == (state != "Live")
        assert ("48.0 kW" in browser.text("#limits")) == (state == "Live")
        assert ("20.0 A" in browser.text("#figures")) == (state == "Live")
        assert browser.count(".tile.unknown") == (0 if state == "Live" else 4)

    page = daemon.page = LivePage(layout(4))
    browser.visit(daemon.url, PHONE)
    reaches("Waiting")
    assert "0" not in browser.text(".overview")
    tick(daemon, snapshot(1, 4))
    reaches("Live")
    daemon.page = None
    browser.get_log("browser")
    browser.until(lambda: browser.get_log("browser"))  # a poll has failed, so none is under way
    browser.pass_time(4)
    reaches("Offline")
    assert browser.title.startswith("OFFLINE")
    daemon.page, daemon.status = page, Status(snapshot(1, 4), 42.0, stale=True)
    reaches("Stale")
    assert "42 s old" in browser.text("#banner")
    page.ended = True
    browser.until(lambda: browser.text("#state") == "Ended")
    assert "48.0 kW" in browser.text("#limits")
    daemon.page = LivePage(layout(4, "restarted"))
    browser.until(lambda: "restarted" in browser.title)


def test_the_live_history_misses_no_tick(browser, daemon):
    daemon.page = LivePage(layout(4))
    browser.visit(daemon.url, DESKTOP)
    for first, last in [(1, 3), (4, 8), (9, 60)]:
        for time_s in range(first, last + 1):
            tick(daemon, snapshot(time_s, 4, current_a=float(time_s)))
        expected = list(range(1, last + 1))
        browser.until(lambda expected=expected: browser.value("past?.current_a[0]") == expected)


def test_cells_can_be_coloured_and_picked(browser, tmp_path):
    cells = {"r0_ohm": np.array([0.005, 0.009, 0.005, np.nan, 0.005])}
    browser.visit(report(tmp_path, layout(5), [snapshot(1, 5, **cells)]).as_uri(), DESKTOP)
    browser.settle()
    browser.find_element("xpath", "//button[.='Resistance']").click()
    tiles = browser.find_elements("css selector", ".tile")
    assert [tile.text for tile in tiles] == ["5.00", "9.00", "5.00", "\u2013", "5.00"]
    colours = [tile.value_of_css_property("background-color") for tile in tiles]
    assert colours[0] == colours[2] != colours[1]
    assert "5.00 mΩ median 9.00 mΩ highest" in browser.text("#legend")
    tiles[0].click()
    ActionChains(browser).send_keys(Keys.ARROW_RIGHT).perform()
    assert browser.text("#cell h4") == "Cell 2"
    assert "Resistance 9.00 mΩ" in browser.text("#cell")


def test_charts_zoom_together_and_leave_a_silence_empty(browser, tmp_path):
    times_s = [*range(1, 40), *range(61, 100)]
    browser.visit(report(tmp_path, layout(2), [snapshot(s, 2) for s in times_s]).as_uri(), DESKTOP)
    browser.settle()
    soc, current = browser.find_elements("css selector", ".u-over")[:2]

    def reading(offset):
        ActionChains(browser, 0).move_to_element_with_offset(current, offset, 0).perform()
        browser.settle()
        return browser.text("figure:nth-child(2) output")

    assert reading(-20).startswith("\u2013 at")
    assert reading(200).startswith("−20.0 A at 1 min ")
    drag = ActionChains(browser, 0).move_to_element_with_offset(soc, -250, 0).click_and_hold()
    drag.move_by_offset(50, 0).move_by_offset(50, 0).release().perform()
    assert reading(200).startswith("−20.0 A at 2")


def test_drives_fill_the_charts_however_long_the_vehicle_is_parked(browser, tmp_path):
    drives = [snapshot(86_400 * day + s, 2, current_a=-day) for day in (0, 1, 9) for s in range(99)]
    browser.visit(report(tmp_path, layout(2), drives).as_uri(), DESKTOP)
    browser.settle()
    current = browser.find_elements("css selector", ".u-over")[1]
    for offset, shown in ((-200, "0.0 A at "), (0, "−1.0 A at 1 d"), (200, "−9.0 A at 9 d")):
        ActionChains(browser, 0).move_to_element_with_offset(current, offset, 0).perform()
        browser.settle()
        assert browser.text("figure:nth-child(2) output").startswith(shown)
    assert browser.count("figure:nth-child(2) .unseen") == 2


@pytest.mark.parametrize(
    ("sigma_ah", "gain_ah", "shown"),
    [
        (0.17, 0.2, "Lowest SoH 100 % Cell 1, ± 2 % SoC spread 1.0 %"),
        (
            1.7,
            None,
            "\u2013 Not settled yet Likely 80 to 120 % SoC spread \u2013 Not settled",
        ),
    ],
)
def test_a_first_guess_does_not_look_measured(browser, tmp_path, sigma_ah, gain_ah, shown):
    last = snapshot(1, 2, capacity_sigma_ah=np.full(2, sigma_ah))
    last = replace(last, pack=replace(last.pack, balancing_gain_ah=gain_ah))
    browser.visit(report(tmp_path, layout(2), [last]).as_uri(), DESKTOP)
    browser.find_element("xpath", "//button[.='SoH']").click()
    assert shown in browser.text("#figures")
    assert browser.count(".tile.guess") == (0 if gain_ah else 2)
    assert ("cells end within" in browser.text("#findings")) == bool(gain_ah)


@pytest.mark.parametrize(
    ("current_a", "empty_s", "full_s", "shown"),
    [
        (25.0, 1500.0, None, "25 min of driving Charging"),
        (25.0, None, 1500.0, "25 min to full Charging"),
        (-25.0, None, 1500.0, "Discharging"),
    ],
)
def test_time_left_agrees_with_the_current(browser, tmp_path, current_a, empty_s, full_s, shown):
    last = snapshot(1, 2, current_a=current_a)
    last = replace(last, pack=replace(last.pack, time_to_empty_s=empty_s, time_to_full_s=full_s))
    browser.visit(report(tmp_path, layout(2), [last]).as_uri(), PHONE)
    browser.until(lambda: browser.text("#figures"))
    assert f"3.40 kWh {shown} 25.0 A" in browser.text("#figures")


@pytest.mark.parametrize("sigma", [0.05, 0.4])
def test_what_rests_on_an_unsettled_soc_is_not_shown(browser, tmp_path, sigma):
    last = snapshot(1, 2, soc_sigma=np.full(2, sigma))
    last = replace(last, pack=replace(last.pack, soc_sigma=sigma))
    browser.visit(report(tmp_path, layout(2), [last]).as_uri(), DESKTOP)
    page, settled = browser.text("main"), sigma < 0.1
    for claim in ("charge 60 %", "3.40 kWh", "25 min", "empties first", "first to empty"):
        assert (claim in page) == settled
    assert ("Not settled yet. Likely 0 to 100 %" in page) != settled
    assert browser.count(".tile.guess") == (0 if settled else 2)


@pytest.mark.parametrize(
    ("sigma", "pack_sigma", "shown", "dashed"),
    [(0.01, 0.01, True, 0), (0.087, 0.092, False, 0), (0.098, 0.101, False, 3)],
)
def test_a_spread_within_the_error_bars_is_no_finding(
    browser, tmp_path, sigma, pack_sigma, shown, dashed
):
    last = snapshot(1, 3, soc=np.array([0.6, 0.6, 0.647]), soc_sigma=np.full(3, sigma))
    pack = replace(last.pack, soc_sigma=pack_sigma, soc_spread=0.047, balancing_gain_ah=0.8)
    browser.visit(report(tmp_path, layout(3), [replace(last, pack=pack)]).as_uri(), DESKTOP)
    page = browser.text("main")
    for claim in ("within 4.7 points", "spread 4.7 %", "0.80 Ah", "fills first", "first to empty"):
        assert (claim in page) == shown
    tiles = browser.find_elements("css selector", ".tile")
    assert len({tile.value_of_css_property("background-color") for tile in tiles}) == 1 + shown
    assert browser.count(".tile.guess") == dashed


@pytest.mark.parametrize("sigma_ah", [0.17, 1.7])
def test_the_balancing_gain_waits_for_the_capacities(browser, tmp_path, sigma_ah):
    last = snapshot(1, 2, capacity_sigma_ah=np.full(2, sigma_ah))
    last = replace(last, pack=replace(last.pack, balancing_gain_ah=0.44))
    browser.visit(report(tmp_path, layout(2), [last]).as_uri(), DESKTOP)
    assert browser.text("main").count("0.44 Ah") == (2 if sigma_ah < 1 else 0)


@pytest.mark.parametrize(("soh", "auto"), [(1.0, False), (0.9, False), (0.9, True)])
def test_soh_by_resistance_needs_a_model_and_evidence(browser, daemon, soh, auto):
    soc = np.array([0.0, 1.0])
    learning = Learning("oxide", 0.5, None, (0.4, 0.9), soc, 3 + soc, soc / 10) if auto else None
    daemon.page = LivePage(layout(2))
    tick(daemon, replace(snapshot(1, 2, soh_resistance=np.full(2, soh)), learning=learning))
    browser.visit(daemon.url, DESKTOP)
    browser.until(lambda: browser.text("#state") == "Live")
    assert browser.text(".cells").count("by resistance") == (2 if soh < 1 and not auto else 0)
    assert ("Energy left, at least" in browser.text("#figures")) == auto


def test_a_limit_alert_is_told_as_of_when_it_was_raised(browser, daemon):
    message = "Cell 2 (Cell2) is at 4.221 V, above the limit of 4.2 V"
    daemon.page = LivePage(layout(4))
    tick(daemon, snapshot(400, 4, (Alert("limit_exceeded", 2, 100.0, message),)))
    browser.visit(daemon.url, PHONE)
    browser.until(lambda: browser.count("#alerts li"))
    assert browser.text("#alerts span") == (
        "Cell 2 (Cell2) reached 4.221 V, above the limit of 4.2 V. "
        "Only the first cell past the limit is named. Raised 5 min ago."
    )


def test_faults_are_named_in_words(browser, daemon):
    daemon.page = LivePage(layout(4))
    daemon.status = Status(faults=dict.fromkeys(("can_interface", "mqtt", "bus_off"), True))
    browser.visit(daemon.url, PHONE)
    browser.until(lambda: browser.count("#alerts li") == 3)
    names = [line.text for line in browser.find_elements("css selector", "#alerts span")]
    assert names == ["CAN interface", "MQTT", "Bus off"]
