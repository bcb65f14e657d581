"""The constants of `guard`, each with its unit and its reason.

Gates are in squared standard deviations of the residual, summed over the channels tested.
"""

# Learning the noise
NOISE_MEMORY = 10.0  # s; long enough that a fault hardly moves it
NOISE_CLIP = 9.0  # variances; caps what one outlier adds
NOISE_CAUTION = 25.0  # samples; a young estimate is raised by this over its count
NOISE_RELIEF = 25.0  # the estimate drops at once when the last samples are this much quieter
VOLTAGE_FLOOR = 1e-4  # pu and rad; no model follows a machine closer than this
POWER_FLOOR = 3e-4  # pu; likewise
SHAFT_FLOOR = 2e-5  # rad and pu; likewise

# Frozen channels
FROZEN_CHANCE = 1e-9  # a run of repeats this unlikely is a frozen channel
FROZEN_TIME = 0.09  # s; concentrators repeat a few frames in ordinary service
REPEAT_CHANCE = 0.05  # a repeated frame this unlikely is a copy, not a measurement
LEAST_REPEAT_RATE = 0.02  # no channel is assumed to repeat more rarely

# The first sample, as standard deviations
START_ANGLE = 0.01  # rad; the steady-state formula on a nearly steady machine
START_FLUX = 0.02  # pu; wide, since P and Q fix the flux at once
START_SPEED = 4e-3  # pu; 0.25 Hz
START_TM = 0.03  # pu
START_EF = 0.02  # pu
START_SWING_ANGLE = 0.06  # rad; the formula's error in a swing, reported until one is ruled out
SWING_ANGLE_SHARE = 0.5  # rad of error for each pu that P and Q move while warming up
SWING_INPUT_SHARE = 3.0  # pu of error in Tm and Ef for the same

# Windings that the model lacks, or has wrong
DAMPER_TIME = 0.03  # s; a typical subtransient time constant
DAMPER_SHARE = 0.1  # prior mean of X'/X'' − 1 where the data has no dampers
DAMPER_DOUBT = 0.25  # its prior standard deviation
DAMPER_SHAPE = 0.4  # share of that current which one time constant cannot describe
DAMPER_RESIDUE = 0.01  # share of any fast change of current that is never explained
ECHO_TIME = 0.05  # s; how long those errors last
DAMPER_FORGETTING = 600.0  # s; lets the share change from one event to the next

# Process noise
TM_WANDER = 1e-3  # pu/√s; a set point that creeps
TM_UNKNOWN = 2e-3  # pu/√s; with no governor model
TM_RESPONSE = 8.0  # pu/√s for each pu of speed change; a governor with 5 % droop and a reheater
EF_WANDER = 4e-3  # pu/√s
EF_UNKNOWN = 0.02  # pu/√s; with no exciter model
EF_FAST_TIME = 0.3  # s; the fast part of Ef reverts, or the points would pass pull-out
EF_FAST_BASE = 0.05  # pu; its spread in quiet running with no exciter model
EF_RESPONSE = 100.0  # pu of Ef for each pu of voltage change; a typical regulator
EF_LASTING = 0.02  # 1/s; share of the variance of the fast part that stays, each second
EF_CEILING = 3.0  # pu; regulators reach their limits
STABILIZER_SHARE = 8.0  # pu of voltage that one pu of speed is worth to a regulator
STIR_MEMORY = 0.4  # s; how long a regulator stays busy after the voltage has moved
SETTLED_MEMORY = 2.0  # s; the voltage and speed that count as usual
MISTRUST = 0.25  # prior share of those responses that a controller model gets wrong
LEAST_MISTRUST = 0.03  # and the least that is ever assumed
MISTRUST_PRIOR = 0.02  # pu²·s; the weight of the prior against evidence
WIDEST_ANGLE = 0.2  # rad; a wider spread would put cubature points past pull-out
RATE_DOUBT = 0.01  # √s; share of each rate of change that rough parameters get wrong
ANGLE_WANDER = 1e-4  # rad/√s; keeps the belief from closing on a quiet machine
FLUX_WANDER = 2e-4  # pu/√s; likewise

# Adapting to a model that lags the machine
LAG_MEMORY = 0.15  # s; residuals that keep one sign for this long show a lagging model
LAG_GATE = 9.0  # of their mean; above it the process noise rises
BOOST_RISE = 15.0  # 1/s
BOOST_FALL = 1.0  # 1/s
LARGEST_BOOST = 1e4  # of the variances
RESEAT_EF = 0.5  # pu; a larger lasting offset means that the voltage set point has moved
RESEAT_TM = 0.05  # pu; likewise for the power set point
RESEAT_INTERVAL = 2.0  # s; time for the offsets to be learned again
RESEAT_CALM = 0.01  # pu of voltage; controllers are put at rest only when the machine is

# Deciding
GATE = 40.0  # one clean sample in 1e8 fails; room for a noise estimate that is 50 % low
RETURN_GATE = 20.0  # stricter, for data that is already in doubt
TOLERANCE = 6e-4  # pu; a smaller residual of P or Q is never held against the data
EVIDENCE_DRIFT = 6.0  # what a sample must exceed to add to the evidence; clean data averages 2
EVIDENCE_LIMIT = 40.0  # of the sum, to raise an alarm
RETURN_EVIDENCE = 12.0  # of the sum, to fail the candidate
SCALE_MEMORY = 5.0  # s over which the usual size of the residuals is learned
NAMING_GATE = 9.0  # a channel above it is named as a suspect
PROBATION = 0.3  # s that data must be consistent before it is trusted again
PROBATION_SAMPLES = 7.0  # and this many, since at a low rate chance passes a few
HOLD = 30.0  # s that a lasting offset stays in alarm before it is accepted, with a notice
HOLD_PER_TRUST = 8.0  # no longer than this many times the trusted data that says it is one
NOTICE = 0.2  # s for which the acceptance is announced
ZERO_DISTANCE = 4.0  # standard deviations from zero at which an exact zero is not chance
ZERO_MEMORY = 0.3  # s that the alarm is held between zeros
JUMP_SHARE = 0.6  # of a residual that must be new for it to be a jump, not a drift
UNDONE_SHARE = 0.35  # of an offset that is left when it counts as gone
RESYNC_RESTART = 0.05  # pu of internal voltage; further off than this, a candidate starts afresh
CURVATURE = 1.0  # of the squared size of a correction, which a linear update gets wrong
RESYNC_SPEED = 0.02  # pu of speed for each pu that a candidate is off
VOLTAGE_JUMP_GATE = 12.0  # times the noise of a voltage change, for it to be examined
CLEAR_JUMP = 40.0  # times that noise, for a jump to be held against the voltage for long
STILL_GATE = 12.0  # the residual of a false step; lower than GATE, as a step widens the band
SETTLING = 0.11  # s after a step or a gap in which the filter is still finding its feet
LEAST_RESPONSE = 0.35  # of the expected current; any real machine gives more
LARGEST_STILL = 0.7  # of the expected current; more than this in any direction is not "still"
OFFSET_DOUBT = 0.05  # share of a removed voltage offset that goes into the band of δ
GUESSED_VOLTAGE = 0.02  # pu and rad; the spread given to a lost U or φ
LOST_VOLTAGE_TIME = 1.0  # s without a voltage before that is an alarm

# Shaft sensors
SHAFT_GATE = 32.0
SHAFT_DRIFT = 3.0  # clean data averages 1
SHAFT_BIAS_MEMORY = 3.0  # s; a steady difference from the model is the model's, or the mounting's
SHAFT_RANGE = 0.5  # pu; no running machine is further from rated speed
