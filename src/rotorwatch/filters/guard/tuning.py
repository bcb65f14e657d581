"""The constants of `guard`, each with its unit and its reason.

Gates are in squared standard deviations of the residual, summed over the channels tested.
"""

# Learning the noise
NOISE_MEMORY = 10.0  # s; long enough that a fault hardly moves it
NOISE_CLIP = 9.0  # variances; caps what one outlier adds
NOISE_CAUTION = 25.0  # samples; a young estimate is raised by this over its count
NOISE_RELIEF = 25.0  # the estimate drops at once when the last samples are this much quieter
NOISE_SURGE = 3.0  # times the estimate; recent noise above it widens the gates at once
COARSEST = 0.021  # pu and rad; a larger step is no rounding
VOLTAGE_FLOOR = 1e-4  # pu and rad; no model follows a machine closer than this
POWER_FLOOR = 3e-4  # pu; likewise
SHAFT_FLOOR = 2e-5  # rad and pu; likewise

# Frozen channels
FROZEN_CHANCE = 1e-9  # a run of repeats this unlikely is a frozen channel
FROZEN_TIME = 0.09  # s; concentrators repeat a few frames in ordinary service
REPEAT_CHANCE = 0.05  # a repeated frame this unlikely is a copy, not a measurement
ROUNDING = 1e-10  # a smaller change is a simulator's arithmetic, and counts as a repeat
LEAST_REPEAT_RATE = 0.02  # no channel is assumed to repeat more rarely

# The first sample, as standard deviations
START_ANGLE = 0.01  # rad; the steady-state formula on a nearly steady machine
START_FLUX = 0.02  # pu; wide, since P and Q fix the flux at once
START_SPEED = 4e-3  # pu; 0.25 Hz
START_TM = 0.03  # pu; the accelerating power of a mild swing
START_EF = 0.02  # pu; on top of what the flux implies
START_SWING_ANGLE = 0.06  # rad; the formula's error in a swing, reported until one is ruled out
SWING_ANGLE_SHARE = 0.5  # rad of error for each pu that P and Q move while warming up
SWING_INPUT_SHARE = 3.0  # pu of error in Tm and Ef for the same

# Windings that the model lacks, or has wrong
DAMPER_TIME = 0.03  # s; a typical subtransient time constant
DAMPER_SHARE = 0.1  # prior mean of X'/X'' − 1 where the data has no dampers
DAMPER_DOUBT = 0.25  # its prior standard deviation
LEAST_DAMPER_SHARE = -0.25  # or a forged voltage would teach that the current never answers
DAMPER_SHAPE = 0.4  # share of that current which one time constant cannot describe
DAMPER_RESIDUE = 0.01  # share of any fast change of current that is never explained
ECHO_TIME = 0.05  # s; how long those errors last
DAMPER_FORGETTING = 600.0  # s; lets the share change from one event to the next

# Process noise
TM_WANDER = 1e-3  # pu/√s; a set point that creeps
TM_UNKNOWN = 2e-3  # pu/√s; with no governor model
TM_RESPONSE = 8.0  # pu/√s for each pu of speed change; a governor with 5 % droop and a reheater
EF_WANDER = 4e-3  # pu/√s; likewise
EF_UNKNOWN = 0.02  # pu/√s; with no exciter model
EF_FAST_TIME = 0.3  # s; the fast part of Ef reverts, or the points would pass pull-out
EF_FAST_BASE = 0.05  # pu; its spread in quiet running with no exciter model
EF_RESPONSE = 100.0  # pu of Ef for each pu of voltage change; a typical regulator
EF_BOOSTED = 0.02  # 1/s; share of its boosted variance that stays, as the set point has moved
EF_LASTING = 0.002  # 1/s; share of the variance of the fast part that stays, each second
EF_LASTING_BARE = 0.01  # 1/s; likewise with no exciter model
EF_CEILING = 3.0  # pu; regulators reach their limits
STABILIZER_SHARE = 8.0  # pu of voltage that one pu of speed is worth to a regulator
STEP_STIR = 0.3  # share of a step of the voltage phasor that it is taken to act on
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
BOOST_RISE = 15.0  # 1/s; quick, to catch up before the gate fails
BOOST_FALL = 1.0  # 1/s; slow, to last from one swing to the next
BOOST_LEAP = 100.0  # at once, when a smooth residual passes the gate all the same
LARGEST_BOOST = 1e4  # of the variances

# Set points
LONGEST_REST = 3.0  # s over which the first operating point is averaged, if nothing moves
REST_GATE = 12.0  # variances by which φ leaves a straight line once the machine moves
RESEAT_EF = 0.5  # pu; a larger lasting offset means that the voltage set point has moved
RESEAT_TM = 0.05  # pu; likewise for the power set point
RESEAT_INTERVAL = 2.0  # s; time for the offsets to be learned again
RESEAT_CALM = 0.004  # pu of voltage; controllers are put at rest only when the machine is

# Judging the powers
GATE = 40.0  # one clean sample in 1e8 fails; room for a noise estimate that is 50 % low
TOLERANCE = 6e-4  # pu; a smaller residual of P or Q is never held against the data
STIR_TOLERANCE = 0.01  # share of the current that a disturbance drives, added to that
SCALE_MEMORY = 5.0  # s over which the usual size of the residuals is learned
NAMING_GATE = 9.0  # a channel above it is named as a suspect
EVIDENCE_DRIFT = 6.0  # what a sample must exceed to add to the evidence; clean data averages 2
EVIDENCE_LIMIT = 40.0  # of the sum, to raise an alarm
ZERO_DISTANCE = 4.0  # standard deviations from zero at which an exact zero is not chance
ZERO_MEMORY = 0.3  # s that the alarm is held between zeros

