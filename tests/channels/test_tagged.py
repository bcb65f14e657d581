import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.channels import tagged
from rotorwatch.io import limits
from rotorwatch.io.tables import delimited
from tests.io.event import assert_is_event, event, machines, physical

UNITS = {"G1.V1.MAG": "V", "G1.V1.ANG": "deg", "G1.I1.MAG": "A", "G1.I1.ANG": "deg"}


def export():
    own = physical()
    wide = pd.DataFrame(
        dict(zip(UNITS, (abs(own.v), own.v_deg, abs(own.i), own.i_deg), strict=True))
    )
    return wide.assign(Timestamp=own.stamps).melt("Timestamp", var_name="Tag", value_name="Value")


def read(rows, tmp_path, known=None, **form):
    rows.to_csv(tmp_path / "tags.csv", index=False, **form)
    return rw.read_recording(tmp_path / "tags.csv", known or machines("G1"))


@pytest.mark.parametrize(
    "arrange",
    [
        lambda rows: rows,
        lambda rows: rows.sort_values("Timestamp", ascending=False),
        lambda rows: pd.concat([rows, rows]).sample(frac=1, random_state=0),
        lambda rows: rows.assign(Unit=rows["Tag"].map(UNITS)),
        lambda rows: rows.assign(Server="pi1", Questionable=False, Substituted=False, Note="PMU"),
        lambda rows: rows.rename(columns={"Tag": "POINT NAME", "Value": "wert"}),
    ],
)
def test_tags_are_read_as_columns_in_any_order(arrange, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2048)
    monkeypatch.setattr(tagged, "CHUNK_CELLS", 400)
    form = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S,%f"}
    assert_is_event(read(arrange(export()), tmp_path, **form), "G1")


def test_a_workbook_of_tags_with_a_title_and_a_footer(tmp_path):
    rows = export().assign(Status="Good", Units=lambda rows: rows["Tag"].map(UNITS))
    with pd.ExcelWriter(tmp_path / "tags.xlsx") as book:
        rows.to_excel(book, sheet_name="Data", startrow=2, index=False)
        book.sheets["Data"]["A1"] = "Archive export"
        book.sheets["Data"].append(["End of export"])
    assert_is_event(rw.read_recording(tmp_path / "tags.xlsx", machines("G1")), "G1")


def test_a_melted_frame_keeps_its_generators():
    assert_is_event(rw.read_recording(event().melt(["time", "generator"]), machines()))


def test_a_channels_table_names_tags_and_other_tags_add_no_rows(tmp_path):
    rows = export().replace(dict(zip(UNITS, "wxyz", strict=True)))
    breaker = {"Timestamp": pd.Timestamp("2024-03-21 23:59:59.005"), "Tag": "CB", "Value": "Shut"}
    known = machines("G1", channels={"u": "w", "phi": "x", "i": "y", "i_angle": "z"})
    recording = read(pd.concat([rows, pd.DataFrame([breaker])]), tmp_path, known)
    assert len(recording) == len(event("G1"))
    assert_is_event(recording, "G1")


def test_a_bad_or_absent_value_is_lost(tmp_path):
    rows = export().assign(Status="Good")
    rows.loc[5, "Status"] = "Bad"
    recording = read(rows.drop(index=9), tmp_path)
    assert list(np.flatnonzero(recording["u"].isna())) == [5, 9]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda r: r.assign(Timestamp=r["Timestamp"].dt.floor("s")), "has several values at 2024"),
        (lambda r: r.assign(Timestamp=r["Timestamp"] + pd.to_timedelta(r.index, "us")), "seldom"),
        (lambda r: r.assign(Tag=r["Tag"].where(r.index != 3)), "line 5, column 'Tag'"),
        (lambda r: r.assign(Value=r["Value"].where(r.index != 0, "x")), "59.000000, column 'G1.V1"),
        (lambda r: pd.concat([r] * 3), "limit of 1,000 rows"),
    ],
)
def test_what_cannot_be_pivoted_is_named(spoil, words, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_TAGGED_ROWS", 1000)
    with pytest.raises(rw.InputError, match=words):
        read(spoil(export()), tmp_path)
