"""Frames and captures built byte by byte, with none of the product's code, and tshark's view."""

import re
import shutil
import struct
import subprocess
import xml.etree.ElementTree as ElementTree

import dpkt
import pytest

SECOND = 1_700_000_000
needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not on PATH")
POLAR, FLOAT_PHASORS, FLOAT_ANALOGS, FLOAT_FREQUENCY = 1, 2, 4, 8


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ (0x1021 if value & 0x8000 else 0)) & 0xFFFF
    return value


def frame(kind, body, second=SECOND, fraction=0, *, stream=7, quality=0, edition=1):
    head = struct.pack(">BBHHI", 0xAA, kind << 4 | edition, 16 + len(body), stream, second)
    content = head + bytes([quality]) + fraction.to_bytes(3) + body
    return content + crc(content).to_bytes(2)


def station(name, formats, phasors, analogs=(), digitals=0, *, hertz=60, revision=0, number=1):
    """A station of configuration frame 2. A phasor is (name, is a current, scale in 1e-5)."""
    names = [phasor[0] for phasor in phasors] + list(analogs) + ["bit"] * 16 * digitals
    return b"".join(
        [
            name.encode().ljust(16),
            struct.pack(">5H", number, formats, len(phasors), len(analogs), digitals),
            *(text.encode().ljust(16) for text in names),
            *(bytes([current]) + scale.to_bytes(3) for _, current, scale in phasors),
            b"\0\0\0\1" * len(analogs) + b"\0\0\xff\xff" * digitals,
            struct.pack(">HH", hertz == 50, revision),
        ]
    )


def config(stations, rate=50, time_base=1_000_000, *, kind=3, **envelope):
    body = struct.pack(">IH", time_base, len(stations)) + b"".join(stations)
    return frame(kind, body + struct.pack(">h", rate), **envelope)


def data(body, step, rate=50, *, second=SECOND, **envelope):
    """The data frame that is `step` intervals after `second`, on a time base of a million."""
    return frame(0, body, second + step // rate, round(step % rate * 1e6 / rate), **envelope)


def tcp(payload, sequence, *, port=4712, client=40000, flags=dpkt.tcp.TH_ACK):
    return ip(dpkt.tcp.TCP(sport=port, dport=client, seq=sequence, flags=flags, data=payload), 6)


def udp(payload, *, port=4713):
    return ip(dpkt.udp.UDP(sport=port, dport=40000, ulen=8 + len(payload), data=payload), 17)


def ip(content, protocol, **fields):
    return dpkt.ip.IP(src=b"\x7f\0\0\1", dst=b"\x7f\0\0\2", p=protocol, data=content, **fields)


def tcp_packets(pieces, sequence=1, **fields):
    packets = []
    for piece in pieces:
        packets.append(tcp(piece, sequence % 2**32, **fields))
        sequence += len(piece)
    return packets


def write_capture(path, packets, link=1, wrap=lambda ip: dpkt.ethernet.Ethernet(data=ip)):
    module = dpkt.pcapng if path.suffix == ".pcapng" else dpkt.pcap
    with path.open("wb") as file:
        writer = module.Writer(file, snaplen=262144, linktype=link)
        for number, packet in enumerate(packets):
            writer.writepkt(bytes(wrap(packet)), SECOND + number / 50)
    return path


def dissect(path):
    """Return each frame as tshark sees it: a list of XML fields by name."""
    command = ["tshark", "-n", "-r", path, "-Y", "synphasor", "-T", "pdml", "-J", "synphasor"]
    tree = ElementTree.fromstring(subprocess.run(command, capture_output=True, check=True).stdout)
    assert not [proto for proto in tree.iter("proto") if proto.get("name") == "_ws.malformed"]
    frames = []
    for proto in tree.iterfind(".//proto[@name='synphasor']"):
        fields = {}
        for field in proto.iter("field"):
            fields.setdefault(field.get("name").removeprefix("synphasor."), []).append(field)
        frames.append(fields)
    return frames


def shown(fields, name):
    return [field.get("show") for field in fields.get(name, [])]


def shown_phasors(fields):
    """Return each phasor's magnitude and its angle in degrees."""
    texts = [field.get("showname") for field in fields["phasor"]]
    return [tuple(map(float, re.search(r",\s*(\S+)[VA] ∠\s*(\S+)°", t).groups())) for t in texts]


def shown_frequencies(fields):
    if "actual_frequency_value" in fields:
        return list(map(float, shown(fields, "actual_frequency_value")))
    texts = [field.get("showname") for field in fields["frequency_deviation_from_nominal"]]
    return [float(re.search(r"actual frequency: (\S+)Hz", text)[1]) for text in texts]
