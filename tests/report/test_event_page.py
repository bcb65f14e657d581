import html
import json
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.estimation.fit import ModelFit
from rotorwatch.estimation.settings import Settings
from rotorwatch.pipeline.log import RecordingLog
from rotorwatch.pipeline.stages import Pipeline
from rotorwatch.report.event_page import EventReport
from tests.io.event import machines
from tests.live.rig import phasors

HOSTILE = "</script><script>window.hit=1</script><img src=x onerror='window.hit=1'>"
GOOD = ModelFit("good", "The residuals are 1.0 times the noise.", {"p": 1e-3}, widest="xq")
FAULT = "a fault or switching in the grid"
SPIKE_AT, HOUR = 123_457, 216_000


def write_page(path, names, samples, alarmed=slice(0), fit=GOOD, start=0.0, **changes):
    """Report on made-up estimates. The first generator has a spike, and the alarms."""
    machine = machines("G1", **changes)["G1"]
    known = rw.Machines(machine.model_copy(update={"name": name}) for name in names)
    log = RecordingLog(Pipeline(known, Settings()))
    log.fits = dict.fromkeys(names, fit)
    report = EventReport(log, names[0])
    noise = np.random.default_rng(0).normal(0, 1e-3, samples)
    seconds = np.arange(samples) / 60
    time = start + (pd.to_timedelta(seconds, "s") if isinstance(start, pd.Timestamp) else seconds)
    for name in names:
        keys = {"time": time, "generator": pd.Categorical.from_codes([0] * samples, [name])}
        recording = pd.DataFrame(
            keys | {"u": 1 + noise, "phi": seconds % 2 * np.pi, "p": 0.8 + noise, "q": noise}
        )
        states = pd.DataFrame(keys | {"load_angle": 0.7 + noise, "omega": 1 + noise / 100})
        states[["eq_prime", "ed_prime", "p_predicted", "q_predicted", "tm", "ef"]] = 0.8
        states[["delta_std", "omega_std", "eq_prime_std", "ed_prime_std"]] = 1e-4
        states["load_angle_total_std"] = 0.05
        states["disturbance"] = np.where((seconds >= 5) & (seconds < 5.5), FAULT, None)
        alarm = np.zeros(samples, np.int8)
        if name == names[0]:
            recording.loc[SPIKE_AT % samples, "p"] = 3.25
            alarm[alarmed] = 1
        cause = pd.Categorical.from_codes(alarm - 1, ["p, q: frozen at one value"])
        states = states.assign(alarm=alarm, cause=cause, mode=np.where(alarm, "riding", "tracking"))
        apart = 0.1 + noise if name == names[0] else noise * np.nan
        block = SimpleNamespace(recording=recording, shown=states, apart=apart)
        block.conclusions, block.witnessed, block.referred = [], None, None
        log.add(block)
        report.add(block)
    report.write(path, [(names[0], f"Took the columns of {names[0]}.")])
    return path


def verdict(path):
    tone, text = re.search(
        r'id="verdict" class="(\w+)">(.*?)</section>', path.read_text(), re.S
    ).groups()
    return tone, html.unescape(text)


@pytest.mark.parametrize(
    ("arguments", "tone", "words"),
    [
        ({}, "clear", "No sign of forged or faulty data"),
        ({"alarmed": slice(600, 900)}, "alarm", "Suspect: active power, reactive power"),
        ({"alarmed": slice(600, 900)}, "alarm", "10 % of the samples from 'G1'"),
        ({"alarmed": slice(600, 602)}, "caution", "trusted, but for 2 samples from 'G1'"),
        ({"fit": ModelFit("poor", "", {})}, "caution", "fits the recording poorly"),
        ({"fit": ModelFit("poor", "", {}, suspect="xd_prime")}, "caution", "Check xd_prime first"),
        ({"fit": ModelFit("unknown", "", {})}, "clear", "Real disturbances reached 'G1'"),
        ({"samples": 5}, "caution", "too little usable data"),
        ({"typical": True}, "clear", "rest on typical values"),
    ],
)
def test_the_verdict_is_in_plain_words(arguments, tone, words, tmp_path):
    found, text = verdict(write_page(tmp_path / "r.html", ["G1"], **{"samples": 3000} | arguments))
    assert found == tone
    assert words in text


