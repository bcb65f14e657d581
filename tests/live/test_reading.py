"""What a stream's reading of channels does as time goes on, and what it tells of it."""

import json

import pytest

from rotorwatch import InputError, Machines
from rotorwatch.io.c37118.frames import Splitter
from rotorwatch.io.c37118.stream import Stream, Timed
from rotorwatch.live.conversion import Conversion
from rotorwatch.live.dashboard.metrics import metrics_text
from rotorwatch.live.stations import match_stations
from tests.channels import plant
from tests.channels.plant import A, V
from tests.io.c37118 import wire
from tests.live import rig
from tests.support import reference_machines

TWO_CURRENTS = {"I1 X": A, "I1 Y": A / 2}


class Follower:
    """Gives a conversion one frame at a time."""

    def __init__(self):
        self.conversion, self.remarks, self.restarts, self._step = None, [], 0, 0

    def configure(self, *currents):
        self._names, stream = currents, Stream()
        station = plant.configuration({"V1": V}, dict.fromkeys(currents))
        stream.configure(*Splitter().feed(wire.config([station])))
        matched = match_stations("pdc", stream.layout, plant.machine()).matched
        old, self.conversion = (
            self.conversion,
            Conversion(stream.layout, matched, self.remarks.append),
        )
        if old:
            self.conversion.inherit(old)

    def send(self, count, *currents, voltage=V):
        """Return the last frame's u, p and q."""
        body = plant.block({"V1": voltage}, dict(zip(self._names, currents, strict=True)))
        (frame,) = Splitter().feed(wire.data(body, 0))
        for self._step in range(self._step + 1, self._step + 1 + count):  # noqa: B020
            samples = self.conversion(
                [Timed(20_000 * self._step, 0, frame, self.conversion.layout)]
            )
            self.restarts += samples.restart.sum()
        return [samples.channels[name][0, 0] if samples.present.all() else None for name in "upq"]


def current(p, q=0.2):
    return plant.terminals(p=p, q=q)[1]


RIGHT = pytest.approx([1.02, 0.8, 0.2], abs=1e-5)


@pytest.mark.parametrize(
    ("start", "sign", "restarts"), [(-0.03, 1, 0), (-0.03, -1, 1), (-0.2, 1, 1), (-0.2, -1, 1)]
)
def test_a_unit_that_imports_when_the_watch_starts_is_right_at_full_load(start, sign, restarts):
    stream = Follower()
    stream.configure("I1")
    for p in (start, 0, 0.8):
        found = stream.send(90, sign * current(p))
    assert found == RIGHT
    assert stream.restarts == restarts
    assert any("would be motoring" in text for text in stream.remarks) == bool(restarts)


def test_forged_values_after_the_start_change_no_unit_and_no_sign():
    stream = Follower()
    stream.configure("I1")
    stream.send(40, A)
    assert stream.send(300, -A, voltage=1.6 * V) == pytest.approx([1.632, -1.28, -0.32], abs=1e-5)
    assert stream.send(1, A) == RIGHT
    assert not stream.restarts


def test_a_wrong_first_sample_is_outvoted():
    stream = Follower()
    stream.configure("I1")
    stream.send(1, -A, voltage=1.7 * V)
    assert stream.send(29, A) == RIGHT
    assert stream.restarts == 1


def test_a_new_configuration_is_looked_at_again():
    stream = Follower()
    for sign, restarts in ((1, 0), (1, 0), (-1, 1)):
        stream.configure("I1")
        assert stream.send(1, sign * A) == stream.send(40, sign * A) == RIGHT
        assert stream.restarts == restarts


def test_of_two_idle_currents_the_one_that_takes_load_is_the_generators():
    stream = Follower()
    stream.configure("I1 X", "I1 Y")
    stream.send(60, 0, 0)
    assert stream.send(200, A / 20, A) == RIGHT
    assert "Took 'I1 Y magnitude'" in stream.conversion.readings[0][-1]


