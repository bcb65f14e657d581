"""The slips of a first day: each is named, and none passes in silence."""

import json

import numpy as np
import pytest

import rotorwatch as rw
from tests.io.event import KV, MVA, event, machines, physical, write_columns
from tests.support import machine_path


@pytest.fixture
def export(tmp_path):
    own = physical()
    columns = {
        "Zeit": own.time,
        "U1 Spannung [V]": abs(own.v),
        "U1 Winkel [°]": own.v_deg,
        "I1 Strom [A]": abs(own.i),
        "I1 Winkel [°]": own.i_deg,
    }
    return write_columns(tmp_path / "export.csv", columns)


@pytest.mark.parametrize(
    ("changes", "doubts"),
    [
        ({}, []),
        ({"mva": 10 * MVA}, ["Check mva = 9000 in the machine data."]),
        ({"mva": MVA / 2}, ["Check mva = 450 in the machine data."]),
        ({"kv": 0.85 * KV}, ["Check kv = 17 in the machine data."]),
        ({"frequency": 50.0}, ["Check it."]),
    ],
)
def test_a_wrong_nameplate_is_questioned(changes, doubts, export):
    remarks = rw.read_recording(export, machines("G1", **changes)).attrs["remarks"]
    assert [text[text.index("Check") :] for _, text in remarks if "Check" in text] == doubts


def test_inspect_keeps_one_generators_voltage_and_current_together(cli, export):
    survey = json.loads(cli("inspect", export, "--json").out)
    assert (len(survey["generators"]), survey["doubts"]) == (1, [])


def test_the_rating_that_was_used_is_shown(cli, export, tmp_path):
    plant = tmp_path / "m.toml"
    assert (
        "900 MVA, 20 kV, 60 Hz"
        in cli("typical", "gas", "--mva", MVA, "--kv", KV, "--out", plant).err
    )
    assert "900 MVA, 20 kV, 60 Hz" in cli("estimate", export, "--machines", plant).err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("estimate {plant} --machines export.csv", "Are the two swapped?"),
        ("estimate export.csv --machines wscc", "Did you mean 'wscc9'?"),
        ("estimate export.csv --machines {plant} --alias G1=Unit", "first: --alias Unit=G1"),
        ("estimate export.csv --machines {plant} --generator G1 --report r.pdf", "in .html"),
        ("typical gas --mva 100 --kv 15750", "--kv 15.75"),
        ("typical gas --mva 100 --transformer 12", "--transformer 0.12"),
        ("score export.csv --truth export.csv", "what `estimate` wrote first"),
    ],
)
def test_a_slip_in_a_command_is_named(command, words, cli, export, monkeypatch):
    monkeypatch.chdir(export.parent)
    done = cli(*(word.format(plant=machine_path("kundur")) for word in command.split()))
    assert done.code == 2
    assert words in done.err
    assert list(export.parent.iterdir()) == [export]


def test_a_case_can_be_copied_with_no_other_output(cli, tmp_path):
    cli("simulate", "wscc9", "--duration", 0.1, "--machines-out", tmp_path / "own.toml")
    assert rw.load_case(tmp_path / "own.toml") == rw.load_case("wscc9")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda r, m: rw.read_recording(r, "plant.toml"), "read_machines"),
        (lambda r, m: rw.read_recording(r.to_numpy(), m), "not a ndarray"),
        (lambda r, m: rw.attack(r, "wscc9", "freeze", window=(1, 1.5)), "read_machines"),
        (lambda r, m: rw.attack("r.csv", m, "freeze", window=(1, 1.5)), "Read the file first"),
        (lambda r, m: rw.attack(r, m, "freeze", window="1:1.5"), "start, end"),
        (lambda r, m: rw.measure(r, rw.load_case("wscc9")), "case.machines"),
        (lambda r, m: rw.score(rw.estimate(r, m), r), "Give its `states`"),
        (lambda r, m: rw.estimate(r.assign(p=r["p"] * MVA), m), "'p' is about"),
        (lambda r, m: rw.estimate(r.assign(phi=np.degrees(r["phi"])), m), "as degrees do"),
    ],
)
def test_a_slip_in_python_is_named(call, words):
    with pytest.raises(rw.InputError, match=words):
        call(event(), machines())


def test_one_machine_and_one_channel_need_no_container():
    machine = machines("G1")["G1"]
    recording = rw.measure(rw.read_recording(event("G1"), machine), machine, channels="frequency")
    hit = rw.attack(recording, machine, "bias", strength=0.1, window=(1, 1.5))
    assert ("frequency" in hit, hit["tampered"].sum()) == (True, 30)


def test_the_clean_recording_may_be_a_file(export):
    known = machines("G1")
    by_file, by_table = (
        rw.estimate(event("G1"), known, "rckf", calibration=clean).states
        for clean in (export, rw.read_recording(export, known))
    )
    assert by_file.equals(by_table)
