import pytest

import rotorwatch as rw
from rotorwatch.io.machines import machine_file_text
from tests.io.event import machines
from tests.support import reference_machines

TEXT = machine_file_text(machines())


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode(),
        f"# Kraftwerk Süd\n{TEXT}".encode("cp1252"),
        TEXT.replace(" = ", "\xa0=\xa0").encode(),
        TEXT.replace("xd", "Xd").replace("mva =", "MVA =").encode(),
    ],
    ids=["BOM", "UTF-16", "CR", "code page", "pasted from a page", "capitals"],
)
def test_a_machine_file_saved_in_another_way_reads_the_same(content, tmp_path):
    (tmp_path / "m.toml").write_bytes(content)
    assert dict(rw.read_machines(tmp_path / "m.toml")) == dict(machines())


def test_a_name_in_a_code_page_is_remarked_on(tmp_path):
    (tmp_path / "m.toml").write_text(TEXT.replace("G1", "Süd"), "cp1252")
    read = rw.read_machines(tmp_path / "m.toml")
    assert "Süd" in read
    assert "read as cp1252" in read.remarks[0]
    (tmp_path / "m.toml").write_bytes(
        TEXT.replace("G1", "Süd Köln Straße").encode().replace(b"K", b"\xff")
    )
    assert "not all UTF-8" in rw.read_machines(tmp_path / "m.toml").remarks[0]


@pytest.mark.parametrize(
    "known",
    [
        reference_machines("ne68"),
        machines(
            "G1",
            name='a "b" \\ \n\x7f é',
            channels={"p": {"column": "P", "scale": 1}, "q": "Q [Mvar]"},
            exciter={
                "model": "sexs",
                "ta/tb": 0.1,
                "tb": 9,
                "k": 50,
                "te": 0,
                "emin": 0,
                "emax": 5,
            },
        ),
    ],
    ids=["a case", "odd names and tables"],
)
def test_written_machines_read_back_the_same(known, tmp_path):
    (tmp_path / "m.toml").write_text(machine_file_text(known), "utf-8")
    assert dict(rw.read_machines(tmp_path / "m.toml")) == dict(known)


def test_a_packaged_case_is_read_by_its_name():
    assert dict(rw.read_machines("wscc9")) == dict(reference_machines("wscc9"))
