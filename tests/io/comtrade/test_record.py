import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.channels.opening import open_raw
from rotorwatch.channels.recordings import read_table
from rotorwatch.io.comtrade import record
from tests.io.comtrade.writer import Analog, three_phases, write_record
from tests.io.event import KV, MVA, START, elapsed, event, machines, physical
from tests.support import SHARED, needs_shared

SAMPLES = SHARED / "formats" / "comtrade"
RAMP = Analog("ramp", "", "kV", np.arange(20.0))
VOLTS, AMPERES = KV * 1e3 / np.sqrt(3), MVA * 1e3 / (np.sqrt(3) * KV)  # one per unit


def ramp_record(folder, name="r.cfg", rates=((1000, 20),), **form):
    return write_record(folder / name, [RAMP], rates, **form)


def assert_is_ramp(path):
    table = read_table(path)
    np.testing.assert_allclose(table["ramp [kV]"], RAMP.values, atol=1e-3)
    np.testing.assert_allclose(elapsed(table["time"]), np.arange(20) / 1000)
    assert table["time"][0].tz_localize(None) == START


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
@pytest.mark.parametrize("year", ["1991", "1997", "1999", "2000", "2013"])
@pytest.mark.parametrize("name", ["r.cfg", "R.CFG", "r.cff"])
def test_every_revision_and_encoding(name, year, kind, tmp_path):
    assert_is_ramp(ramp_record(tmp_path, name, kind=kind, year=year, digitals={"trip": [1] * 20}))


@pytest.mark.parametrize(
    ("station", "encoding"), [("Подстанция Южная", "cp1251"), ("Estação de Medição", "latin-1")]
)
def test_names_in_a_code_page(station, encoding, tmp_path):
    assert station in open_raw(ramp_record(tmp_path, station=station, encoding=encoding)).form


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("padding", [1, 128])
def test_padding_at_the_end_is_no_sample(kind, padding, tmp_path):
    path = ramp_record(tmp_path, kind=kind)
    for part in (path, path.with_suffix(".dat")):
        part.write_bytes(part.read_bytes() + b"\x1a" * padding)
    assert_is_ramp(path)


def test_an_empty_column_of_timestamps_and_blank_lines(tmp_path):
    path = ramp_record(tmp_path, kind="ASCII")
    assert path.with_suffix(".dat").read_bytes().startswith(b"1,,")
    edit(path.with_suffix(".dat"), b"\r\n", b"\r\n\r\n")
    assert_is_ramp(path)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_more_samples_than_declared_are_read_and_said(kind, tmp_path, cli):
    path = ramp_record(tmp_path, rates=[(1000, 12)], kind=kind)
    assert_is_ramp(path)
    assert "declares 12 samples and holds 20" in cli("inspect", path).out


def test_rate_zero_takes_the_timestamps_and_needs_them(tmp_path):
    assert_is_ramp(ramp_record(tmp_path, rates=[(0, 20)], stamps=np.arange(20) * 1000))
    with pytest.raises(rw.InputError, match="sample 1 has no usable time"):
        read_table(ramp_record(tmp_path, rates=[(0, 20)]))


def test_a_record_is_opened_by_its_data_file_too(tmp_path):
    assert_is_ramp(ramp_record(tmp_path).with_suffix(".dat"))


def test_parts_that_do_not_belong_together_are_refused(tmp_path):
    path = ramp_record(tmp_path, kind="BINARY32")
    edit(path, b"BINARY32", b"BINARY")
    with pytest.raises(rw.InputError, match="does not have the channels or the type"):
        read_table(path)
    path.with_suffix(".dat").unlink()
    with pytest.raises(rw.InputError, match=r"r\.dat is not beside it"):
        read_table(path)


def worst_vector_error(path, nominal, voltage, current):
    """Compare the phasors read with functions of time, in per unit."""
    read = rw.read_recording(path, machines("G1", frequency=nominal))
    time = (read["time"].dt.tz_localize(None) - START).dt.total_seconds().to_numpy()
    np.testing.assert_allclose(np.diff(time), 1 / nominal, atol=1e-6)
    u = (read["u"] * np.exp(1j * read["phi"])).to_numpy()
    i = np.conj((read["p"] + 1j * read["q"]).to_numpy() / u)
    return max(np.abs(u / voltage(time) - 1).max(), np.abs(i / current(time) - 1).max())