@pytest.mark.parametrize(("generators", "samples"), [(1, 60_000), (150, 600)])
def test_the_page_stays_under_ten_megabytes_however_many_alarms(generators, samples, tmp_path):
    names = [f"G{number}" for number in range(generators)]
    path = write_page(tmp_path / "r.html", names, samples, slice(None, None, 4))
    assert path.stat().st_size < 10e6


@pytest.fixture(scope="module")
def hour(browser, tmp_path_factory):
    """An hour's report, open in a browser with no network."""
    path = tmp_path_factory.mktemp("report") / "hour.html"
    start = pd.Timestamp("2024-03-21 10:00", tz="UTC")
    write_page(path, [HOSTILE, "=1+1"], HOUR, slice(60_000, 60_120), start=start)
    assert path.stat().st_size < 10e6
    context = browser.new_context(offline=True, viewport={"width": 1440, "height": 900})
    page, trouble = context.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url.startswith("http") and trouble.append(request))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]")
    yield page
    assert not trouble


@pytest.fixture
def page(hour):
    hour.select_option("#generator", index=0)
    hour.click("#whole")
    return hour


def curve(page, name):
    trace = page.evaluate("name => chart.data.find(t => t.meta === name)", name)
    return np.array(trace["x"], float), np.array(trace["y"], float)


def span(page):
    return page.evaluate("chart.layout.xaxis.range")


def test_one_sample_in_an_hour_is_not_thinned_away(page):
    time, power = curve(page, "p")
    assert len(time) < 5000
    assert np.nanmax(power) == pytest.approx(3.25 * machines("G1")["G1"].mva)
    assert time[np.nanargmax(power)] == pytest.approx(SPIKE_AT / 60, abs=3)


def test_the_plots_are_in_the_units_of_the_control_room(page):
    machine = machines("G1")["G1"]
    usual = {name: np.nanmedian(curve(page, name)[1]) for name in ("u", "tm", "ef", "load_angle")}
    expected = {"u": machine.kv, "tm": 0.8 * machine.mva, "ef": 0.8, "load_angle": 40.1}
    assert usual == pytest.approx(expected, rel=0.01)
    assert np.nanmedian(curve(page, "frequency")[1]) == pytest.approx(machine.frequency + 0.5)
    assert "Terminal voltage, kV" in page.inner_text("#chart")


def test_the_band_is_the_total_and_its_largest_part_is_named(page):
    band = np.array(page.evaluate("chart.data[0].y"), float)
    assert np.nanmax(band) - np.nanmin(band) == pytest.approx(np.degrees(2 * 1.96 * 0.05), abs=1)
    assert "tolerance of xq contributes most" in page.inner_text("#about")


def test_a_disturbance_is_listed_apart_and_the_mode_is_drawn(page):
    time, mode = curve(page, "mode")
    assert time[mode == 1] == pytest.approx(1001, abs=4)
    assert page.locator("#disturbances tbody td").all_inner_texts()[3] == FAULT
    assert FAULT not in page.inner_text("#episodes")
    page.locator("#disturbances button").first.click()
    assert span(page) == pytest.approx([4, 6.5], abs=0.1)


def test_the_angle_against_the_others_is_drawn_where_it_was_checked(page):
    assert np.nanmedian(curve(page, "apart")[1]) == pytest.approx(5.7, abs=0.3)
    page.select_option("#generator", index=1)
    assert "against the other generators" not in page.inner_text("#chart")
    assert page.inner_text("#assumed").count("is not checked against") == 1


def test_names_stay_text(page):
    assert page.evaluate("window.hit") is None
    assert HOSTILE in page.inner_text("#verdict")
    assert page.locator("#fits tbody td:first-child").all_inner_texts() == [HOSTILE, "=1+1"]


def test_an_episode_is_listed_shaded_and_zoomed_to(page):
    cells = page.locator("#episodes tbody td").all_inner_texts()
    assert cells[1:3] == ["2024-03-21 10:16:40.000 UTC", "2024-03-21 10:16:41.983 UTC"]
    assert cells[4:6] == ["p, q", "frozen at one value"]
    page.click("#episodes button")
    assert span(page) == pytest.approx([999, 1003], abs=0.1)
    assert page.locator("#chart .shapelayer path").count() == 12
    page.select_option("#generator", index=1)
    assert page.locator("#chart .shapelayer path").count() == 0


