"""The noise model of the witnesses, and the times that follow from how PMUs filter."""

import math

# A residual is complex and Gaussian, so |r|² over its variance exceeds x with a chance of e^−x.
FALSE_EXCEEDANCE = 1e-7  # for each relation and sample
CHI2_GATE = -math.log(FALSE_EXCEEDANCE)
CHI2_ALARM = 3 * CHI2_GATE  # summed over the samples beyond the gate: three, or one far out

# Standard deviations of what is constant and unknown, as shares.
INSTRUMENT_ERROR = math.hypot(0.003, math.radians(0.15))  # ratio and phase of one transformer
RESISTANCE_ERROR, REACTANCE_ERROR, SHUNT_ERROR = 0.15, 0.05, 0.1
TAP_ERROR = 0.01  # about one step
MAGNETISING_CURRENT = 0.003  # of a transformer's rating; most files leave it out
AUXILIARY_ERROR = 0.5  # a file has one value of a load that follows the unit's output
DELAY_ERROR = 0.02  # s between two PMUs, of which one may not allow for its filter's delay
DRAWS = 64  # of those errors, from which the prior of each relation is found

# What no constant explains.
FIRST_NOISE = 2e-3  # pu; a poor PMU's, from which the learned noise starts
NONLINEARITY = 3e-4  # of a phasor; instrument transformers are not quite linear
CLASS_MISMATCH = 0.1  # of a phasor's quick movement, which PMUs of two classes filter differently
DELAY_MISMATCH = 0.2  # of what a delay changes, since it is taken to the first order
FASTEST_TURN = math.tau  # rad/s; a phasor that moves faster is in a step
QUICK_TIME = 0.04  # s; a phasor's movement is what a line through about this much past misses
MOVEMENT_MEMORY = 0.1  # s; a class M filter rings for about this long
FAULT_VOLTAGE = 0.85  # pu; below it a fault is still on
DEAD_VOLTAGE = 0.02  # pu; below it P and Q no longer tell the current
LONGEST_FAULT = 2.0  # s, with back-up protection
JOLT = 4.0  # times a voltage's usual movement, which noise alone never reaches
STILL = 0.03  # of the movement that its neighbours see; a PMU with less has missed the event
FROZEN = 2  # exact repeats of a whole phasor, which no instrument makes while others move
REMEMBERED = 4093  # samples of each PMU that a replay is looked for in; a prime, for the hash
USUAL_MEMORY = 0.5  # s over which that usual movement is followed
TURNING_MEMORY = 0.5  # s over which the grid's frequency is followed

SETTLING_SAMPLES = 10  # before the noise is known well enough to test against
NOISE_SAMPLES = 300  # over which the noise is averaged
LEARNING_INTERVAL = 0.25  # s; nearer samples tell little more about a constant
DRIFT_TIME = 6 * 3600.0  # s over which temperature and load change the constants

CONFIRMATION = 0.25  # s; longer than class M runs ahead of class P at a step
RECOVERY = 0.5  # s of agreement after which a relation holds again
EXPIRY = 2.0  # s after which a relation that cannot be tested is no evidence
SETTLING = 0.75  # s in which a switching has passed through every PMU's filter
LASTING_DISPUTE = 2.0  # s; by then the weaker relations have broken any tie that they can
HANDOVER = 0.25  # s over which the difference between two sources is let in
CONFLICT_MEMORY = 1.0  # s; two swinging sources cross, and are no more alike for that

SAME_INSTANT = 1e-3  # s; exports round their time stamps to this
LONGEST_WAIT = 0.5  # s for which a stream's rows wait for those of a slower stream
LARGEST_ROUTE_ERROR = 0.15  # pu of the machine; a source that is less sure determines nothing
LARGEST_PHASOR = 1e4  # pu; beyond any fault current
NEGLIGIBLE = 1e-7  # pu of doubt, which widens no band
