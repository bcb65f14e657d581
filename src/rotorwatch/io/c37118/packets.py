"""Take the TCP and UDP payloads out of a pcap or pcapng file, in each sender's order."""

import struct
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import dpkt

from rotorwatch._base.errors import InputError

_LONGEST_RECORD = 16 * 2**20  # bytes; Wireshark's own limit on a block
_ETHERNET = 1
# Bytes before the IP header, by link type: loopback, raw IP and Linux's "any" interface.
_LINK_HEADERS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
_MOST_EARLY_SEGMENTS = 256  # TCP segments held for a missing one, which is then taken as lost
_MOST_OPEN_DATAGRAMS = 64  # awaiting their other IP fragments
_MOST_FLOWS = 4096  # followed at once; the one silent for longest gives way
_SEQUENCE_SPAN = 2**32
_MALFORMED = (dpkt.Error, struct.error, ValueError, IndexError, AttributeError, RecursionError)


class Flow(NamedTuple):
    """One direction of a conversation."""

    sender: bytes
    sender_port: int
    receiver: bytes
    receiver_port: int
    is_tcp: bool


class Payload(NamedTuple):
    """The next bytes of a flow, and the second at which they were captured."""

    flow: Flow
    arrival: float
    data: bytes


def recently_used(table: dict[Any, Any], key: Any, make: Any, limit: int = _MOST_FLOWS) -> Any:
    """Return a table's entry, made if need be, and forget the stalest beyond the limit."""
    entry = table[key] = table.pop(key) if key in table else make()
    if len(table) > limit:
        del table[next(iter(table))]
    return entry


class _CappedFile:
    """Keeps dpkt from believing a damaged length field."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_RECORD:
            raise ValueError("a record has an impossible length")
        return self._file.read(size)


class _TcpOrder:
    """Undoes the retransmission and reordering of one flow."""

    def __init__(self) -> None:
        self._next: int | None = None
        self._early: dict[int, Payload] = {}

    def add(self, sequence: int, payload: Payload) -> Iterator[Payload]:
        if self._next is None:
            self._next = sequence
        half = _SEQUENCE_SPAN // 2
        position = self._next + (sequence - self._next + half) % _SEQUENCE_SPAN - half
        if position not in self._early or len(payload.data) > len(self._early[position].data):
            self._early[position] = payload
        yield from self.release(keep=_MOST_EARLY_SEGMENTS)

    def release(self, keep: int = 0) -> Iterator[Payload]:
        while self._early and self._next is not None:
            position = min(self._early)
            if position > self._next and len(self._early) <= keep:
                return
            payload = self._early.pop(position)
            if fresh := payload.data[max(0, self._next - position) :]:
                self._next = position + len(payload.data)
                yield payload._replace(data=fresh)


def payloads(file: BinaryIO, source: str, remarks: list[str], *, is_ng: bool) -> Iterator[Payload]:
    """Yield what each flow carried."""
    orders: dict[Flow, _TcpOrder] = {}
    fragments: dict[Any, dict[int, tuple[bytes, bool]]] = {}
    for arrival, link, record in _records(file, source, remarks, is_ng):
        try:
            packet = _ip_packet(link, record)
            segment = packet and _segment(packet, fragments)
        except _MALFORMED:
            continue
        if not isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
            continue
        is_tcp = isinstance(segment, dpkt.tcp.TCP)
        flow = Flow(packet.src, segment.sport, packet.dst, segment.dport, is_tcp)
        payload = Payload(flow, float(arrival), bytes(segment.data))
        if not is_tcp:
            yield payload
        elif segment.flags & dpkt.tcp.TH_SYN:
            yield from orders.pop(flow, _TcpOrder()).release()
        elif payload.data:
            yield from recently_used(orders, flow, _TcpOrder).add(segment.seq, payload)
    for order in orders.values():
        yield from order.release()


def _records(
    file: BinaryIO, source: str, remarks: list[str], is_ng: bool
) -> Iterator[tuple[float, int, bytes]]:
    try:
        reader = (dpkt.pcapng if is_ng else dpkt.pcap).Reader(_CappedFile(file))
    except _MALFORMED as error:
        raise InputError(f"{source}: the capture's header is damaged. Save it again.") from error
    link = reader.datalink() & 0xFFFF
    if link != _ETHERNET and link not in _LINK_HEADERS:
        raise InputError(f"{source}: cannot read link type {link}. Capture on an Ethernet port.")
    count = 0
    try:
        for count, (arrival, record) in enumerate(reader, 1):  # noqa: B007
            yield arrival, link, record
    except _MALFORMED:
        remarks.append(f"The capture is cut short or damaged after packet {count:,}.")


def _ip_packet(link: int, record: bytes) -> Any:
    if link == _ETHERNET:
        packet = dpkt.ethernet.Ethernet(record).data
        return packet if isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6) else None
    record = record[_LINK_HEADERS[link] :]
    version = {4: dpkt.ip.IP, 6: dpkt.ip6.IP6}.get(record[0] >> 4)
    return version and version(record)


def _segment(packet: Any, fragments: dict[Any, dict[int, tuple[bytes, bool]]]) -> Any:
    """Return the packet's content, or for a fragment, the datagram that it completes."""
    if isinstance(packet, dpkt.ip.IP):
        identity, offset, more = packet.id, packet.offset, packet.mf
    elif header := packet.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT):
        identity, offset, more = header.id, header.frag_off, header.m_flag
    else:
        return packet.data
    if not offset and not more:
        return packet.data
    key = (packet.src, packet.dst, identity)
    pieces = recently_used(fragments, key, dict, _MOST_OPEN_DATAGRAMS)
    pieces[8 * offset] = (bytes(packet.data), bool(more))
    whole = b""
    while piece := pieces.get(len(whole)):
        whole += piece[0]
        if not piece[1] or not piece[0]:
            del fragments[key]
            return dpkt.udp.UDP(whole) if packet.p == dpkt.ip.IP_PROTO_UDP else None
    return None
