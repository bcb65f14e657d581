"""Exports whose layout or units differ from column to column, or from cell to cell."""

import io

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.channels.plan import TablePlan
from rotorwatch.channels.reader import ChannelReader, Feed, RawSamples
from rotorwatch.io.tables import delimited
from rotorwatch.io.tables.columnar import open_frame
from tests.channels import plant
from tests.channels.test_faults import levels, refusal, run

ROWS = 80
STAMPS = [f"14-Mar-25 09:30:{k / 50:06.3f}" for k in range(ROWS)]
POWER = np.linspace(0.8, 0.4, ROWS)


@pytest.fixture
def read(tmp_path):
    def read(lines, **changes):
        (tmp_path / "r.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return rw.read_recording(tmp_path / "r.csv", plant.machine(**changes))

    return read


def phasors():
    voltage, current = plant.terminals(np.full(ROWS, 1.02), 0.5, POWER, 0.2)
    parts = abs(voltage), np.angle(voltage, True), abs(current), np.angle(current, True)
    return dict(zip(("V1.MAG", "V1.ANG", "I1.MAG", "I1.ANG"), parts, strict=True))


def assert_right(recording, lost=()):
    expected = POWER.copy()
    expected[list(lost)] = np.nan
    np.testing.assert_allclose(recording["p"], expected, atol=1e-3)
    np.testing.assert_allclose(recording["u"].dropna(), 1.02, atol=1e-3)


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        ["{},"],
        [",{}"],
        ["Time,{}"],
        ["{0} Timestamp,{0} Value"],
        ["{} (time),Value"],
        ["{},", "Timestamp,Value"],
        ["{},,"],
        ["{},,", "Time,Value,Quality"],
    ],
    ids=str,
)
def test_each_tag_may_have_its_own_column_of_times(read, header, gap):
    quality = ",Good" * (header[0].count(",") - 1)
    tags = {
        tag: [f"{stamp},{value:.4f}{quality}" for stamp, value in zip(STAMPS, values, strict=True)]
        for tag, values in phasors().items()
    }
    if gap:  # the later values move up a row
        del tags["I1.MAG"][40:43]
        tags["I1.MAG"] += ["," * header[0].count(",")] * 3
    names = [",".join(row.format(tag) for tag in tags) for row in header]
    lines = names + [",".join(cells) for cells in zip(*tags.values(), strict=True)]
    assert_right(read(lines), range(40, 43) if gap else ())
    if len(header) == 1:
        frame = pd.read_csv(io.StringIO("\n".join(lines)))
        assert_right(rw.read_recording(frame, plant.machine()), range(40, 43) if gap else ())


def test_groups_of_any_size_are_joined_by_their_times(read):
    v, v_angle, i, i_angle = phasors().values()
    lines = [
        f"{STAMPS[k]},{v[k]},{v_angle[k]},{STAMPS[k + 1]},{i[k + 1]},{i_angle[k + 1]},50"
        for k in range(ROWS - 1)
    ]
    assert_right(read(["Time,V1.MAG,V1.ANG,Time,I1.MAG,I1.ANG,Frequency", *lines]), (0, ROWS - 1))


