import math
import tomllib

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.io.tables import delimited
from tests.io.event import CHANNELS, MVA, assert_is_event, event, machines, physical
from tests.io.layouts import LAYOUTS

G = physical()
POLAR = {"Time": G.time, "Vmag": np.abs(G.v), "Vang": G.v_deg, "Imag": np.abs(G.i), "Iang": G.i_deg}
POWERS = {"Time": G.time, "V": G.u, "Angle [deg]": G.v_deg, "P": G.mw, "Q": G.mvar}


def read(columns, *names, **changes):
    return rw.read_recording(pd.DataFrame(columns), machines(*names or ["G1"], **changes))


def said(recording):
    return " ".join(text for _, text in recording.attrs["remarks"])


def refusal(columns, *names, **changes):
    with pytest.raises(rw.InputError) as caught:
        read(columns, *names, **changes)
    return str(caught.value)


def pasted(message, *edit):
    """The `channels` table that ends a message, with one replacement made in it."""
    table = message[message.index("[generator.channels]") :]
    return tomllib.loads(table.replace(*edit, 1) if edit else table)["generator"]["channels"]


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (1, "V line to neutral"),
        (1e-3, "kV line to neutral"),
        (math.sqrt(3), "V line to line"),
        (math.sqrt(3) / 1e3, "kV line to line"),
        (math.sqrt(3) / 20e3, "per unit"),
    ],
)
def test_the_unit_of_a_voltage_is_told_from_its_size_and_said(factor, words):
    recording = read(POLAR | {"Vmag": np.abs(G.v) * factor})
    assert_is_event(recording, "G1")
    assert f"The voltage is in {words}" in said(recording)


@pytest.mark.parametrize("factor", [1 / MVA, 1, 1e3, 1e6])
def test_the_unit_of_power_is_told_from_its_size(factor):
    assert_is_event(read(POWERS | {"P": G.mw * factor, "Q": G.mvar * factor}), "G1")


def test_radians_are_told_from_degrees():
    recording = read(POLAR | {"Vang": np.angle(G.v), "Iang": np.angle(G.i)})
    assert_is_event(recording, "G1")
    assert "in radians" in said(recording)


def test_an_angle_that_could_be_either_is_not_guessed():
    columns = {"Time": G.time, "V": G.u, "Angle": G.v_deg * 0 + 2.5, "P": G.mw, "Q": G.mvar}
    message = refusal(columns)
    assert "could be in degrees or in radians" in message
    assert "'UNIT' is no unit" in refusal(columns, channels=pasted(message))
    assert read(columns, channels=pasted(message, "UNIT", "deg"))["phi"][0] == pytest.approx(
        math.radians(2.5)
    )


def test_a_current_counted_toward_the_generator_is_reversed_unless_the_machine_file_says():
    toward = POLAR | {"Iang": G.i_deg - 180}
    assert_is_event(read(toward), "G1")
    assert "sign was reversed" in said(read(toward))
    pumping = read(toward, channels={"i": {"column": "Imag", "scale": 1}})
    np.testing.assert_allclose(pumping["p"], -event("G1")["p"])


def test_a_condenser_has_no_power_to_tell_the_sign_by():
    message = refusal(POLAR | {"Imag": 0 * G.u + 8000, "Iang": G.v_deg - 90})
    assert "either delivers or absorbs" in message
    assert pasted(message, '"SCALE"', "1") == {"i": {"column": "Imag", "scale": 1}}


def test_two_columns_for_one_quantity_stop_with_a_table_that_works_once_edited():
    columns = {"Time": G.time, 'Upper "A" voltage': G.u, "Bus voltage": G.u * 1.05}
    columns |= {"Angle [deg]": G.v_deg, "P": G.mw, "Q": G.mvar}
    message = refusal(columns)
    assert "several columns could be its voltage" in message
    assert refusal(columns, channels=pasted(message)) == message
    assert_is_event(read(columns, channels=pasted(message, "# ", "")), "G1")


def test_a_channels_table_wins_over_the_names():
    columns = event("G1").assign(p=99.0, kw=G.mw * 1e3, x=G.mvar / 2)
    stated = {"p": {"column": "kw", "unit": "kW"}, "q": {"column": "X", "unit": "Mvar", "scale": 2}}
    assert_is_event(read(columns, channels=stated), "G1")