@pytest.mark.parametrize("panel", ["xy", "x4y4"])
def test_dragging_zooms_every_plot_and_a_double_click_undoes_it(page, panel):
    area = page.locator(f'#chart .nsewdrag[data-subplot="{panel}"]')
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    left, middle = box["x"], box["y"] + box["height"] / 2
    page.mouse.move(left + 0.25 * box["width"], middle)
    page.mouse.down()
    page.mouse.move(left + 0.5 * box["width"], middle, steps=4)
    page.mouse.up()
    page.wait_for_function("() => chart.data.find(t => t.meta === 'u').x[0] > 800")
    assert span(page) == pytest.approx([900, 1800], abs=20)
    assert page.evaluate("chart.layout.xaxis7.range") == span(page)
    page.evaluate("chart.emit('plotly_doubleclick')")
    assert span(page) == pytest.approx([0, 3600], abs=1)


def test_a_dated_recording_is_plotted_by_the_clock_of_its_table(page):
    page.click("#episodes button")
    assert "10:16:40.000" in page.locator("#chart .xtick").all_text_contents()


def test_back_returns_to_the_curves_of_the_generator_that_is_named(page):
    page.select_option("#generator", index=1)
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body[data-ready]")
    assert page.input_value("#generator") == "1"
    assert np.nanmax(curve(page, "p")[1]) < machines("G1")["G1"].mva


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="Poppler is not on PATH")
def test_print_gives_each_generator_a_page_with_its_plots_to_the_end(page, tmp_path):
    page.pdf(path=(file := tmp_path / "report.pdf"), format="A4")
    text = subprocess.check_output(["pdftotext", file, "-"], text=True)
    sheets = [sheet for sheet in text.split("\f") if "Load angle, °" in sheet]
    assert ["Estimates of =1+1" in sheet for sheet in sheets] == [False, True]
    assert [sheet.count("10:50:00") for sheet in sheets] == [12, 11]
    swatch = page.locator("#printed .swatch").first
    page.emulate_media(media="print")
    assert swatch.evaluate("e => getComputedStyle(e).printColorAdjust") == "exact"
    page.emulate_media(media="null")


def test_on_a_phone_every_cell_is_in_view_and_a_swipe_scrolls(hour, browser):
    phone = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
    with browser.new_context(**phone) as context:
        page = context.new_page()
        page.goto(hour.url)
        page.wait_for_selector("body[data-ready]")
        edges = page.locator("td").evaluate_all("c => c.map(e => e.getBoundingClientRect().right)")
        assert max(edges) <= 390
        page.evaluate("chart.scrollIntoView()")
        before, touch = page.evaluate("scrollY"), context.new_cdp_session(page)
        for step in range(9):
            kind = "touchMove" if step else "touchStart"
            point = {"x": 200 + 5 * step, "y": 380 - 30 * step}
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        page.wait_for_function(f"() => scrollY > {before} + 100")
        assert span(page) == pytest.approx([0, 3600], abs=1)


@pytest.mark.parametrize(
    ("lost", "blank", "gap"),
    [
        ((100, 500), False, (1.98, 9.98, 400)),
        ((100, 400), False, (1.98, 8, 300)),
        ((0, 100), False, (0, 2, 100)),
        ((100, 400), True, (1.98, 8, 300)),
    ],
)
def test_missing_data_is_named_with_its_time_and_is_no_alarm(lost, blank, gap, cli, tmp_path):
    voltage, current = np.array([phasors(step) for step in range(500)]).T
    power = voltage * current.conj()
    whole = pd.DataFrame({"time": np.arange(500) / 50, "u": abs(voltage), "phi": np.angle(voltage)})
    whole = whole.assign(p=power.real, q=power.imag)
    holed = whole.drop(range(*lost))
    if blank:
        holed = whole.assign(p=holed["p"], q=holed["q"])
    rows = pd.concat([whole.assign(generator="G2"), holed.assign(generator="G3")])
    rows.to_csv(tmp_path / "in.csv", index=False)
    flags = "--machines", "wscc9", "--report", tmp_path / "r.html", "--json", "--fail-on-alarm"
    done = cli("estimate", tmp_path / "in.csv", *flags)
    complete, (found,) = (g["gaps"] for g in json.loads(done.out)["generators"])
    assert (done.code, complete) == (0, [])
    assert (found["start"], found["end"], found["samples"]) == pytest.approx(gap)
    tone, text = verdict(tmp_path / "r.html")
    assert tone == "caution"
    assert "Some data from 'G3' is missing" in text
    assert f"from {gap[0]:.3f} s to {gap[1]:.3f} s" in text
