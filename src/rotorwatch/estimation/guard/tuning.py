"""The constants of `guard`, each with its unit and its reason. `docs/method.md` has the method."""

import math

# Gates. The threshold of an alarm is no constant: it follows from the user's rate of false alarms
CHI2_GATE = 20.7  # χ² of two channels that one clean sample in 30,000 passes; more is looked into
LEAST_THRESHOLD = -math.log(1e-9)  # to set data aside, which keeps many samples in alarm
CHI2_95 = 6.0  # χ² of two channels that 95 % of clean samples stay below
DECISIVE_ODDS = math.log(100)  # the lead with which one explanation beats another

# Noise
NOISE_MEMORY = 10.0  # s; long enough that a fault hardly moves it
NOISE_CLIP = 9.0  # variances; caps what one outlier adds
YOUNG = 25.0  # samples; an estimate from few is raised by this over their count
COARSEST = 0.021  # pu and rad; a larger step is no rounding
VOLTAGE_FLOOR = 1e-4  # pu and rad; no model follows a machine closer than this
POWER_FLOOR = 3e-4  # pu; likewise
LEAST_FORGERY = 0.005  # pu; half the error that the standard allows a PMU is never held against it

# A start, as standard deviations
START_ANGLE = 0.01  # rad and pu; the steady-state formula on a nearly steady machine
START_SPEED = 4e-3  # pu; 0.25 Hz
SWING_ANGLE = 0.06  # rad; that formula's error in a swing
LONGEST_REST = 3.0  # s over which the first operating point is averaged, if nothing moves

# Windings that the model lacks, or has wrong
DAMPER_TIME = 0.03  # s; a typical subtransient time constant
DAMPER_DOUBT = 0.25  # prior standard deviation of X'/X'' − 1, or of the error of X''
DAMPER_SHAPE = 0.4  # share of that current which one time constant cannot describe
FORGETTING = 600.0  # s; lets what an event taught change before the next

# How Tm and Ef wander before anything is learned
TM_WANDER = 1e-3  # pu/√s; a set point that creeps
TM_RESPONSE = 8.0  # pu/√s for each pu of speed; a governor with 5 % droop and a reheater
TM_FASTEST = 1.0  # pu/s; no turbine moves faster
EF_WANDER = 0.02  # pu/√s; an operator's trims
EF_RESPONSE = 100.0  # pu of Ef for each pu of voltage; a typical regulator
EF_MEMORY = 0.3  # s; the fast part of Ef reverts, or the points would pass pull-out
EF_LASTING = 0.004  # 1/s; share of the variance of the fast part that stays
EF_CEILING = 3.0  # pu; exciters reach their limits
STABILIZER_SHARE = 8.0  # pu of voltage that one pu of speed is worth to a regulator
MISTRUST = 0.25  # prior share of a regulator's response that its model gets wrong
LEAST_MISTRUST = 0.03  # and the least that is ever assumed of a controller model
RATE_DOUBT = 0.01  # √s; share of each rate of change that rough parameters get wrong
STATE_WANDER = 1.5e-4  # rad/√s and pu/√s; keeps the belief from closing on a quiet machine
WIDEST_ANGLE = 0.2  # rad; a wider spread would put cubature points past pull-out

# Learning the wander
USUAL_MEMORY = 2.0  # s; the voltage, speed and torque that count as usual
WANDER_RISE = 20.0  # 1/s; quick, to catch up before the residuals grow large
LARGEST_INFLATION = math.log(1e4)  # of the variances
MOVED_EF = 0.3  # pu; a larger unexplained change of Ef is a set point's
MOVED_TM = 0.03  # pu; likewise of Tm

# Explanations
TAILS = 16.0  # degrees of freedom of a real PMU's residuals
EVENT_ERROR = 0.7  # share of a step's current that rough data and a PMU's filter get wrong
EVENT_MEMORY = 0.25  # s; how long that error lasts
HIDDEN_FAULT = 0.06  # s; a whole fault can start and clear within a longer interval
ADDED_NOISE = 25.0  # times the usual variance; what the test for added noise looks for
FASTEST_LOADING = 0.25  # pu of Tm from its usual level; twice what a hydro unit's start reaches
LEAST_DROOP = 0.02  # pu; no governor, however wrong its data, answers the speed more
FROZEN_TIME = 0.09  # s; concentrators repeat a few frames in ordinary service
NO_CURRENT = 0.015  # pu; what an open breaker's instruments may still read
LARGEST_OVERSPEED = 0.5  # pu; no running machine is further from rated speed

# Trust
PROBATION = 0.3  # s that data must be unsurprising before it is trusted again
PROBATION_SAMPLES = 8  # and this many, since at a low rate chance passes a few
HOLD = 30.0  # s that a lasting offset stays in alarm before it is accepted, with a notice
HOLD_PER_TRUST = 8.0  # no longer than this many times the trusted data that says it is one
LEFT_OVER = 0.5  # share of an offset that a jump may leave, and still count as undoing it
LONG_MEMORY = 90.0  # s for which a change that nothing proved is kept in mind
LEAST_MOVE = 0.06  # pu of power; a smaller change is lost in the wander of the loads
LOST_VOLTAGE_TIME = 1.0  # s without a voltage before that is an alarm
LOW_VOLTAGE = 0.5  # pu; below it there is a fault, and the powers may be anything down to zero

# The grid's answer
LEAST_REACTANCE = 0.1  # pu to the grid, a step-up's; measured answers are 0.11 and more
GREATEST_REACTANCE = 0.5  # pu; that of a weak grid
PLACE_WANDER = 0.004  # rad/√s of a unit's angle against the others'; measured: 0.013 in 12 s