@pytest.mark.parametrize(
    ("columns", "changes", "words"),
    [
        (POLAR, {"kv": None}, "needs the key 'kv'"),
        (POLAR, {"kv": 345}, "does not fit the generator's rated voltage"),
        (POLAR | {"Frequency": 50 + 0 * G.u}, {}, "about 50 Hz, but the machine data has"),
        (POWERS, {"channels": {"p": "Powr"}}, "has no column 'Powr'"),
        (POWERS, {"channels": {"p": {"column": "P", "unit": "kV"}}}, "no unit of active power"),
        ({**POLAR, "P [MW]": G.mw, "Q [Mvar]": G.mvar}, {"mva": 90}, "times the rating of 90 MVA"),
        (event("G1").assign(p=G.mw, q=G.mvar), {}, "must be in per unit and radians"),
        (event("G1").assign(phi=G.v_deg), {}, "moves as degrees do"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_values_that_contradict_the_machine_data_are_refused(columns, changes, words):
    assert words in refusal(columns, **changes)


def test_forged_values_of_a_native_recording_pass_untouched():
    forged = event("G1")
    forged.loc[5:, CHANNELS] *= [0, 40, -1e6, np.inf]
    recording = read(forged)
    np.testing.assert_array_equal(recording[CHANNELS], forged[CHANNELS])
    assert not said(recording)


def test_line_voltages_and_the_order_a_c_b():
    turns = np.exp(2j * np.pi * np.arange(3) / 3)  # B leads A
    columns = {"Time": G.time, "P": G.mw, "Q": G.mvar}
    for name, (one, other) in {"Vab": (0, 1), "Vbc": (1, 2), "Vca": (2, 0)}.items():
        line = G.v * (turns[one] - turns[other])
        columns |= {f"{name} mag": np.abs(line), f"{name} ang [rad]": np.angle(line)}
    recording = read(columns)
    assert_is_event(recording, "G1")
    assert "order A, C, B" in said(recording)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Status", 0, 1),
        ("Status", "Good", "Bad"),
        ("STAT", "0x0800", "0x2000"),
        ("STAT", "0000", "C000"),
        ("Status", 2048, 32768),
        ("Quality", 192, 0),
        ("Valid", "TRUE", "FALSE"),
        ("invalid", 0, 1),
    ],
)
@pytest.mark.parametrize("table", [POLAR, event("G1")], ids=["converted", "native"])
def test_rows_that_the_device_marks_bad_lose_their_values(table, name, good, bad):
    marked = np.isin(np.arange(len(G.time)), [0, 20, 21])
    recording = read(pd.DataFrame(table).assign(**{name: np.where(marked, bad, good)}))
    np.testing.assert_array_equal(recording["invalid"], marked)
    assert recording.loc[marked, CHANNELS].isna().all(axis=None)
    np.testing.assert_allclose(recording["p"][~marked], event("G1")["p"][~marked])


def test_a_dropout_written_as_zero_hertz_is_a_lost_value():
    frame = pd.DataFrame(POLAR).assign(Frequency=60.001)
    frame.iloc[9, 1:] = [np.nan] * 4 + [0]
    assert read(frame).loc[9, [*CHANNELS, "frequency"]].isna().all()


@pytest.mark.parametrize(
    ("name", "values", "channel", "expected"),
    [
        ("Frequency deviation (mHz)", 12.0, "frequency", 60.012),
        ("Speed (rpm)", 1801.8, "omega", 1.001),
        ("Speed (rad/s)", 377.368, "omega", 1.001),
        ("Speed deviation (pu)", 0.001, "omega", 1.001),
        ("Speed deviation (rad/s)", 0.377, "omega", 1.001),
        ("Mechanical power (MW)", 720.0, "tm", 0.8),
    ],
)
def test_optional_channels_come_in_their_own_units(name, values, channel, expected):
    assert read(POLAR | {name: values})[channel][0] == pytest.approx(expected, abs=1e-6)


def test_a_rotor_angle_against_another_machine_is_left_out():
    assert "delta" in read(POLAR | {"Rotor angle [deg]": G.v_deg + 45})
    recording = read(POLAR | {"Rotor angle [deg]": G.v_deg - 60})
    assert "delta" not in recording
    assert "'Rotor angle [deg]' was left out" in said(recording)


def test_names_that_overlap_keep_their_own_columns():
    g3 = physical("G3")
    columns = {"Time": G.time}
    for name, g in (("U1", G), ("U11", g3)):
        columns |= {f"{name}_V": g.u, f"{name}_Angle_deg": g.v_deg}
        columns |= {f"{name}_MW": g.mw, f"{name}_Mvar": g.mvar}
    known = {
        n: m.model_copy(update={"name": n})
        for n, m in zip(("U1", "U11"), machines().values(), strict=True)
    }
    recording = rw.read_recording(pd.DataFrame(columns), known)
    assert_is_event(
        recording.assign(generator=recording["generator"].map({"U1": "G1", "U11": "G3"}))
    )


def test_columns_that_name_no_machine_ask_for_an_alias():
    columns = {f"Alpha {name}" if name != "Time" else name: v for name, v in POLAR.items()}
    assert "--alias 'Alpha=NAME'" in refusal(columns, "G1", "G3")
    assert "Took the columns of 'Alpha'" in said(read(columns))


def test_one_dead_generator_does_not_stop_the_other():
    columns = {f"{g} {name}": v * (g == "G1") for g in ("G1", "G3") for name, v in POLAR.items()}
    recording = read(
        {"Time": G.time} | {k: v for k, v in columns.items() if "Time" not in k}, "G1", "G3"
    )
    assert_is_event(recording[recording["generator"] == "G1"], "G1")
    assert ("G3", "The voltage is zero or lost in every row.") in recording.attrs["remarks"]


@pytest.mark.parametrize("layout", ["iso_new_england", "open_historian", "a_row_for_each_unit"])
def test_units_that_were_settled_hold_from_chunk_to_chunk(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2048)
    assert_is_event(rw.read_recording(LAYOUTS[layout][0](tmp_path), machines()))
