"""Recordings that are easily misread, each with its right values."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.io.tables import delimited
from tests.channels import plant
from tests.channels.plant import AMPERES, LAG, TIME, VOLTS, A, V, lines, phases
from tests.io.c37118 import wire
from tests.io.comtrade.writer import Analog, three_phases, write_record

FAULTS = Path(__file__).parents[1] / "data" / "faults"


def read(columns, **changes):
    return rw.read_recording(pd.DataFrame(columns), plant.machine(**changes))


def refusal(columns, **changes):
    with pytest.raises(rw.InputError) as caught:
        read(columns, **changes)
    return str(caught.value)


def run(u=1.02, p=0.8, q=0.2, sign=1):
    """A table of volts and amperes from values for each sample."""
    u, p, q = np.broadcast_arrays(u, p, q)
    voltage, current = plant.terminals(u, 0.5, p, q)
    columns = {"Time": np.arange(len(u)) / 50}
    for name, unit, phasor in (("V1", "V", voltage), ("I1", "A", sign * current)):
        columns |= {f"{name} [{unit}]": abs(phasor), f"{name} [rad]": np.angle(phasor)}
    return columns


def levels(*stretches):
    return np.concatenate([np.full(count, level) for level, count in stretches])


@pytest.mark.parametrize("path", sorted(FAULTS.glob("*.c[sf][vg]")), ids=lambda path: path.stem)
def test_each_small_fault_is_read_right(path):
    recording = rw.read_recording(path, rw.read_machines(FAULTS / "machine.toml"))
    recording = recording[:50] if path.stem.startswith("forged") else recording
    assert recording["phi"][0] == pytest.approx(0.5, abs=0.01)
    for name in ("u", "p", "q"):
        np.testing.assert_allclose(recording[name].dropna(), plant.RIGHT[name], atol=0.01)
    assert recording["p"].isna().mean() < 0.2


@pytest.mark.parametrize(
    ("stretches", "remark"),
    [
        ([(1.02, 10), (1.63, 580)], "1.020 pu"),
        ([(1.63, 2), (1.02, 200)], ""),
        ([(1.02, 4), (0.58, 30)], ""),
        ([(0.58, 8), (0.2, 3), (0, 20)], ""),
        ([(0, 100), (1.02, 40), (1.63, 60), (1.02, 200)], ""),
    ],
)
@pytest.mark.parametrize("gain", [1, math.sqrt(3)], ids=["to neutral", "between lines"])
def test_the_first_sound_samples_give_the_unit_of_the_voltage(stretches, remark, gain):
    u = levels(*stretches)
    columns = run(np.maximum(u, 1e-3))
    columns["V1 [V]"] = u * VOLTS * gain
    stated = {"channels": {"u": {"column": "V1 [V]", "unit": "V_ln" if gain == 1 else "V_ll"}}}
    recording = read(columns, **stated if u[0] == 0.58 else {})
    np.testing.assert_allclose(recording["u"], u)
    assert remark in plant.said(recording)


def test_a_short_start_and_a_lasting_level_in_another_unit_are_not_guessed_between():
    columns = run(levels((1.02, 8), (1.63, 300)))
    message = refusal(columns)
    assert "could be in V_ln or V_ll" in message
    assert read(columns, channels=plant.pasted(message, "UNIT", "V_ln"))["u"][0] == pytest.approx(
        1.02
    )


def test_a_voltage_that_is_being_raised_does_not_set_the_unit():
    u = np.append(np.linspace(0.02, 1, 300), np.ones(100))
    columns = run(u, 0, 0)
    columns["V1 [V]"] *= math.sqrt(3)
    np.testing.assert_allclose(read(columns)["u"], u)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("start", [-0.03, -0.2], ids=["steam", "gas turbine"])
def test_a_unit_that_imports_at_first_is_read_right_throughout(start, sign):
    p = np.concatenate([np.full(700, start), np.linspace(start, 0.8, 500), np.full(60, 0.8)])
    np.testing.assert_allclose(read(run(p=p, sign=sign))["p"], p, atol=1e-9)


@pytest.mark.parametrize(
    "stretches",
    [[(0.3, 10), (-0.9, 200)], [(0.9, 100), (0, 100), (-0.9, 200)]],
    ids=["forged", "pumping"],
)
def test_a_sign_that_generation_has_backed_is_kept_and_motoring_is_said(stretches):
    recording = read(run(p=levels(*stretches)))
    np.testing.assert_allclose(recording["p"], levels(*stretches), atol=1e-9)
    assert "motors at high power" in plant.said(recording)


def test_the_advice_for_a_pump_works():
    columns = run(p=np.full(40, -0.8))
    entry = plant.said(read(columns)).partition("add under `channels`: ")[2]
    channels = plant.pasted(f"[generator.channels]\n{entry}")
    np.testing.assert_allclose(read(columns, channels=channels)["p"], -0.8)


def test_an_idle_generator_is_not_passed_over_for_a_loaded_line():
    assert read(plant.table({"V1": V, "GEN I1": A / 40, "LINE I1": A}))["p"][0] == pytest.approx(
        0.02
    )
    assert "several columns" in refusal(plant.table({"V1": V, "I1": A / 10, "LINE I1": A}))


def test_words_and_an_auxiliarys_status_beside_the_channels_do_no_harm():
    others = {"Voltage level": "13.8 kV", "UAT Status": "bad"}
    plant.assert_right(read(plant.table({"V1": V, "I1": A, "UAT I1": A / 9}, others)))


def test_a_tag_is_the_same_with_any_kind_of_space():
    rows = plant.table({"V1": V, "I1": A}).melt("Time", var_name="Tag", value_name="Value")
    rows.loc[:5, "Tag"] = "V1\xa0 Mag"
    plant.assert_right(read(rows))


def test_an_auxiliary_alone_is_no_generator():
    assert "named for the auxiliaries" in refusal(plant.table({"V1": V, "AUX I1": A / 3}))


def test_a_choice_keeps_the_entries_that_the_machine_file_has():
    columns = plant.table({"V1": V / 120, "I1 X": A / 2, "I1 Y": A})
    given = {"u": {"column": "V1 Mag", "unit": "V_ln", "scale": 120}}
    message = refusal(columns, channels=given)
    assert refusal(columns, channels=plant.pasted(message)) == message
    plant.assert_right(read(columns, channels=plant.pasted(message, '# i = "I1 Y', 'i = "I1 Y')))


@pytest.mark.parametrize(
    ("currents", "words"),
    [
        ({"IA": A, "IB": A, "IC": A}, "not three phases 120° apart"),
        ({"IA": A, "IB": A * LAG, "IC": 0 * A}, "not three phases 120° apart"),
        (phases("IA,IC,IB", A), "two of them are swapped"),
    ],
)
def test_phases_that_the_numbers_do_not_confirm_are_refused_and_one_may_be_named(currents, words):
    columns = plant.table(phases("VA,VB,VC", V) | currents)
    assert words in refusal(columns)
    plant.assert_right(read(columns, channels={"i": "IA Mag"}), tolerance=0.04)


def test_a_lone_letter_is_a_phase_only_if_the_power_factor_agrees():
    plant.assert_right(read(plant.table({"VB": V * LAG, "I1": A})))
    of_a_bus = plant.table({"VB": V, "I1": A})
    channels = plant.pasted(refusal(of_a_bus), "PHASE", "+")
    plant.assert_right(read(of_a_bus, channels=channels))


@pytest.mark.parametrize(("pairs", "phase"), [("ab,bc", {}), ("ca,cb", {"phase": "CA | CB"})])
def test_two_line_voltages_under_any_names(pairs, phase):
    columns = plant.table(lines("VT east,VT west", pairs, V) | {"I1": A})
    given = {"u": {"column": "VT east Mag | VT west Mag", **phase}}
    plant.assert_right(read(columns, channels=given))


def test_numbered_powers_may_be_phases_or_units():
    powers = {
        f"{q}{n} [{u}]": s / 3 for q, u, s in (("P", "MW", 80), ("Q", "Mvar", 20)) for n in "123"
    }
    plant.assert_right(read(plant.table(phases("U1,U2,U3", V), powers)))
    assert "several columns" in refusal(plant.table({"V1": V}, powers))


def test_the_power_of_one_phase_is_not_the_generators():
    columns = plant.table({"V1": V}, {"Pa (MW)": 80 / 3, "Qa (Mvar)": 20 / 3})
    assert "missing" in refusal(columns)


@pytest.mark.parametrize("names", [["U [kV]"], ["Uab [kV]", "Ubc [kV]", "Uca [kV]"]])
def test_without_an_angle_the_frequency_gives_it(names, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2048)
    time = np.arange(500) / 50
    frequency = 50.1 + 0.05 * np.cos(6 * time)
    frequency[200] = np.nan
    columns = {"Time": time, **dict.fromkeys(names, 14.076), "P [MW]": 80, "Q [Mvar]": 20}
    pd.DataFrame(columns | {"f [Hz]": frequency}).to_csv(tmp_path / "r.csv", index=False)
    recording = rw.read_recording(tmp_path / "r.csv", plant.machine())
    true = math.tau * (0.1 * time + 0.05 / 6 * np.sin(6 * time))
    assert np.flatnonzero(recording["phi"].isna()).tolist() == [200]
    assert np.nanmax(np.abs(np.exp(1j * recording["phi"].to_numpy()) - np.exp(1j * true))) < 1e-3
    np.testing.assert_allclose(recording[["u", "p", "q"]], [[1.02, 0.8, 0.2]] * 500)
    assert "integral of the frequency" in plant.said(recording)
    assert "the frequency can stand in" in refusal(columns)


@pytest.mark.parametrize(
    "state", ["Shutdown", "I/O Timeout", "SCAN OFF", "Bad_NotConnected", "[-11059] No Good Data"]
)
def test_a_historians_state_is_a_lost_value_in_any_row(state, tmp_path):
    columns = plant.table({"V1": V, "I1": A}).astype(object)
    lost = [0, 20, len(TIME) - 1]
    columns.iloc[lost, 1:] = state
    columns.to_csv(tmp_path / "r.csv", index=False)
    recording = rw.read_recording(tmp_path / "r.csv", plant.machine())
    assert np.flatnonzero(recording["u"].isna()).tolist() == lost


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("00 00", "20 00"),
        ("08 03", "C0 00"),
        ("0000h", "1000h"),
        ("16#0", "16#8000"),
        ("Good", "Shutdown"),
    ],
)
def test_a_status_word_in_other_spellings(good, bad):
    marked = np.arange(len(TIME)) == 7
    columns = plant.table({"V1": V, "I1": A}).assign(Status=np.where(marked, bad, good))
    np.testing.assert_array_equal(read(columns)["invalid"], marked)


@pytest.mark.parametrize("bit", ["DTVLD", "PMUERR", "SYNC", "SORT"])
def test_the_status_bits_of_a_concentrators_record(bit, tmp_path):
    channels = [
        Analog(f"G1:{name}", part, unit, value + 0 * TIME)
        for name, unit, phasor in (("V1", "V", V), ("I1", "A", A))
        for part, unit, value in (("Pm", unit, abs(phasor)), ("Pa", "Rads", np.angle(phasor)))
    ]
    marked = np.arange(len(TIME)) == 7
    digitals = {f"G1:{bit}": marked, "G1:TRGR": ~marked}
    path = write_record(tmp_path / "r.cfg", channels, [(50, 40)], frequency=50, digitals=digitals)
    np.testing.assert_array_equal(rw.read_recording(path, plant.machine())["invalid"], marked)


def waveforms(names, marks):
    time = np.arange(200) / 1000
    analogs = three_phases("V", "V", V, time, frequency=50)
    analogs += three_phases("I", "A", A, time, frequency=50)
    return [
        analog._replace(name=name, phase=mark)
        for analog, name, mark in zip(analogs, names.split(","), marks.split(",") * 2, strict=True)
    ]


@pytest.mark.parametrize(
    ("names", "marks", "units"),
    [
        ("VR,VY,VB,IR,IY,IB", "R,Y,B", "VA"),
        ("ch1,ch2,ch3,ch4,ch5,ch6", "U,V,W", "VA"),
        ("VAZ,VBZ,VCZ,IAW,IBW,ICW", ",,", "VA"),
        ("Uа,Uв,Uс,Iа,Iв,Iс", ",,", "ВА"),
        ("Ua,Ub,Uc,Ia,Ib,Ic", "А,В,С", "ВА"),
        (
            "Напряжение фазы А,Напряжение фазы В,Напряжение фазы С,"
            "Ток фазы А,Ток фазы В,Ток фазы С",
            ",,",
            "ВА",
        ),
    ],
)
def test_waveforms_by_other_letters_and_beside_other_channels(names, marks, units, tmp_path):
    analogs = [a._replace(unit=units[a.unit == "A"]) for a in waveforms(names, marks)]
    steady = np.ones(200)
    analogs += [Analog("I1 Mag", "", "A", AMPERES * steady), Analog("I1 Ang", "", "deg", steady)]
    path = write_record(tmp_path / "r.cfg", analogs, [(1000, 200)], frequency=50, encoding="cp1251")
    recording = rw.read_recording(path, plant.machine())
    np.testing.assert_allclose(recording[[*plant.RIGHT]], [[*plant.RIGHT.values()]] * 8, atol=1e-3)


@pytest.mark.parametrize(
    "header",
    [
        "Время;Напряжение, кВ;Угол, град;Активная мощность, МВт;Реактивная мощность, Мвар",
        "t, с;U, кВ;Угол U, град;Р, МВт;Q, МВАр",
    ],
)
def test_a_table_in_cp1251(header, tmp_path):
    rows = [f"{t};14,076;{math.degrees(0.5 + 0.12 * t)};80;20".replace(".", ",") for t in TIME]
    (tmp_path / "r.csv").write_bytes("\n".join([header, *rows, ""]).encode("cp1251"))
    plant.assert_right(rw.read_recording(tmp_path / "r.csv", plant.machine()))


def test_line_voltages_that_a_record_states_as_phases(tmp_path):
    analogs = waveforms("VAB,VBC,VCA,IA,IB,IC", "A,B,C")
    a, b, c = (analog.values.copy() for analog in analogs[:3])
    for analog, line in zip(analogs, (a - b, b - c, c - a), strict=False):
        analog.values[:] = line
    path = write_record(tmp_path / "r.cfg", analogs, [(1000, 200)], frequency=50)
    np.testing.assert_allclose(rw.read_recording(path, plant.machine())["q"], 0.2, atol=1e-3)


def test_a_row_of_bare_commas_in_a_record_takes_no_time(tmp_path):
    analogs = waveforms("VA,VB,VC,IA,IB,IC", "A,B,C")
    path = write_record(tmp_path / "r.cfg", analogs, [(1000, 200)], frequency=50, kind="ASCII")
    data = path.with_suffix(".dat")
    data.write_text(data.read_text().replace("\n9,", "\n,,,,,,,\n9,"))
    np.testing.assert_allclose(rw.read_recording(path, plant.machine())["phi"], 0.5, atol=1e-3)


def test_a_declared_range_that_holds_no_values_loses_none(tmp_path):
    analogs = waveforms("VA,VB,VC,IA,IB,IC", "A,B,C")
    path = write_record(tmp_path / "r.cfg", analogs, [(1000, 200)], frequency=50, kind="ASCII")
    path.write_text(path.read_text().replace("-99000,99000", "-10,10"))
    np.testing.assert_allclose(rw.read_recording(path, plant.machine())["u"], 1.02, atol=1e-3)


def test_a_capture_is_looked_at_again_when_its_configuration_changes(tmp_path):
    data = b""
    for revision, currents in enumerate([{"I1": A}, {"I1": -A}, {"I1 GEN": A}]):
        data += wire.config([plant.configuration({"V1": V}, currents, revision=revision)])
        steps = range(40 * revision, 40 * revision + 40)
        data += b"".join(wire.data(plant.block({"V1": V}, currents), step) for step in steps)
    (tmp_path / "r.bin").write_bytes(data)
    recording = rw.read_recording(tmp_path / "r.bin", plant.machine())
    np.testing.assert_allclose(recording["p"], [0.8] * 120, atol=1e-5)
    assert "configuration changes" in plant.said(recording)


def test_a_capture_runs_on_through_an_announced_leap_second(tmp_path):
    body = plant.block({"V1": V}, {"I1": A})
    data = wire.config([plant.configuration({"V1": V}, {"I1": A})])
    data += b"".join(wire.data(body, step, quality=0x10) for step in range(50))
    data += b"".join(wire.data(body, step, quality=0x20) for step in range(60))
    (tmp_path / "r.bin").write_bytes(data)
    recording = rw.read_recording(tmp_path / "r.bin", plant.machine())
    np.testing.assert_allclose(recording["time"].diff().dt.total_seconds()[1:], [0.02] * 109)
    assert "leap second" in plant.said(recording)


def test_a_table_runs_on_through_a_sixty_first_second():
    stamps = [f"2016-12-31T23:59:{59.6 + t:06.3f}Z" for t in np.arange(70) / 50]
    stamps += [f"2017-01-01T00:00:{t:06.3f}Z" for t in np.arange(30) / 50]
    recording = read(run(np.full(100, 1.02)) | {"Time": stamps})
    np.testing.assert_allclose(recording["time"].diff().dt.total_seconds()[1:], [0.02] * 99)
    assert "leap second" in plant.said(recording)


@pytest.mark.parametrize("line", [400, 501])
def test_a_cell_past_the_limit_is_named_with_its_line(line, tmp_path):
    rows = ["time,u,phi,p,q", *(f"{n / 50},1,0,0.8,0.2" for n in range(500))]
    rows[line - 1] += "1" * 140_000 + "x"
    (tmp_path / "r.csv").write_text("\n".join(rows))
    with pytest.raises(rw.InputError, match=f"line {line}: .* limit of 131,072 characters"):
        rw.read_recording(tmp_path / "r.csv", plant.machine())
