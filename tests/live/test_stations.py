"""Other makers' PMUs: any number format, any names, any order."""

import cmath
import math
import struct

import numpy as np
import pytest

from rotorwatch._base.errors import InputError
from rotorwatch.channels.first_samples import FIRST_SAMPLES
from rotorwatch.io.c37118.frames import Splitter
from rotorwatch.io.c37118.stream import Stream, Timed
from rotorwatch.live.conversion import Conversion
from rotorwatch.live.stations import match_stations
from rotorwatch.models.parameters import Channel
from tests.io.c37118 import wire
from tests.live import rig

VOLTAGE, CURRENT = rig.phasors(0)
V, A = VOLTAGE * rig.VOLTS, CURRENT * rig.AMPERES
POWER = VOLTAGE * CURRENT.conjugate()
TRUE = {"u": abs(VOLTAGE), "phi": cmath.phase(VOLTAGE), "p": POWER.real, "q": POWER.imag}
LAG = cmath.rect(1, -math.tau / 3)
STEP = 0.5  # volts or amperes in a count


def station(phasors, name="G", formats=15, analogs=None, hertz=60):
    """Return a station's configuration and data. A name that starts with I or C is a current."""
    analogs, body = analogs or {}, b"\0\0"
    for value in phasors.values():
        parts = cmath.polar(value) if formats & wire.POLAR else (value.real, value.imag)
        if formats & wire.FLOAT_PHASORS:
            body += struct.pack(">ff", *parts)
        elif formats & wire.POLAR:
            body += struct.pack(">Hh", round(parts[0] / STEP), round(parts[1] * 1e4))
        else:
            body += struct.pack(">hh", *(round(part / STEP) for part in parts))
    is_float = formats & wire.FLOAT_FREQUENCY
    body += struct.pack(">ff", hertz - 0.02, 0) if is_float else struct.pack(">hh", -20, 0)
    for value in analogs.values():
        body += struct.pack(">f" if formats & wire.FLOAT_ANALOGS else ">h", value)
    described = [(text, text.startswith(("I", "C")), round(STEP * 1e5)) for text in phasors]
    return wire.station(name, formats, described, analogs, hertz=hertz), body


def read(*stations, known=None, **channels):
    """Return each channel's value for each generator, and the remarks."""
    channels = {
        quantity: Channel(**{"column": entry} if isinstance(entry, str) else entry)
        for quantity, entry in channels.items()
    }
    described, bodies = zip(*stations, strict=True)
    configuration, data = Splitter().feed(wire.config(described) + wire.data(b"".join(bodies), 0))
    stream = Stream()
    stream.configure(configuration)
    matches = match_stations("pdc", stream.layout, known or rig.machines(channels=channels))
    if matches.problems:
        raise InputError(matches.problems[0])
    conversion = Conversion(stream.layout, matches.matched, matches.remarks.append)
    for step in range(FIRST_SAMPLES):
        found = conversion([Timed(20_000 * step, 0, data, stream.layout)]).channels
    if conversion.refusals:
        raise InputError(conversion.refusals[0])
    return {name: values[0] for name, values in found.items()}, " ".join(matches.remarks)


def assert_true(found):
    np.testing.assert_allclose([found[name][0] for name in TRUE], list(TRUE.values()), atol=3e-4)


def three(names, value, lag=LAG):
    return {name: value * lag**phase for phase, name in enumerate(names.split(","))}


@pytest.mark.parametrize("formats", range(16))
def test_every_number_format(formats):
    found, _ = read(station({"V1": V, "I1": A}, formats=formats))
    assert_true(found)
    assert found["frequency"] == pytest.approx(59.98)


@pytest.mark.parametrize(
    "phasors",
    [
        {"I1": A, "V1": V},
        {"VOLTAGE": V, "CURRENT": A},
        {"PHASOR 1": V, "CH 2": A},
        {"": V, "I": A},
        {"VA": V, "IA": A},
        {"VB": V * LAG, "IB": A * LAG},
        {"V0": 3j, "V2": 5j, "V1": V, "I2": 2j, "I1": A, "I0": 1j},
        {"V-": 5j, "V+": V, "I-": 2j, "I+": A},
        three("VA,VB,VC", V) | three("IA,IB,IC", A),
        dict(reversed((three("VA,VB,VC", V) | three("IA,IB,IC", A)).items())),
        three("VALPM,VBLPM,VCLPM", 1.02 * V) | {"V1LPM": V, "I1WPM": A, "IAWPM": 0.8 * A},
        three("V L1,V L2,V L3", V) | three("I L1,I L2,I L3", A),
        three("VAB,VBC,VCA", V * (1 - LAG)) | three("IA,IB,IC", A),
        {"VAB": V * (1 - LAG), "I1": A},
    ],
    ids=",".join,
)
def test_phasors_by_any_name_and_in_any_order(phasors):
    assert_true(read(station(phasors))[0])


