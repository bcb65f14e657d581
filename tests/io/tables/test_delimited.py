import gzip
import re

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.channels.recordings import open_recording
from rotorwatch.io import limits
from rotorwatch.io.tables import delimited
from tests.io.event import assert_is_event, event, machines

CLEAN = event().to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = CLEAN.splitlines()


def lines(*parts):
    return "\n".join(parts) + "\n"


def read(folder, content):
    path = folder / "event.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return rw.read_recording(path, machines())


SAVED_AGAIN = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "DOS padding": CLEAN + "\x1a" * 9,
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"[^,\n]+", lambda m: f'"{m[0].replace(".", ",")}"', CLEAN),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "bars": CLEAN.replace(",", "|"),
    "a separator at each line's end": CLEAN.replace("\n", ",\n"),
    "capitals": lines(HEADER.upper(), *ROWS),
    "NumPy's header": lines(f"# {HEADER}", *ROWS),
    "a title and notes": lines("Unit trip, 21 March", "Rate: 60", "", HEADER, *ROWS),
    "a title in a code page": lines("Kraftwerk Süd, 20 °C", HEADER, *ROWS).encode("cp1252"),
    "a row of units": lines(HEADER, "s,-,pu,rad,pu,pu", *ROWS),
    "a row of dashes for units": lines(HEADER, "s,-,-,rad,-,-", *ROWS),
    "empty rows": lines(HEADER, "", *ROWS[:9], ",,,,,", "  ", *ROWS[9:], "", ",,,,,"),
    "empty lines first": "\n" * 400 + CLEAN,
    "two exports joined": lines(HEADER, *ROWS[:100], HEADER, *ROWS[100:]),
    "comments": lines(HEADER, *ROWS[:9], "# breaker opened", *ROWS[9:]),
    "a footer": lines(HEADER, *ROWS, "Total,,240,,,", "End of report"),
    "pandas' index": event().to_csv(),
    "other columns": event().assign(note='tap "3",\nraised').to_csv(index=False),
    "another order": event().iloc[:, ::-1].to_csv(index=False),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("block", [delimited.BLOCK_BYTES, 4096])
@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_a_table_saved_in_another_way_reads_the_same(form, block, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block)
    recording = read(tmp_path, SAVED_AGAIN[form])
    assert len(recording) == len(ROWS)
    assert_is_event(recording, tolerance=1e-15)


@pytest.mark.parametrize("word", ["", "NaN", ".", "NA", "N/A", "#VALUE!", "null", "Bad Input"])
def test_a_word_for_a_lost_value_loses_only_that_value(word, tmp_path):
    frame = event().astype({"p": object})
    frame.loc[[0, 7], "p"] = word
    recording = read(tmp_path, frame.to_csv(index=False))
    assert recording.isna().sum().sum() == 2
    assert list(np.flatnonzero(recording["p"].isna())) == [0, 7]


def test_a_last_line_that_is_cut_short_is_left_out(tmp_path):
    recording = read(tmp_path, CLEAN + "2.0,G1,1.0")
    assert len(recording) == len(ROWS)
    assert "cut short" in recording.attrs["remarks"][0].text


REFUSED = {
    "": "the file is empty",
    " \n\n": "the file is empty",
    HEADER: "no rows of numbers",
    lines(*ROWS): "no row of column names",
    lines(HEADER, *ROWS[:50], "0.5,G1,1.0,0.1,high,0.2", *ROWS[60:]): "line 52, column 'p': 'high'",
    lines(HEADER, *ROWS[:50], "0.5,G1,1,0,0,1,0,8,0,2", *ROWS[60:]): "line 52 has 10 cells",
    lines(HEADER, *ROWS[:50], '0.5,G1,1,0,"1,250",0', *ROWS[60:]): "or a thousands separator",
    lines(HEADER, *ROWS[:50], '0.5,"G1,1,0,1,0', *ROWS[60:]): "line 52: a quote is not closed",
    lines(f"{HEADER},P", *(f"{row},1" for row in ROWS)): "two columns are named 'p'",
    "\0\0\0\0\1\2": "not a kind of file that can be read",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_a_fault_is_named_with_its_place(content, tmp_path):
    with pytest.raises(rw.InputError, match=f"event.csv: .*{re.escape(REFUSED[content])}"):
        read(tmp_path, content)


def test_a_damaged_gzip_file_is_refused(tmp_path):
    with pytest.raises(rw.InputError, match="damaged or cut short"):
        read(tmp_path, gzip.compress(CLEAN.encode())[:-100])


def test_a_long_file_comes_in_bounded_chunks(tmp_path, monkeypatch):
    whole = read(tmp_path, CLEAN)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2048)
    source = open_recording(tmp_path / "event.csv", machines())
    chunks = list(source.chunks())
    assert max(map(len, chunks)) < 30
    assert source.share_read == 1
    np.testing.assert_array_equal(pd.concat(chunks)["p"], whole["p"])


@pytest.mark.parametrize(
    ("limit", "value", "content", "words"),
    [
        ("LARGEST_FILE", 1000, CLEAN, "larger than the limit"),
        ("LONGEST_LINE", 1000, "x" * 2000, "line 1 is longer than the limit"),
        ("MOST_COLUMNS", 5, CLEAN, "6 columns are more than the limit"),
        ("LONGEST_NAME", 5, CLEAN, "name is longer than the limit"),
        ("ALWAYS_UNPACKED", 1000, gzip.compress(b"1,2\n" * 10**6), "unpacks to more than"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_input_past_a_limit_is_refused(limit, value, content, words, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(rw.InputError, match=words):
        read(tmp_path, content)
