import http.client
import json
import socket
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from rotorwatch.live import silence
from rotorwatch.live.dashboard.server import serving
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import Device, Watch, config, samples, until

MARKUP = '<img src="x">\\&'
# The pixels of the first plot that have the estimate's blue, and the red of an alarm's shading.
COUNT_COLOURS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const counts = { blue: 0, red: 0 };
  for (let i = 0; i < data.length; i += 4) {
    counts.blue += data[i + 2] - data[i] > 100;
    counts.red += data[i] - data[i + 2] > 100;
  }
  return counts;
}"""


@contextmanager
def dashboard(watch):
    with socket.create_server(("127.0.0.1", 0)) as listener, serving(watch.status, listener):
        yield listener.getsockname()[1]


def fetch(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=rig.PATIENCE)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    answer = response.status, response.read().decode()
    connection.close()
    return answer


def metrics(port):
    families = text_string_to_metric_families(fetch(port, "/metrics")[1])
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1366, "height": 650}) as context:
        page, errors = context.new_page(), []
        page.set_default_timeout(1000 * rig.PATIENCE)
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


class Feed(threading.Thread):
    """Sends two stations in real time. The second one's current can be scaled, or all be muted."""

    def __init__(self, device):
        super().__init__(daemon=True)
        self.device, self.gain, self.muted, self.done = device, 1.0, False, threading.Event()

    def run(self):
        step = 0
        while not self.done.wait(0.02):
            if not self.muted:
                self.device.send(wire.data(rig.block(step) + rig.block(step, 0, self.gain), step))
                step += 1


def test_the_page_from_calm_to_alarm_to_recovery_to_silence(page):
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    banner, plot = page.locator("#banner"), page.locator("canvas").first
    with (
        Device(config("G", MARKUP)) as device,
        Watch(device.address, known=rig.machines("G", MARKUP)) as watch,
    ):
        device.send(*(wire.data(rig.block(step) * 2, step) for step in range(-150, 0)))
        (feed := Feed(device)).start()
        with dashboard(watch) as port:
            page.goto(f"http://127.0.0.1:{port}/")
            expect(banner).to_have_text("The data of all 2 generators is trusted")
            expect(page.locator("#generators td:last-child").first).to_contain_text("60.00")
            expect(page.locator("#generators .mode").first).to_have_text("tracking")
            expect(page.locator("#generators td").nth(3)).to_have_text("163")
            expect(page.locator("figcaption", has_text="kV")).to_contain_text("18.4")
            expect(page.locator("#fit")).to_contain_text("contributes most to the angle's band")
            until(lambda: plot.evaluate(COUNT_COLOURS)["blue"] > 20)
            assert plot.evaluate(COUNT_COLOURS)["red"] == 0

            feed.gain = 0.0
            expect(banner).to_contain_text(f"Data not trusted: {MARKUP}")
            expect(page.locator("#chosen")).to_have_text(MARKUP)
            expect(page.locator("#verdict")).to_contain_text("zero-filled")
            until(lambda: plot.evaluate(COUNT_COLOURS)["red"] > 50)
            page.get_by_role("button", name="G", exact=True).click()
            expect(page.locator("#verdict")).to_have_text("OK")
            page.get_by_role("button", name="Follow alarms").click()
            expect(page.locator("#chosen")).to_have_text(MARKUP)

            feed.gain = 1.0
            expect(banner).to_have_text("The data of all 2 generators is trusted")
            log = page.locator("#log tr", has_text="zero-filled")
            expect(log).to_contain_text([f"Alarm{MARKUP}"])
            expect(log.locator("td").nth(3)).to_contain_text(" s")

            feed.muted = True
            expect(banner).to_contain_text("No data: G")
            expect(page.locator("#generators tr").first).to_contain_text("Stale")
            page.get_by_label("Find a generator").fill("IMG")
            expect(page.locator("#generators button")).to_have_text([MARKUP])
            assert page.locator("img").count() == 0
            assert not errors
        feed.done.set()
        expect(banner).to_contain_text("The watcher does not answer")
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requests)


def test_metrics_health_and_state_follow_the_stream(monkeypatch):
    monkeypatch.setattr(silence, "_SILENT_AFTER", rig.PATIENCE)
    with (
        Device(config(MARKUP)) as device,
        Watch(device.address, known=rig.machines(MARKUP)) as watch,
        dashboard(watch) as port,
    ):
        device.send(*samples(10), *samples(11, 30), *samples(30, 32, status=0x4000))
        watch.reach(31)
        assert fetch(port, "/healthz") == (200, '{"status": "ok", "problems": []}')
        found = metrics(port)
        assert found["rotorwatch_samples_total", MARKUP] == 31
        assert found["rotorwatch_alarm", MARKUP] == 1
        assert found["rotorwatch_speed_per_unit", MARKUP] == pytest.approx(1, abs=1e-3)
        faults = {key[1:]: n for key, n in found.items() if "faults" in key[0] and n}
        assert [set(labels) for labels in faults] == [{"missing", device.address}]
        state = json.loads(fetch(port, "/api/state")[1])
        assert [state["generators"][0][key] for key in ("name", "state")] == [MARKUP, "alarm"]

        monkeypatch.undo()
        until(lambda: metrics(port)["rotorwatch_stale", MARKUP])
        assert ("rotorwatch_speed_per_unit", MARKUP) not in metrics(port)
        assert metrics(port)["rotorwatch_latency_seconds_count",] == 31
        assert fetch(port, "/healthz")[0] == 503