def test_advice_that_several_generators_share_works_for_each():
    stream = Stream()
    stations = [plant.configuration({"V1": V}, {"I1": A}, name=name) for name in "AB"]
    body = plant.block({"V1": V}, {"I1": -A}) + plant.block({"V1": V}, {"I1": -A / 2})
    first, frame = Splitter().feed(wire.config(stations) + wire.data(body, 0))
    stream.configure(first)

    def read(**changes):
        known = Machines(plant.machine(name=name, **changes)[name] for name in "AB")
        remarks, matched = [], match_stations("pdc", stream.layout, known).matched
        samples = Conversion(stream.layout, matched, remarks.append)(
            [Timed(0, 0, frame, stream.layout)]
        )
        return samples.channels["p"][0], remarks

    _, (remark,) = read()
    entry = remark.partition("`channels`: ")[2].removesuffix("(Likewise 'B'.)")
    power, _ = read(channels=plant.pasted(f"[generator.channels]\n{entry}"))
    assert power == pytest.approx([-0.8, -0.4])


def test_a_refusal_lasts_only_as_long_as_its_cause():
    stream = Follower()
    stream.configure("I1 X", "I1 Y")
    assert stream.send(30, A, A / 2) == [None] * 3
    assert "several columns could be its current" in stream.conversion.refusals[0]
    assert stream.send(200, A, A / 50) == RIGHT
    assert not stream.conversion.refusals


def test_refused_and_absent_generators_have_metrics_and_a_refused_one_is_a_problem():
    stations = {"Sound": {"I1": A, "I1 UAT": A / 9}, "Two": TWO_CURRENTS, "None": {}}
    described = [plant.configuration({"V1": V}, c, name=name) for name, c in stations.items()]
    body = b"".join(plant.block({"V1": V}, currents) for currents in stations.values())
    known = Machines(plant.machine(name=name)[name] for name in (*stations, "Absent"))
    with (
        rig.Device(wire.config(described)) as device,
        rig.Watch(device.address, known=known) as watch,
    ):
        device.send(*(wire.data(body, step) for step in range(40)))
        rig.until(lambda: watch.states()["Two"] == "unwatched")
        problems, metrics = watch.status.problems(), metrics_text(watch.status).decode()
        assert "Took 'I1 magnitude'" in watch.status.reading(0)[0]
    assert set(watch.rows["generator"]) == {0}
    assert watch.has_said("passed over 'I1 UAT magnitude'") and watch.has_said('# i = "Two:I1 X')
    for name, unwatched, refused in (
        ("Sound", 0, 0),
        ("Two", 1, 1),
        ("None", 1, 1),
        ("Absent", 1, 0),
    ):
        assert f'rotorwatch_unwatched{{generator="{name}"}} {unwatched}.0' in metrics
        assert f'rotorwatch_refused{{generator="{name}"}} {refused}.0' in metrics
        assert any(f"'{name}'" in problem for problem in problems) == bool(refused)


def test_generator_may_be_repeated_and_the_summary_names_those_in_no_stream(cli):
    recording = rig.attacked_recording().query("generator != 'G3'")
    with rig.replaying(recording, reference_machines("wscc9")) as port:
        chosen = ("--generator", "G2", "--generator", "G3")
        address = f"tcp://127.0.0.1:{port}"
        result = cli("watch", address, "--machines", "wscc9", *chosen, "--duration", 1.5, "--json")
    summary = json.loads(result.out.splitlines()[-1])
    assert [g["name"] for g in summary["generators"]] == ["G2"]
    assert [(g["name"], g["refused"]) for g in summary["unwatched"]] == [("G3", False)]


def test_a_watch_that_must_refuse_its_only_generator_ends_with_the_table():
    first, data = plant.frames({"V1": V}, TWO_CURRENTS)
    with (
        pytest.raises(InputError, match="take the # off one choice"),
        rig.Device(first) as device,
        rig.Watch(device.address, known=plant.machine()) as watch,
    ):
        device.send(*data)
        watch.reach(1)
