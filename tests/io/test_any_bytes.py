"""No bytes make a reader hang, or raise anything but `InputError`."""

import contextlib
from functools import cache

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rotorwatch as rw
from rotorwatch.channels.opening import open_raw
from rotorwatch.channels.recordings import AsWritten
from rotorwatch.channels.survey import survey_recording
from rotorwatch.io.machines import machine_file_text
from tests.io.dynamics.test_dynamics import DYD_HEAD, GENROU, NAMED, SEXS, power_flow
from tests.io.event import machines
from tests.io.layouts import LAYOUTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TROUBLE = [
    *(bytes([mark]) for mark in b"\0\x1a\xff\"',;/#:-.[]=\n\r\t 09"),
    *(b"nan", b"inf", b"1e308", b"-1e308", b"1e-320", b"9" * 30, b"0,0", b"\xff\xfe", b"\xc2\xb2"),
]
# Where as a share of the file, how many bytes go, and what comes in their place.
EDITS = st.lists(
    st.tuples(
        st.integers(0, 1000).map(lambda n: (n / 1000) ** 3),
        st.sampled_from([0, 1, 2, 9, 80, 10**6]),
        st.sampled_from(TROUBLE) | st.binary(max_size=6),
    ),
    min_size=1,
    max_size=4,
)
MACHINE_DATA = {
    "m.toml": machine_file_text(machines(channels={"p": {"column": "P", "unit": "MW"}})),
    "m.dyr": f"101 'GENROU' 1 {GENROU} /\n{SEXS}101 'TGOV1' 1 .05 .4 1 0 2 7 0 /",
    "m.raw": power_flow(),
    "m.dyd": f"genrou {DYD_HEAD} mva=900 {NAMED}\ntgov1 {DYD_HEAD} mwcap=720 .04 .4 1 0 2 7 0",
}
quick = settings(max_examples=20, suppress_health_check=list(HealthCheck))


def damaged(data, edits):
    for share, length, put in edits:
        start = int(share * len(data))
        data = data[:start] + put + data[start + length :]
    return data


def read_in_every_way(path, names):
    with contextlib.suppress(rw.InputError):
        rw.read_recording(path, machines(*names))
    with contextlib.suppress(rw.InputError):
        survey_recording(open_raw(path), None, None)
    with contextlib.suppress(rw.InputError):
        list(AsWritten(open_raw(path)).chunks())


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    @cache
    def write(layout):
        path = LAYOUTS[layout][0](tmp_path_factory.mktemp(layout))
        return path, {part: part.read_bytes() for part in sorted(path.parent.iterdir())}

    return write


@pytest.mark.parametrize(
    "layout",
    [
        *("native_csv", "native_tsv_with_gzip", "native_parquet_with_timestamps", "jsis"),
        *("excitation_recorder", "workbook", "comtrade_1991_ascii", "comtrade_1999_binary"),
        "comtrade_2013_float32_in_one_file",
    ],
)
@quick
@given(edits=EDITS, which=st.integers(0, 1))
def test_a_damaged_recording(originals, layout, edits, which):
    path, parts = originals(layout)
    for number, (part, data) in enumerate(parts.items()):
        part.write_bytes(damaged(data, edits) if number == which % len(parts) else data)
    read_in_every_way(path, LAYOUTS[layout][1])


@pytest.mark.parametrize("name", MACHINE_DATA)
@settings(quick, max_examples=100)
@given(edits=EDITS)
def test_damaged_machine_data(name, tmp_path, edits):
    for part, text in MACHINE_DATA.items():
        (tmp_path / part).write_bytes(damaged(text.encode(), edits if part == name else []))
    path = tmp_path / name.replace(".raw", ".dyr")
    with contextlib.suppress(rw.InputError):
        rw.read_machines(path, raw=tmp_path / "m.raw" if path.suffix == ".dyr" else None)


@settings(quick, max_examples=100)
@given(
    start=st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"time,u,phi,p,q\n"]),
    rest=st.binary(max_size=200),
    suffix=st.sampled_from([".csv", ".cfg", ".cff", ".toml", ".dyd"]),
)
def test_arbitrary_bytes(tmp_path, start, rest, suffix):
    path = tmp_path / f"file{suffix}"
    path.write_bytes(start + rest)
    read_in_every_way(path, ["G1"])
    with contextlib.suppress(rw.InputError):
        rw.read_machines(path)