def test_it_is_read_only_and_answers_only_to_local_names():
    with Device() as device, Watch(device.address) as watch, dashboard(watch) as port:
        assert fetch(port, "/api/state", "POST")[0] == 405
        assert fetch(port, "/api/history?generator=nobody")[0] == 404
        assert json.loads(fetch(port, "/api/history?generator=G")[1])["omega"] == []
        assert fetch(port, "/", Host=f"localhost:{port}")[0] == 200
        assert fetch(port, "/", Host="elsewhere.invalid")[0] == 400


def test_browsers_that_stall_or_vanish_hold_up_neither_estimates_nor_other_browsers():
    with Device() as device, Watch(device.address) as watch, dashboard(watch) as port:
        deaf, halting, gone = (socket.create_connection(("127.0.0.1", port)) for _ in range(3))
        with deaf, halting:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            for browser in (deaf, gone):
                browser.sendall(b"GET /dashboard.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 600)
            halting.sendall(b"GET / HT")
            gone.close()
            device.send(*samples(200))
            watch.reach(200)
            assert metrics(port)["rotorwatch_samples_total", "G"] == 200


NAMES = [f"WEST_MEADOW_{number:04}" for number in range(240)]  # the last is in no stream
FIRST, FORGED, LAST = NAMES[0], NAMES[1], NAMES[238]


@pytest.fixture(scope="module")
def room():
    """A large fleet that has had an alarm, an outage and more, and is now in an alarm.

    Two generators have a stream of their own, on which over two minutes pass.
    """
    with (
        pytest.MonkeyPatch.context() as patch,
        Device(config(*NAMES[:2])) as near,
        Device(config(*NAMES[2:239])) as far,
    ):
        patch.setattr(silence, "_SILENT_AFTER", 1e6)
        patch.setattr(silence, "_MOST_LAG", 1e6)
        with Watch(near.address, far.address, known=rig.machines(*NAMES)) as watch:
            fleet = watch.watcher.fleet

            def play(steps, gain=1.0):
                near.send(
                    b"".join(wire.data(rig.block(n) + rig.block(n, 0, gain), n) for n in steps)
                )
                until(lambda: fleet.time[0] == wire.SECOND * 10**6 + 20_000 * steps[-1])
                until(lambda: not any(outlet._queued for outlet in watch.outputs.outlets))
                watch.status.logbook.take([])

            far.send(*(wire.data(rig.block(step) * 237, step) for step in range(30)))
            play(range(600))
            play(range(600, 700), gain=0.0)
            for first in range(700, 7000, 450):
                play(range(first, first + 450))
            patch.setattr(silence, "_SILENT_AFTER", 0)
            until(lambda: len(watch.alarms("silence")) == 239)
            patch.setattr(silence, "_SILENT_AFTER", 1e6)
            far.send(*(wire.data(rig.block(step) * 237, step) for step in range(180, 190)))
            play(range(7000, 7100))
            until(lambda: len(watch.alarms("silence")) == 2 * 239)
            with dashboard(watch) as port:
                watch.url, watch.play = f"http://127.0.0.1:{port}/", play
                yield watch


def test_a_large_fleet_fits_a_small_screen_and_its_absent_generator_is_named(room, page):
    page.goto(room.url)
    expect(page.locator("#banner")).to_have_text(
        f"The data of 239 of 240 generators is trusted · In no stream: {NAMES[-1]}"
    )
    expect(page.locator("#log tr", has_text="Silence")).to_contain_text(["more", "WEST"])
    expect(page.locator("#fit")).to_contain_text("Model fit")
    log, key, plots = (page.locator(s).first.bounding_box() for s in ("#log tr", ".key", "#plots"))
    assert log["y"] + log["height"] < 650
    last = page.locator("canvas:visible").last.bounding_box()
    assert last["y"] + last["height"] <= plots["y"] + plots["height"] + 1 <= key["y"] + 1
    assert page.locator("#fleet .scroll").evaluate("e => e.scrollWidth <= e.clientWidth")


def test_an_alarm_of_two_minutes_ago_opens_with_the_time_before_and_after_it(room, page):
    page.goto(room.url)
    with page.expect_response("**/api/event*") as answer:
        page.locator("#log tr", has_text="zero-filled").last.click()
    past = answer.value.json()
    assert [past["seconds"][0], past["seconds"][-1]] == pytest.approx([-10, 15], abs=0.1)
    assert [round(min(past["p"]), 1), round(past["p"][0], 1)] == [0, 1.6]
    expect(page.locator("#chosen")).to_have_text(FORGED)
    expect(page.locator("#verdict")).to_contain_text("from 2023-11-14 22:13:32.00")
    assert page.get_by_label("Terminal voltage").evaluate(COUNT_COLOURS)["red"] > 50
    page.locator("#log tr[data-state=stale]", has_text="more").click()
    page.get_by_label("Generator of this event").select_option(LAST)
    expect(page.locator("#chosen")).to_have_text(LAST)
    page.get_by_role("button", name="Back to live").click()
    expect(page.locator("#verdict")).to_have_text("OK")


def test_the_address_picks_a_generator_and_an_unknown_one_is_not_replaced(room, page):
    for name, words in ((LAST, "OK"), ("G999", "No generator has"), (NAMES[-1], "Not watched")):
        page.goto(f"{room.url}#generator={name}")
        expect(page.locator("#chosen")).to_have_text(name)
        expect(page.locator("#verdict")).to_contain_text(words)
    expect(page.locator("#plots")).to_be_hidden()


def test_a_new_alarm_says_since_when_and_disturbs_neither_pause_nor_focus_nor_scroll(room, page):
    events = room.watcher.events
    for number in range(12):
        events.end(events.start("alarm", "clock", 5, 10**15 + number * 10**7, "a jump"), None)
    page.goto(f"{room.url}#generator={FORGED}")
    expect(page.locator("#log tr", has_text="a jump")).to_have_count(12)
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#verdict")).to_contain_text("Paused at 22:15:41")
    page.locator("#alarms .scroll").evaluate("e => e.scrollTo(0, 100)")
    (focused := page.get_by_role("button", name=FIRST)).focus()

    room.play(range(7100, 7150), gain=0.0)
    expect(page.locator("#banner")).to_contain_text(f"trusted: {FORGED}, since 22:15:42")
    expect(page.locator("#generators tr").first).to_contain_text("Alarmsince 22:15:42")
    expect(focused).to_be_focused()
    assert page.get_by_label("Terminal voltage").evaluate(COUNT_COLOURS)["red"] == 0
    page.get_by_role("button", name="1 new above").click()
    expect(page.locator("#log tr").first).to_be_in_viewport()
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#verdict")).to_contain_text("zero-filled")
    room.play(range(7150, 7400))


def test_a_condition_is_shown_apart_from_the_alarms(room, page):
    events, now = room.watcher.events, int(room.watcher.fleet.time[0])
    condition = events.start("condition", "loss-of-field", 0, now, "the field is gone")
    oscillation = events.start("oscillation", "forced", None, now, "0.7 Hz")
    page.goto(room.url)
    expect(page.locator("#conditions")).to_contain_text(f"Loss of field: {FIRST}, since 22:15")
    expect(page.locator("#banner")).to_contain_text("generators is trusted")
    page.locator("#log tr[data-state=machine]", has_text="0.7 Hz").click()
    expect(page.locator("#verdict")).to_contain_text("Oscillation from")
    page.locator("#log tr[data-state=machine]", has_text="field is gone").click()
    expect(page.locator("#chosen")).to_have_text(FIRST)
    expect(page.locator("#plots")).to_be_visible()
    events.end(condition, now), events.end(oscillation, now)
    expect(page.locator("#conditions")).to_be_hidden()


@pytest.mark.parametrize(("forged", "highest"), [(300, 250), (1e9, "▲ off scale: 1.00e+9")])
def test_a_forged_value_is_on_the_scale_or_else_is_written_at_its_edge(room, page, forged, highest):
    page.goto(room.url)
    written = page.evaluate(
        """async (forged) => {
          const { drawPlot } = await import("./plot.js");
          const canvas = document.body.appendChild(document.createElement("canvas")), texts = [];
          canvas.style = "flex: none; height: 150px";
          canvas.getContext("2d").fillText = (text) => texts.push(text);
          const time = { seconds: [-0.2, -0.1, 0], window: [-30, 0], zero: "now", marks: [] };
          const codes = { alarm: [0, 1, 1], mode: [], disturbance: [], leastRange: 5 };
          const curves = { estimate: [163, 163, 163], measured: [163, forged, forged] };
          drawPlot(canvas, { ...time, ...codes, ...curves });
          return texts;
        }""",
        forged,
    )
    ticks = [float(text) for text in written if text.isdigit()]
    assert highest in written if forged > 1e3 else max(ticks) >= highest