@pytest.mark.parametrize("nominal", [50, 60])
@pytest.mark.parametrize("offset", [-2, 0, 2])
@pytest.mark.parametrize("rate", [960, 1000, 4800])
def test_waveforms_give_phasors_within_one_per_cent(nominal, offset, rate, tmp_path, monkeypatch):
    monkeypatch.setattr(record, "CHUNK_CELLS", 2000)
    time = np.arange(rate // 2) / rate
    angle = 2 * np.pi * (nominal + offset) * time

    def voltage(t):
        return 1.02 * np.exp(2j * np.pi * offset * t + 0.4j)

    def current(t):
        return 0.8 * np.exp(2j * np.pi * offset * t + 0.1j)

    analogs = three_phases("V", "V", VOLTS * voltage(time), time, frequency=nominal, ratio=200)
    analogs += three_phases("I", "A", AMPERES * current(time), time, frequency=nominal, ratio=6000)
    for number, analog in enumerate(analogs):
        negative, fifth = np.cos(angle + 2 * np.pi * number / 3), np.cos(5 * angle + number)
        analog.values[:] += analog.values.max() * (0.1 * negative + 0.05 * fifth + 0.1)
    path = write_record(
        tmp_path / "w.cfg", analogs, [(rate, len(time))], kind="BINARY", frequency=nominal
    )
    assert worst_vector_error(path, nominal, voltage, current) < 0.01


def test_several_rates_line_voltages_and_skew(tmp_path):
    time = np.append(np.arange(1200) / 4800, 1199 / 4800 + np.arange(1, 301) / 1200)
    a, b, c = (analog.values for analog in three_phases("V", "V", VOLTS, time))
    analogs = [Analog("Uab", "AB", "V", a - b), Analog("Ubc", "BC", "V", b - c)]
    analogs += three_phases("I", "A", 0.8 * AMPERES, time + 200e-6, skew=200)
    path = write_record(tmp_path / "w.cfg", analogs, [(4800, 1200), (1200, 1500)])
    assert worst_vector_error(path, 60, lambda t: 1, lambda t: 0.8) < 0.01


def test_the_event_as_waveforms_gives_the_same_estimates(tmp_path):
    g, time = physical(), np.arange(3800) / 1920
    analogs = []
    for letter, unit, phasor in (("V", "V", g.v), ("I", "A", g.i)):
        size, angle = (
            np.interp(time, g.time, x) for x in (abs(phasor), np.unwrap(np.angle(phasor)))
        )
        analogs += three_phases(letter, unit, size * np.exp(1j * angle), time)
    path = write_record(tmp_path / "w.cfg", analogs, [(1920, len(time))])
    states = rw.estimate(path, machines("G1")).states
    native = rw.estimate(event("G1"), machines("G1")).states[1 : len(states) + 1]
    assert not states["alarm"].any()
    # The two-cycle window smooths the fault's two steps.
    for state, tolerance in (("load_angle", 0.01), ("omega", 3e-4), ("eq_prime", 0.01)):
        assert (
            np.quantile(abs(states[state].to_numpy() - native[state].to_numpy()), 0.9) < tolerance
        )


def test_a_relay_with_an_auxiliary_voltage_and_its_own_angles(tmp_path):
    time = np.arange(500) / 1000
    analogs = [Analog("VX", "", "V", np.cos(377 * time)), Analog("VA angle", "A", "deg", 0 * time)]
    analogs += three_phases("V", "V", VOLTS, time) + three_phases("I", "A", AMPERES / 2, time)
    path = write_record(tmp_path / "w.cfg", analogs, [(1000, 500)])
    assert worst_vector_error(path, 60, lambda t: 1, lambda t: 0.5) < 0.01


def test_a_transformer_ratio_does_not_scale_an_angle(tmp_path):
    path = write_record(tmp_path / "r.cfg", [RAMP._replace(unit="deg")], [(1000, 20)])
    edit(path, b"1.0,1,P", b"600,5,S")
    np.testing.assert_allclose(read_table(path)["ramp [deg]"], RAMP.values, atol=1e-3)


def test_a_record_of_another_frequency_is_refused(tmp_path):
    time = np.arange(500) / 1000
    analogs = three_phases("V", "V", VOLTS, time) + three_phases("I", "A", AMPERES, time)
    path = write_record(tmp_path / "w.cfg", analogs, [(1000, 500)], frequency=50)
    with pytest.raises(rw.InputError, match="of a 50 Hz system"):
        rw.read_recording(path, machines("G1"))


@needs_shared
def test_every_real_record_opens(cli):
    paths = sorted(SAMPLES.glob("*.cf[gf]"))
    assert len(paths) >= 14
    for path in paths:
        result = cli("inspect", path)
        assert (result.code, result.err) == (0, ""), path


@needs_shared
@pytest.mark.parametrize("name", ["generator-fault", "sample_ascii_missing", "sample_bin"])
def test_real_records_agree_with_another_reader(name):
    comtrade = pytest.importorskip("comtrade")
    other = comtrade.load(str(SAMPLES / f"{name}.cfg"), use_double_precision=True)
    table = read_table(SAMPLES / f"{name}.cfg")
    for number, channel in enumerate(other.cfg.analog_channels):
        ratio = channel.primary / channel.secondary if channel.pors.upper() == "S" else 1
        expected = np.array(other.analog[number]) * ratio
        np.testing.assert_allclose(table.iloc[:, 1 + number], expected, rtol=1e-9)


@needs_shared
def test_a_real_generator_fault_runs_on_typical_values(cli, tmp_path):
    plant, record, out = tmp_path / "p.toml", SAMPLES / "generator-fault.cfg", tmp_path / "s.csv"
    cli(
        "typical",
        "hydro",
        "--mva",
        20,
        "--kv",
        13.8,
        "--name",
        "GC1",
        "--name",
        "GC2",
        "--out",
        plant,
    )
    kilovolts = 13.8 * rw.read_recording(record, rw.read_machines(plant), generator="GC1")["u"]
    assert (kilovolts[0], kilovolts.min()) == pytest.approx((13.1, 10.8), abs=0.1)
    result = cli("estimate", record, "--machines", plant, "--out", out)
    assert result.code == 0
    assert "typical values" in result.out
    states = pd.read_csv(out)
    assert set(states["generator"]) == {"GC1", "GC2"}
    assert abs(states["omega"] - 1).max() < 0.02
