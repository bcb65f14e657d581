"""Generated names, orders and distractors give the right values or a refusal, never wrong ones."""

import cmath
import random

import numpy as np
import pytest

import rotorwatch as rw
from tests.channels import plant
from tests.channels.plant import lines, phases

LETTERINGS = ["A B C", "a b c", "R Y B", "R S T", "U V W", "L1 L2 L3", "1 2 3"]
PLACES = ["", "", "BUS B", "GSU C", "U2", "Unit 3", "SRC 1", "BUS A", "T2", "BAY R", "PMU S", "W"]
PARTS = [
    ("{} Mag", "{} Angle"),
    ("{}_Magnitude", "{}_Angle"),
    ("{}.mag", "{}.ang [deg]"),
    ("Magnitude {}", "Angle {}"),
    ("{} RMS", "{} (deg)"),
]


def placed(rng, place, names):
    form = rng.choice(["{0} {1}", "{1} {0}", "{0}_{1}", "{0}:{1}"]) if place else "{1}"
    return ",".join(form.format(place, name) for name in names)


def circuit(rng, symbols, place, value):
    """One voltage or current, in one of the forms that devices send."""
    symbol, joint = rng.choice(symbols), rng.choice(["", "", "_", " "])
    joint = joint or " " * (len(symbol) > 1)
    letters = rng.choice(LETTERINGS).split()
    forms = ["plain", "positive", "sequences", "phases", "phases", "winding", "openPDC"]
    match rng.choice(forms + ["lines"] * 2 * (symbol != "I" and symbol != "Current")):
        case "plain":
            return {placed(rng, place, [symbol]): value}
        case "positive":
            return {placed(rng, place, [symbol[0].replace("C", "I") + rng.choice("1+")]): value}
        case "sequences":
            names = placed(rng, place, [f"{symbol}{joint}{number}" for number in "012"])
            sizes = [rng.uniform(0, 0.02), 1, rng.uniform(0, 0.05)]
            return dict(zip(names.split(","), value * np.array(sizes), strict=True))
        case "phases":
            return phases(placed(rng, place, [f"{symbol}{joint}{p}" for p in letters]), value)
        case "winding":
            winding = rng.choice("STUWXYZ")
            names = [f"{symbol[0].replace('C', 'I')}{p}{winding}" for p in "ABC"]
            return phases(placed(rng, place, names), value)
        case "openPDC":
            letter = "I" if symbol in ("I", "Current") else "V"
            return phases(",".join(f"{place} {p}P{letter}".strip() for p in "ABC"), value)
    pairs = rng.choice(["ab,bc", "ab,cb", "ba,cb", "bc,ca", "ab,bc,ca"])
    between = rng.choice(["", "", "-", "_"])
    marks = (between.join(letters["abc".index(end)] for end in pair) for pair in pairs.split(","))
    return lines(placed(rng, place, [f"{symbol}{joint}{mark}" for mark in marks]), pairs, value)


def generated(seed):
    rng = random.Random(seed)
    right = {"u": rng.uniform(0.95, 1.05), "phi": rng.uniform(0.2, 3)}
    right |= {"p": rng.uniform(0.2, 1), "q": rng.uniform(-0.3, 0.5)}
    voltage, current = plant.terminals(**right)
    volts, amperes = ["V", "U", "Voltage"], ["I", "Current"]
    place = rng.choice(PLACES)
    phasors = circuit(rng, volts, place, voltage)
    place = rng.choice([place, *PLACES])
    phasors |= circuit(rng, amperes, place, current * rng.choice([1, 1, -1]))
    distractors = [
        (amperes, ["AUX", "UAT", "UAT B", "Aux 2"], current * rng.uniform(0.02, 0.3)),
        (amperes, ["TR 9", "CT B"], plant.AMPERES * rng.uniform(0.01, 0.08)),
        (amperes, ["LINE", "Feeder C", "TR 7"], plant.AMPERES * rng.uniform(0.2, 3)),
        (volts, ["HV", "GRID", "BUS 4"], voltage * rng.choice([0, 0.3, 16.7, 25])),
        (volts, ["SYNC", "SYNC", "BUS 5"], voltage * rng.uniform(0.9, 1.1)),
    ]
    for symbols, places, value in rng.sample(distractors, rng.randrange(4)):
        turn = cmath.rect(1, rng.uniform(0.2, 1))
        phasors |= circuit(rng, symbols, rng.choice(places), value * turn)
    columns = plant.table(phasors, parts=rng.choice(PARTS))
    if rng.random() < 0.5:
        columns = columns[rng.sample(list(columns), len(columns.columns))]
    return columns, right


def choices(message):
    """Each table that taking the # off one choice gives."""
    offered = [line for line in message.split("[generator.channels]")[-1].splitlines() if line]
    return [plant.pasted(message, line, line[2:]) for line in offered if line.startswith("# ")]


def is_right(recording, right):
    try:
        plant.assert_right(recording, **right)
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize("first", [0, 200])
def test_generated_names_give_the_right_values_or_a_refusal_whose_table_works(first):
    read = 0
    for seed in range(first, first + 100):
        columns, right = generated(seed)
        try:
            recording = rw.read_recording(columns, plant.machine())
        except rw.InputError as error:
            assert is_mended(columns, right, {}, str(error)), (seed, list(columns), str(error))
            continue
        assert is_right(recording, right), (seed, list(columns), plant.said(recording))
        read += 1
    assert read > 50


def is_mended(columns, right, channels, message):
    """Whether the message's table fails as it is, and some of its choices lead to the truth."""
    with pytest.raises(rw.InputError):
        rw.read_recording(columns, plant.machine(channels=plant.pasted(message)))
    for choice in choices(message):
        assert choice.keys() > channels.keys()
        try:
            if is_right(rw.read_recording(columns, plant.machine(channels=choice)), right):
                return True
        except rw.InputError as error:
            if choices(str(error)) and is_mended(columns, right, choice, str(error)):
                return True
    return False
