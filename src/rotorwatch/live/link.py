"""Addresses as the user writes them, and sockets: to a device, and for those who come to us."""

import ipaddress
import selectors
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from rotorwatch._base.errors import InputError
from rotorwatch.io.c37118.frames import Frame, Splitter, encode_frame

TCP, UDP, LISTEN = "tcp", "udp", "udp-listen"
_USUAL_PORTS = {TCP: 4712, UDP: 4713, LISTEN: 4713}
_LARGEST_NUMBER = 65535  # of a port, and of a stream
_FORMS = "tcp://HOST:PORT, udp://HOST:PORT or udp-listen://HOST:PORT"

LOOPBACK = "127.0.0.1"
READ_SIZE = 2**16  # bytes: the largest frame, and the largest datagram
_CONNECT_WAIT = 3.0  # s
_DATAGRAM_BUFFER = 4 * 2**20  # bytes asked of the system, to ride out a pause without loss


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


class Link:
    """An open path to one device.

    `damaged` counts stretches of bytes that held no frame, and `read_at` is when the last wait for
    bytes ended, by the monotonic clock.
    """

    def __init__(self, selector: selectors.BaseSelector, requests: socket.socket | None) -> None:
        self.damaged, self.read_at = 0, 0.0
        self.channels: dict[socket.socket, Splitter] = {
            key.data: Splitter() for key in selector.get_map().values()
        }
        self._streams = {channel for channel in self.channels if channel.type == socket.SOCK_STREAM}
        self._selector, self._requests = selector, requests
        self._device = requests.getpeername()[0] if requests else None

    @property
    def takes_requests(self) -> bool:
        """Whether there is a way to speak to the device."""
        return self._requests is not None

    def send(self, frame: Frame) -> None:
        """Send a request, if there is a way to."""
        if self._requests:
            self._requests.sendall(encode_frame(frame))

    def receive(self, timeout: float) -> list[Frame]:
        """Return the frames that the next bytes complete, waiting at most `timeout` seconds."""
        ready = self._selector.select(timeout)
        self.read_at = time.monotonic()
        return [frame for key, _ in ready for frame in self.read(key.data)]

    def read(self, channel: socket.socket) -> list[Frame]:
        """Return the frames that the bytes waiting on one of `channels` complete."""
        self.read_at = time.monotonic()
        try:
            if channel in self._streams:
                if not (data := channel.recv(READ_SIZE)):
                    raise ConnectionError("the device closed the connection")
            else:
                data, sender = channel.recvfrom(READ_SIZE)
                if self._device not in (None, sender[0]):
                    return []
        except BlockingIOError:  # as when the system drops a datagram with a bad checksum
            return []
        splitter = self.channels[channel]
        before = splitter.damaged
        frames = splitter.feed(data)
        self.damaged += splitter.damaged - before
        return frames


@contextmanager
def open_link(address: Address) -> Iterator[Link]:
    """Connect to a device, or start to listen for it."""
    with ExitStack() as stack:
        requests, channels = None, []
        if address.scheme == LISTEN:
            channels.append(stack.enter_context(bound(address.host, address.port, udp=True)))
        else:
            requests = stack.enter_context(connect(address))
            channels.append(requests)
            if address.data_port:
                here = requests.getsockname()[0]
                channels.append(stack.enter_context(bound(here, address.data_port, udp=True)))
        selector = stack.enter_context(selectors.DefaultSelector())
        for channel in channels:
            if channel.type == socket.SOCK_DGRAM:
                with suppress(OSError):
                    channel.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _DATAGRAM_BUFFER)
            channel.setblocking(False)
            selector.register(channel, selectors.EVENT_READ, channel)
        yield Link(selector, requests)


def connect(address: Address) -> socket.socket:
    """Return a socket that sends to this address."""
    if address.scheme == TCP:
        return socket.create_connection((address.host, address.port), _CONNECT_WAIT)
    family, place = _look_up(address.host, address.port)
    channel = socket.socket(family, socket.SOCK_DGRAM)
    try:
        channel.connect(place)
    except OSError:
        channel.close()
        raise
    return channel


def bound(host: str, port: int, *, udp: bool = False) -> socket.socket:
    """Return a socket that listens here. Port 0 is any free one."""
    try:
        family, place = _look_up(host, port)
        if not udp:
            return socket.create_server(place, family=family)
        with ExitStack() as stack:
            channel = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            channel.bind(place)
            stack.pop_all()
        return channel
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"{host_and_port(host, port)}: cannot listen here: {reason(error)}. "
            "Choose a free port, and an address of this computer."
        ) from error


def reason(error: Exception) -> str:
    """Word a failure without its number."""
    return str(getattr(error, "strerror", None) or error).partition(" (while")[0].lower()


def _look_up(host: str, port: int) -> tuple[socket.AddressFamily, tuple[str, int]]:
    found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    # Where a name has both kinds of address, devices use IPv4.
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, (str(place[0]), port)
