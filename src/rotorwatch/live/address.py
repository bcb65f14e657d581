"""Where a stream comes from, as the user writes it."""

import ipaddress
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from rotorwatch._base.errors import InputError

TCP, UDP, LISTEN = "tcp", "udp", "udp-listen"
_USUAL_PORTS = {TCP: 4712, UDP: 4713, LISTEN: 4713}
_LARGEST_NUMBER = 65535  # of a port, and of a stream
_FORMS = "tcp://HOST:PORT, udp://HOST:PORT or udp-listen://HOST:PORT"


class Address(NamedTuple):
    """A source. With `data_port`, requests go by TCP and data comes to that UDP port."""

    text: str
    scheme: str
    host: str
    port: int
    stream_id: int | None = None
    data_port: int | None = None


def parse_address(text: str, stream_id: int | None = None) -> Address:
    """Read an address such as `tcp://pdc:4712?id=7`. `stream_id` is for one with no `id`."""
    try:
        parts = urlsplit(text.strip())
        port, host = parts.port, parts.hostname or ""
        host.encode("idna")
    except ValueError:
        raise InputError(f"{text}: the host or the port is not valid. Write {_FORMS}.") from None
    stray = parts.path.strip("/") or parts.fragment or parts.username is not None
    if parts.scheme not in _USUAL_PORTS or not host or port == 0 or stray:
        raise InputError(f"{text}: not an address of a stream. Write {_FORMS}.")
    if _is_multicast(host):
        raise InputError(f"{text}: multicast is not read. Have the device send to this computer.")
    numbers: dict[str, int] = {}
    allowed = ("id", "udp") if parts.scheme == TCP else ("id",)
    for key, value in parse_qsl(parts.query, keep_blank_values=True):
        if key not in allowed or key in numbers:
            raise InputError(f"{text}: cannot use '{key}' here. It takes {' and '.join(allowed)}.")
        least = int(key == "udp")
        if not (value.isdecimal() and len(value) <= 5 and least <= int(value) <= _LARGEST_NUMBER):
            raise InputError(f"{text}: '{key}' must be a number from {least} to {_LARGEST_NUMBER}.")
        numbers[key] = int(value)
    port = port or _USUAL_PORTS[parts.scheme]
    return Address(text, parts.scheme, host, port, numbers.get("id", stream_id), numbers.get("udp"))


def _is_multicast(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_multicast
    except ValueError:
        return False


def host_and_port(host: str, port: int) -> str:
    """Join them as in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