# Small jumps and ramps
JUMP_SHARE = 0.6  # of a residual that must be new for it to be a jump, not a drift
SHIFT_START = 7.0  # a sudden residual above it may be the start of a small offset
SHIFT_SAMPLES = 5.0  # that are added up; by then the filter has absorbed much of it
SHIFT_GATE = 42.0  # of their mean
SHIFT_GROWTH = 1.5  # a residual that grows by more than this is a ramp
SHIFT_LAG = 0.8  # standard deviations; so is one that follows a mean residual above this
STIRRED = 0.02  # pu of voltage from its usual level, at which the machine counts as disturbed
FITTING_BOOST = 4.0  # with more than this, the model lags too much to tell a small jump
LARGEST_DRIFT = 0.08  # pu of Tm from its recent mean; a ramp of 4 % a second reaches it
LEAST_DROOP = 0.02  # pu; no governor, however wrong its data, answers the speed more

# The way back
RETURN_GATE = 20.0  # stricter, for data that is already in doubt
AGREEMENT_GATE = 14.0  # stricter still, to forgive an outlier; one clean sample in 1,000 fails
RETURN_EVIDENCE = 12.0  # of the sum, to fail the candidate
PROBATION = 0.3  # s that data must be consistent before it is trusted again
PROBATION_SAMPLES = 8.0  # and this many, since at a low rate chance passes a few
SETTLED_SAMPLES = 3  # consistent ones, after which the data has a level
RESYNC_RESTART = 0.05  # pu of internal voltage; further off than this, a candidate starts afresh
RESYNC_SPREAD = 0.04  # rad; a band wider than this is of a track that has long run blind
RESYNC_ADRIFT = 0.02  # pu; which starts afresh when this far off, or with no exciter model
RESYNC_SPEED = 0.02  # pu of speed for each pu that a candidate is off
CURVATURE = 1.0  # of the squared size of a correction, which a linear update gets wrong

# Lasting offsets
HOLD = 30.0  # s that a lasting offset stays in alarm before it is accepted, with a notice
HOLD_PER_TRUST = 8.0  # no longer than this many times the trusted data that says it is one
WEAK_HOLD = 5.0  # s, for a jump that noise with long tails might have made
CERTAIN_GATE = 100.0  # below it, a jump of the powers is such a one
NOTICE = 0.2  # s for which the acceptance is announced
UNDONE_SHARE = 0.35  # of an offset that is left when it counts as gone
OFFSET_MEMORY = 0.05  # s over which an offset is averaged, so that noise does not undo it
SWING_MEMORY = 0.15  # s over which its size is, so that a swing through zero does not
RAMP_GROWTH = 2.0  # times a jump; an offset that grows past it is the model's own error
NEAR_MISS = 18.0  # a believed residual above this is remembered as a possible jump
RETURN_SIZE = 2.5  # times a believed jump, that the jump back may measure in noise
RECENT_POWER = 1.0  # s; averages a swing out of the powers
DRIFT_LEFT = 0.7  # of a jump, at most, that is left over once it has undone a drift

# Real faults
SETTLING = 0.11  # s after a step or a gap in which the filter is still finding its feet
STEP_ERROR = 0.5  # share of a step's expected current that a rough model gets wrong
SMEAR_SHARE = 0.1  # of the larger of two changes that the smaller is, in a smeared step
EXCUSED_LAG = 6.0  # what an excused sample counts for in the fit; a fitting one averages 0.5
FAULT_DEPTH = 0.03  # pu; a step of U this large measures the reactance through any noise
PROMPT = 0.035  # s; the longest interval over which it does so
ALIGNMENT = 0.9  # cosine between a current's answer and the model's, for it to be the same one
TRANSIENT_TIME = 1.0  # s for which a smeared or misjudged fault excuses the data at most
TRANSIENT_ERROR = 4.0  # times a fault's expected current, for channels a sample out of step
TRANSIENT_NOISE = 0.7  # share of such an error that a candidate takes for noise

# Judging the voltage
VOLTAGE_JUMP_GATE = 12.0  # times the noise of a voltage change, for it to be examined
CLEAR_JUMP = 40.0  # times that noise, for a jump to be more than noise ever makes
CERTAIN_JUMP = 160.0  # times that noise, for it to be held against the voltage for long
LEAST_JUMP = 0.005  # pu; half the error that the standard allows a PMU
LEAD_IN = 0.18  # of a jump; an earlier step smaller than this is no part of it
STILL_GATE = 12.0  # the residual of a false step; lower than GATE, as a step widens the band
LEAST_RESPONSE = 0.35  # of the expected current; any real machine gives more
LARGEST_STILL = 0.7  # of the expected current; more than this in any direction is not "still"
HIDDEN_FAULT = 0.06  # s; a whole fault can start and clear within a longer interval
SLOW_STILL = 0.1  # of the residual; the most that the powers may change over such an interval
OFFSET_DOUBT = 0.1  # share of a removed voltage offset that goes into the band of δ
GUESSED_VOLTAGE = 0.02  # pu and rad; the spread given to a lost U or φ
LOST_VOLTAGE_TIME = 1.0  # s without a voltage before that is an alarm

# Shaft sensors
SHAFT_GATE = 32.0  # of the summed evidence; as rare for one channel as GATE is for two
SHAFT_DRIFT = 3.0  # what a sample must exceed to add to it; clean data averages 1
SHAFT_BIAS_MEMORY = 3.0  # s; a steady difference from the model is the model's, or the mounting's
SHAFT_RANGE = 0.5  # pu; no running machine is further from rated speed
