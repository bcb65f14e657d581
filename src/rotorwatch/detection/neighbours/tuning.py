"""The constants of the check. Currents are per unit of the machine's rating.

The figures that they rest on are in docs/neighbours.md.
"""

import math

_DEGREE = math.pi / 180

# Time. Spans without a unit are in ticks.
TICKS_A_SECOND = 5  # averages the noise down, and still follows an inter-area swing
TICK = 1 / TICKS_A_SECOND  # s
HISTORY = 96  # kept, which is more than the longest span
SPANS = (10, 20, 40, 80)  # a move is measured over each: short for steps, long for drifts
PENDING = 16  # gathered but not yet judged, while a delayed stream is awaited
LONGEST_DELAY = 1.5  # s that a stream may be behind the others
LONGEST_GAP = 10  # without data, after which anything may have happened to a unit

# Who moves with whom.
LEAST_GROUP = 3  # with two, neither can be believed over the other
MOST_GROUPS = 16  # bounds the cost of finding a unit's group
COMPARED = 30  # the stretch over which two paths are compared
COMPARED_LONG = 90
LEAST_OVERLAP = 0.6  # the share of a stretch in which both must have data
LEAST_BEND = 1.0 * _DEGREE  # off a straight line; any two steady grids look alike
CLOSENESS = 0.25  # the mismatch that shows coherence, as a share of that bend
PROOFS = 3  # s of shared bends that make a member
DOUBT_A_SECOND = 1 / 3  # s more for each second apart, as two grids do meet by chance
MOST_DOUBT = 20.0  # s
FOLLOWING = TICK / 2.0  # a unit's place in the consensus follows it over 2 s
USUAL = TICK / 30.0  # and the place from which its angle is displayed, over 30 s

# How far an angle may move against the consensus.
ANGLE_FLOOR = 1.2 * _DEGREE  # twice a typical real unit's largest move in 4 s
ANGLE_CREEP = 0.1 * _DEGREE * TICK  # a tick, for the flows that governors and dispatch shift
ANGLE_PER_CURRENT = 2.0  # rad/pu; several times the reactance to the grid, for remote events
ANGLE_PER_REACTIVE = 0.2  # rad/pu, through resistance and the voltage's magnitude
ANGLE_PER_MEGAWATT = 0.05 * _DEGREE  # that any unit ramps; a weak tie, 0.09 pu on 100 MVA
TIME_SKEW = 0.1  # s between two devices' filters, which a change of frequency makes an angle
SPREADS = 4.0  # times the median move in the group
MOST_POLLED = 256  # units for that median; more would only cost time
CAMPS = 0.5  # spreads between the two middle moves, beyond which there are two camps
MOST_EXPOSURE = 5.0  # times that again, for a unit whose reactive current moves more than most
SCATTERS = 3.0  # times the unit's own usual move
SCATTER_LAG = 40  # learning is this far behind, so that a forgery cannot raise its own limit
SCATTER_LEARNING = TICK / 20.0  # over 20 s
STRIKES = 3  # in a row beyond a limit; one bad sample spoils two

# Power that the grid does not answer, and a voltage that the current does not.
LEAST_REACTANCE = 0.05  # pu to the grid, half that of a usual step-up transformer
REACTANCE_PER_TRANSIENT = 0.25  # of X'd at most, for data that is not on the machine's own base
LEAST_RAMP = 0.06  # pu; the answer to less is lost in the wander of the loads
ANSWER_FLOOR = 0.05 * _DEGREE
ANSWER_SPREADS = 2.0
VOLTAGE_FLOOR = 0.015  # pu; more than a step of a tap changer
VOLTAGE_PER_CURRENT = 2.0  # pu/pu; the synchronous reactance, for a unit with a fixed field
LARGEST_STEP = 0.25  # of a ramp, in one tick. A jump is for the unit's own filter to judge

# Real events, after which a unit may have left its group for good.
JOLT_SPAN = 3
LEAST_JOLT = 0.003  # pu of active current
JOLT_RATIO = 5.0  # times its usual change, so that noise and a lasting oscillation are none
LEAST_STIR = 0.001  # pu
LEAST_LURCH = 0.15 * _DEGREE  # of the angle off its course, which is 0.7 mHz
STIR_RATIO = 3.0  # just clear of the noise
JOLT_LEARNING = TICK / 10.0  # over 10 s
SAME_EVENT = 5  # between the jolts of one event
LONE_JOLT = 0.015  # pu; more than ambient power differs between two times
VIOLENT = 0.2  # pu within the shortest span, as in a fault or a pole slip
OFF_LINE = 0.02  # pu of current
SETTLING = 20  # of keeping with the group, which an island does not
OWN_REACTANCE = 0.3  # rad/pu; what a unit's power does to its angle in a grid at rest

# The end of an alarm.
RETURNED = 0.4  # of the largest offset, at most
RESTED = 2  # more ticks at that level
PASSING = 4  # further, if it did not get there by a jump
LINGERING = 20  # or these, if it is not very near its old place either
JUMP = 3.0  # times the noise of a unit at rest; a move within that is no jump
PROBATION = 25  # after a return with no jump, in which that much reopens the alarm
REST_FLOOR = 0.1 * _DEGREE
JITTERS = 2.0  # times the noise of the unit's ticks is added to that
LARGEST_JITTER = 0.5 * _DEGREE  # more is a swing or a jump, and no noise
JITTER_LEARNING = TICK / 3.0  # over 3 s
REST_CURRENT = 0.02  # pu
REST_VOLTAGE = 0.003  # pu
ACCEPTANCE = 75  # with no move over any span, after which an offset is the new level

# Telling a drifting clock from other faults.
RATE_SPAN = 8
LEAST_RATE = 0.12 * _DEGREE  # a second
SAME_RATE = 0.25  # share by which a drift's rate may vary
RATE_LEARNING = 0.25  # a tick
WANDERING = 12  # off a straight line; one step or kink gives up to RATE_SPAN