def as_grafana(value, unit):
    if unit == "°":
        return f"{value:.3f}°"
    power = min(int(np.log10(abs(value)) // 3), 2)
    return f"{value / 1000.0**power:.4f} {['', 'k', 'M', 'm'][power]}{unit}".strip()


@pytest.mark.parametrize("units", ["V ° A °", " °  °"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_units_may_be_inside_the_cells(read, units, separator, mark):
    columns = [
        [as_grafana(value, unit).replace(".", mark) for value in values]
        for values, unit in zip(phasors().values(), units.split(" "), strict=True)
    ]
    columns[2][50] = f"{phasors()['I1.MAG'][50]:.0f} {units.split(' ')[2]}"
    rows = [["Time", *phasors()], *zip(STAMPS, *columns, strict=True)]
    lines = [separator.join(row) for row in rows]
    assert_right(read([f"sep={separator}", *lines]))
    if mark == ".":
        assert_right(rw.read_recording(pd.DataFrame(rows[1:], columns=rows[0]), plant.machine()))


def test_the_case_of_a_prefix_in_a_cell_counts(read):
    reactive = ["20 MVAr"] * 40 + ["-900 kVAr", "500 mVAr"]
    lines = [f"{k / 50} s,1.02 pu,28.6°,80 MW,{q}" for k, q in enumerate(reactive)]
    recording = read(["Time,Voltage,Voltage angle,P,Q", *lines], mva=100)
    assert list(recording["q"][-3:]) == pytest.approx([0.2, -0.009, 5e-9])
    with pytest.raises(rw.InputError, match="line 44, column 'Q': '3 kV' has another kind of unit"):
        read(["Time,Voltage,Voltage angle,P,Q", *lines, "0.84 s,1.02 pu,28.6°,80 MW,3 kV"], mva=100)


@pytest.mark.parametrize(
    ("word", "is_bad"),
    [
        *((word, True) for word in ("a000", "C000", "8000", "2000", "4000", "8192", "32768")),
        *((word, False) for word in ("800", "400", "2048", "80f", "0800")),
    ],
)
@pytest.mark.parametrize("block", [2**22, 2**10])
def test_a_status_word_needs_no_padding_and_no_mark_of_its_base(
    read, monkeypatch, word, is_bad, block
):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block)
    table = pd.DataFrame(run(np.full(ROWS, 1.02)) | {"Status": ["0"] * 70 + [word] * 10})
    assert list(read(table.to_csv(index=False).split("\n"))["invalid"]) == [0] * 70 + [is_bad] * 10


@pytest.mark.parametrize("before", [0, 5, 100, 595, 600, 1200])
@pytest.mark.parametrize("dip", [5, 12, 70])
def test_a_fault_does_not_make_a_wrong_rated_voltage_fit(before, dip):
    columns = run(levels((1.02, before), (0.35, dip), (1.02, 300)))
    columns["V1 [V]"] = columns["V1 [V]"] * 5
    if before or dip < 10:  # or else the first samples fit, and the rest could be forged
        assert "does not fit the generator's rated voltage" in refusal(columns)


def test_nor_in_a_stream_which_is_read_once_its_voltage_fits_for_good():
    columns = run(levels((5.1, 150), (1.02, 60), (5.1, 300), (1.02, 400)))
    (terminal,) = TablePlan(open_frame(pd.DataFrame(columns)), plant.machine(), []).terminals(None)
    feed = Feed(terminal, {name: n for n, name in enumerate(columns)}, 100.0)
    reader, values, withheld = ChannelReader([feed], print), np.array([*columns.values()]), []
    for k in range(values.shape[1]):
        frame = values[:, k : k + 1]
        reader.read(RawSamples(frame[0], frame.__getitem__, np.ones((1, 1), bool)))
        withheld.append(reader.is_withheld[0])
    assert all(withheld[:510])
    assert not withheld[-1]


def psse_export(scale):
    """An equivalent of the grid at four times its token rating, an idle unit and a loaded one."""
    columns = {"Time(s)": np.arange(40) / 50}
    for bus, power in {1: 0.03 + 4.2j, 2: 0.008 + 0.001j, 3: 4.7 + 0.3j}.items():
        place = f"{bus}[B{bus} 20.000]"
        columns |= {f"VOLT {place}": 1.02, f"ANGL {place}": 2.3}
        columns |= {f"POWR {place}1": power.real * scale, f"VARS {place}1": power.imag * scale}
    return pd.DataFrame(columns)


@pytest.mark.parametrize("scale", [1, 100], ids=["system base", "MW"])
def test_all_powers_of_a_psse_export_have_one_unit(scale):
    model = next(iter(rw.read_machines("wscc9").values()))
    ratings = {"1:1": 100, "2:1": 100, "3:1": 1000}
    machines = rw.Machines(
        model.model_copy(update={"name": n, "mva": m}) for n, m in ratings.items()
    )
    first = rw.read_recording(psse_export(scale), machines)[:3]
    assert list(first["p"] + 1j * first["q"]) == pytest.approx(
        [0.03 + 4.2j, 0.008 + 0.001j, 0.47 + 0.03j]
    )
    assert rw.read_recording(psse_export(scale), machines, generator="1:1")["q"][
        0
    ] == pytest.approx(4.2)
    with pytest.raises(rw.InputError, match="could be in pu_system or MW"):
        rw.read_recording(psse_export(1), rw.Machines([machines["1:1"]]))
