import pytest

from rotorwatch._base.errors import InputError
from rotorwatch.live.link import parse_address


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("tcp://localhost", ("tcp", "localhost", 4712, 3, None)),
        (" UDP://127.0.0.1/ ", ("udp", "127.0.0.1", 4713, 3, None)),
        ("tcp://[::1]:9?id=0&udp=4800", ("tcp", "::1", 9, 0, 4800)),
        ("udp-listen://127.0.0.1:5000?id=65535", ("udp-listen", "127.0.0.1", 5000, 65535, None)),
    ],
)
def test_forms(text, parts):
    assert parse_address(text, 3)[1:] == parts


@pytest.mark.parametrize(
    "text",
    [
        *("", "localhost:4712", "http://localhost", "tcp://", "tcp://[::1", "tcp://a..b"),
        *(f"tcp://localhost:{port}" for port in ("0", "65536", "x", "1/path")),
        *(f"tcp://localhost?{query}" for query in ("id=", "id=-1", "id=70000", "id=1&id=2", "x=1")),
        *("udp://localhost?udp=1", "tcp://me@localhost", "udp-listen://239.1.1.1"),
    ],
)
def test_a_bad_address_is_refused(text):
    with pytest.raises(InputError):
        parse_address(text)