def test_unbalance_is_left_out_of_the_positive_sequence():
    voltages = three("VA,VB,VC", V)
    for name, negative in three("VA,VB,VC", 900j, 1 / LAG).items():
        voltages[name] += negative + 400
    assert_true(read(station(voltages | {"I1": A}))[0])


@pytest.mark.parametrize(
    ("phasors", "remark"),
    [
        ({"V1": V, "I1": -A}, "sign was reversed"),
        ({"V1": V * math.sqrt(3), "I1": A}, "line to line"),
        (three("VA,VB,VC", V, 1 / LAG) | three("IA,IB,IC", A, 1 / LAG), "A, C, B"),
    ],
)
def test_what_a_configuration_does_not_state_is_inferred_and_said(phasors, remark):
    found, remarks = read(station(phasors))
    assert_true(found)
    assert remark in remarks


def test_a_scale_fixes_the_sign_of_a_pump():
    found, _ = read(station({"V1": V, "I1": -A}), i={"column": "I1", "scale": 1})
    assert found["p"] == pytest.approx(-POWER.real)


def test_secondary_values_get_a_remark_and_a_scale_mends_them():
    secondary = station({"V1": V / 150, "I1": A / 1200})
    assert "primary values" in read(secondary)[1]
    u, i = {"column": "V1", "unit": "V", "scale": 150}, {"column": "I1", "unit": "A", "scale": 1200}
    assert_true(read(secondary, u=u, i=i)[0])


def test_analogs_are_used_where_they_state_a_unit_or_the_machine_file_does():
    stated = {"P MW": 100 * POWER.real, "Q Mvar": 100 * POWER.imag, "EFD": 310.0}
    found, _ = read(station({"V1": V}, analogs=stated))
    assert_true(found)
    assert "ef" not in found
    found, _ = read(station({"V1": V}, analogs=stated), ef={"column": "EFD", "scale": 0.005})
    assert found["ef"] == pytest.approx(1.55)


def test_two_currents_are_not_guessed_between():
    feeders = station({"V1": V, "I1 LINE": A / 2, "I1 UNIT": A})
    with pytest.raises(InputError, match=r"(?s)I1 LINE.*I1 UNIT"):
        read(feeders)
    assert_true(read(feeders, i="I1 UNIT")[0])


def test_a_channel_that_the_stream_lacks_gets_a_remark():
    assert "name nothing" in read(station({"V1": V, "I1": A}), i="I1 UNTI")[1]


def test_voltage_and_current_from_different_stations():
    bus, unit = station({"V1": V}, "Bus"), station({"I1": A}, "Bay 3")
    assert_true(read(bus, unit, u="Bus:V1", i="Bay 3:I1")[0])


def test_stations_match_by_name_in_any_case_or_as_the_machine_file_says():
    stations = station({"V1": V, "I1": 0.5 * A}, "Line"), station({"V1": V, "I1": A}, "UNIT_1")
    assert_true(read(*stations, known=rig.machines("Unit 1"))[0])
    assert_true(read(*stations, known=rig.machines("Line", station="UNIT_1"))[0])


@pytest.mark.parametrize(
    ("options", "known", "words"),
    [
        ({"name": "Blue"}, rig.machines(), 'Add station = "Blue"'),
        ({}, rig.machines(kv=None), "needs the key 'kv'"),
        ({"hertz": 50}, rig.machines(), "50 Hz system"),
        ({"phasors": {"V1": V}}, rig.machines(), "no current and no power"),
        ({"phasors": {}}, rig.machines(), "voltage"),
    ],
)
def test_a_stream_that_cannot_be_used_says_why(options, known, words):
    with pytest.raises(InputError, match=words):
        read(station(**{"phasors": {"V1": V, "I1": A}} | options), known=known)
