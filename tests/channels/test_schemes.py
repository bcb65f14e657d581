"""One table of naming schemes, through every way that channels come in."""

import math

import numpy as np
import pytest

from tests.channels import plant
from tests.channels.plant import LAG, A, V, lines, phases

POWERS = {f"P{p} MW": 80 / 3 + n for n, p in zip((-1, 0, 1), "abc", strict=True)}
POWERS |= {f"Q{p} Mvar": 20 / 3 for p in "abc"}
# The voltages, the currents, any analogs, and words of the remark that must be made.
SCHEMES = {
    "positive sequence": ({"V1": V}, {"I1": A}, {}, ""),
    "a bus's letter": ({"V1 BUS B": V}, phases("IA,IB,IC", A), {}, ""),
    "a transformer's letter": (phases("VA,VB,VC", V), {"I1 GSU B": A}, {}, ""),
    "a plain bus B": ({"V BUS B": V}, phases("I A,I B,I C", A), {}, ""),
    "a unit's number": ({"V1 U2": V}, {"U2 I1": A}, {}, ""),
    "unit 2 alone": ({"V2": V}, {"I2": A}, {}, ""),
    "R Y B": (phases("VR,VY,VB", V), phases("IR,IY,IB", A), {}, ""),
    "R S T": (phases("U_R,U_S,U_T", V), phases("I_R,I_S,I_T", A), {}, ""),
    "U V W": (phases("VU,VV,VW", V), phases("IU,IV,IW", A), {}, ""),
    "L1 L2 L3": (phases("UL1,UL2,UL3", V), phases("Current L1,Current L2,Current L3", A), {}, ""),
    "1 2 3": (phases("U1,U2,U3", V), phases("I1,I2,I3", A), {}, ""),
    "phases in words": (
        phases("Phase R Voltage,Phase Y Voltage,Phase B Voltage", V),
        phases("Current ph R,Current ph Y,Current ph B", A),
        {},
        "",
    ),
    "the third phase alone": ({"VB": V * LAG**2}, phases("IR,IY,IB", A), {}, "as phase C"),
    "winding letters": (phases("VAX,VBX,VCX", V), phases("IAW,IBW,ICW", A), {}, ""),
    "two windings": (
        phases("VAY,VBY,VCY", V),
        phases("IAS,IBS,ICS", A / 20) | phases("IAT,IBT,ICT", A),
        {},
        "passed over 'IAS",
    ),
    "numbered sequences": (
        {"V_0": V / 500, "V_1": V, "V_2": V / 300},
        {"I_0": A / 90, "I_1": A, "I_2": 0.2j * A},
        {},
        "Took 'V_1",
    ),
    "openPDC": (
        {"BUS -SV": V / 100, "BUS +SV": V} | phases("BUS APV,BUS BPV,BUS CPV", V),
        phases("GSU API,GSU BPI,GSU CPI", A) | {"GSU 0SI": A / 50},
        {},
        "Took 'BUS +SV",
    ),
    "two lines": (lines("VAB,VBC", "ab,bc", V), {"I1": A}, {}, ""),
    "an open delta": (lines("VAB,VCB", "ab,cb", V), {"I1": A}, {}, ""),
    "numbered lines": (lines("U21,U32", "ba,cb", V), phases("I1,I2,I3", A), {}, ""),
    "lines R Y B": (lines("V R-Y,V Y-B,V B-R", "ab,bc,ca", V), phases("IR,IY,IB", A), {}, ""),
    "lines L1-L2": (lines("U L3-L1,U L1-L2", "ca,ab", V), {"I1": A}, {}, ""),
    "lines L1L2": (lines("UL1L2,UL2L3,UL3L1", "ab,bc,ca", V), {"I1": A}, {}, ""),
    "order A C B": (
        phases("VA,VB,VC", V, order=1 / LAG),
        phases("IA,IB,IC", A, order=1 / LAG),
        {},
        "A, C, B",
    ),
    "a named auxiliary": ({"V1": V}, {"UAT I1": A / 5} | phases("IA,IB,IC", A), {}, "over 'UAT I1"),
    "a small current": ({"V1": V}, {"I1": A / 18} | phases("T1 IA,T1 IB,T1 IC", A), {}, "over 'I1"),
    "a large current": ({"V1": V}, {"I1 BAY 1": 3 * A, "I1 BAY 2": A}, {}, "Took 'I1 BAY 2"),
    "another level": ({"V1 HV": 25 * V, "V1 LV": V}, {"I1": A}, {}, "Took 'V1 LV"),
    "three buses": (
        {"V BUS A": 0 * V, "V BUS B": V, "V BUS C": 0 * V},
        {"I1": A},
        {},
        "Took 'V BUS B",
    ),
    "powers by phase": ({"V1": V}, {}, POWERS, "were added"),
    "toward the generator": ({"V1": V}, {"I1": -A}, {}, "sign was reversed"),
    "line to line": ({"V1": V * math.sqrt(3)}, {"I1": A}, {}, "line to line"),
}


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_table_a_record_a_capture_and_a_stream_give_the_same_right_values(scheme, tmp_path):
    *channels, remark = SCHEMES[scheme]
    ways = (plant.from_csv, plant.from_comtrade, plant.from_capture, plant.from_stream)
    recordings = [read(tmp_path, *channels) for read in ways]
    for recording in recordings:
        assert len(recording) == plant.SAMPLES
        plant.assert_right(recording)
        assert remark in plant.said(recording)
        np.testing.assert_allclose(
            recording[["u", "p", "q"]], recordings[0][["u", "p", "q"]], atol=1e-5
        )
