import pytest

from rotorwatch.channels.header import read_names
from rotorwatch.io.raw import RawColumn

# A file's header, and for each column its quantity, phase and unit. A dash is no channel.
HEADERS = {
    "Time;Vmag;Vang;Imag;Iang;Freq;ROCOF": "time u phi i i_angle frequency -",
    "t;V;theta;P;Q;f": "time u phi p q frequency",
    "Time (UTC);U [kV];Voltage angle [°];P [MW];Q [MVAr]": "time u/kV phi/deg p/MW q/Mvar",
    "Real Power (kW);Reactive Power;Apparent power (MVA);Power factor": "p/kW q - -",
    "DateTime;VoltageMagnitude;CurrentAngle;ActivePower": "time u i_angle p",
    "time_s;v_re_pu;v_im_pu;I_mag_A;freq_hz": "time/s u_real/pu u_imag/pu i/A frequency/Hz",
    "G1 MW;G1 MVAR;G1 kV;G1 ANG;PMW": "p/MW q/Mvar u/kV phi p/MW",
    "V1M;V1A;I1M;I1A;DF": "u/+ phi/+ i/+ i_angle/+ -",
    "VM;VA;IM;IA": "u phi i i_angle",
    "VA;VB;VC;IA;VN;3I0": "u/A u/B u/C i/A - -",
    "V A-N;V B-N;V C-N;U_L1_L2;U_L2_L3": "u/A u/B u/C u/AB u/BC",
    "VBM;VBA;VRY;V21": "u/B phi/B u/AB -",
    "V1 PT B Mag;I1 V2 Mag;MWA;MWB;MWC": "u/+ i/+ p/A/MW p/B/MW p/C/MW",
    "VAM;VBM;VCM;VAA;VBA;VCA": "u/A u/B u/C phi/A phi/B phi/C",
    "Unit A P;Unit B P;Unit C P;P L1;P L2;P L3": "p p p p/A p/B p/C",
    "Uab;Ubc;Uca": "u/AB u/BC u/CA",
    "U1;U2;U3": "u/A u/B u/C",
    "|V|;∠V;Re(I);Im(I)": "u phi i_real i_imag",
    "V+ mag;V- mag;V0 mag;V2 ang;Negative sequence current": "u/+ - u/0 phi/- -",
    "G3_I1WPM_Magnitude;G3_VALPM_Angle;G3_dF/dt;G3_Status": "i/+ phi/A - status",
    "Phase voltage [kV];Voltage phase;Phase current (A);Phase [deg]": "u/kV phi i/A phi/deg",
    "Voltage line to neutral;Voltage (kV L-L);Neutral voltage": "u u/kV_ll -",
    "Rotor angle (deg);Load angle (deg);Rotor speed (rpm)": "delta/deg - omega/rpm",
    "Field voltage (pu);Field voltage (V);Field current;Vref": "ef/pu - - -",
    "Mechanical power (MW);Gen Bus 1 #1 MW Accel;Aux power (MW)": "tm/MW - p/MW",
    "Zeit [s];Spannungswinkel [°];Stromwinkel [°];Wirkleistung": "time/s phi/deg i_angle/deg p",
    "[7] gpa_g1-pa1:abbvh;[8] GPA_G1-PM2:ABBI;[9] G1-FQ;[10] G1-DF": "phi i frequency -",
    "b:tnow in s;S:UT IN P.U.;m:I:bus1:B in kA;s:firel in deg": "time/s u/pu i/B/kA -",
    "POWR 101[NUC-A 21.600]1;ANGL 101[NUC-A 21.600]1;ANGL 101 [NUC-A 21.600]": "p delta phi",
    "Volt 1 [kV];Index;Unnamed: 0;Temperature": "u/kV - - -",
}


@pytest.mark.parametrize("header", HEADERS)
def test_channels_are_recognised_by_the_names_that_people_use(header):
    columns = [RawColumn(name) for name in header.split(";")]
    meanings = read_names(columns)
    read = ["/".join(filter(None, meaning[:3])) if meaning else "-" for meaning in meanings]
    assert read == HEADERS[header].split()
