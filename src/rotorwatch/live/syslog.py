"""Send events to a syslog receiver, as RFC 5424 messages whose text is the event's JSON line."""

import itertools
import json
import os
import re
import selectors
import socket
from collections.abc import Sequence
from urllib.parse import urlsplit

from rotorwatch._base.errors import InputError
from rotorwatch.live.events import Event
from rotorwatch.live.link import TCP, UDP, Address, connect, reason
from rotorwatch.live.outputs import Missed

_FACILITY = 16  # local0
_SEVERITIES = {"critical": 2, "error": 3, "warning": 4, "notice": 5}
_USUAL_PORT = 514
_LAST_SEQUENCE = 2**31 - 1  # after which RFC 5424 starts again at 1
_LONGEST_HOST = 255  # characters


def parse_receiver(text: str) -> Address:
    """Read `HOST:PORT`, which is UDP, or the same after `udp://` or `tcp://`."""
    try:
        parts = urlsplit(text if "://" in text else f"{UDP}://{text}")
        port, host = parts.port, parts.hostname or ""
        host.encode("idna")
        stray = parts.path.strip("/") or parts.query or parts.fragment or parts.username
        if parts.scheme in (UDP, TCP) and host and port != 0 and not (stray or host.isdigit()):
            return Address(text, parts.scheme, host, port or _USUAL_PORT)
    except ValueError:
        pass
    raise InputError(f"--syslog {text}: write HOST:PORT for UDP, or tcp://HOST:PORT.")


def message(event: Event, sequence: int) -> bytes:
    """Return an event as a message, in ASCII. A gap in the sequence shows a receiver its losses."""
    priority = 8 * _FACILITY + _SEVERITIES[event["severity"]]
    host = re.sub("[^!-~]", "?", event["host"])[:_LONGEST_HOST] or "-"
    head = f"<{priority}>1 {event['logged']} {host} rotorwatch {os.getpid()} {event['event']}"
    return (
        f'{head} [meta sequenceId="{sequence % _LAST_SEQUENCE + 1}"] {json.dumps(event)}'.encode()
    )


class Syslog:
    """Connects when there is something to send, and again after any failure."""

    def __init__(self, receiver: Address) -> None:
        self._receiver, self._sequence = receiver, itertools.count()
        self._channel: socket.socket | None = None

    def send(self, events: Sequence[Event]) -> Missed | None:
        """Send each event once. This may wait for seconds, so it needs a thread of its own."""
        messages = [message(event, next(self._sequence)) for event in events]
        sent = refused = 0
        try:
            channel = self._connected()
            for text in messages:
                if self._receiver.scheme == TCP:
                    channel.sendall(b"%d %s" % (len(text), text))  # RFC 6587's octet counting
                else:
                    # The refusal of a datagram comes at once from this computer, and else later.
                    refused += _was_refused(channel)
                    channel.send(text)
                    refused += _was_refused(channel)
                sent += 1
        except OSError as error:
            self.close()
            return Missed(refused + len(messages) - sent, reason(error))
        return Missed(refused, "connection refused") if refused else None

    def close(self) -> None:
        """Hang up."""
        if self._channel:
            self._channel.close()
        self._channel = None

    def _connected(self) -> socket.socket:
        # A receiver never speaks, so a connection that can be read has been closed. Writing to it
        # would seem to work.
        if self._channel and self._receiver.scheme == TCP and _is_readable(self._channel):
            self.close()
        self._channel = self._channel or connect(self._receiver)
        return self._channel


def _is_readable(channel: socket.socket) -> bool:
    with selectors.DefaultSelector() as selector:
        selector.register(channel, selectors.EVENT_READ)
        return bool(selector.select(0))


def _was_refused(channel: socket.socket) -> bool:
    return bool(channel.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))
