"""The constants that all filters share, and those of `ckf` and `rckf`, each with its reason."""

# What can be real
DEAD_VOLTAGE = 0.03  # pu; below it the angle is noise
LARGEST_VOLTAGE = 3.0  # pu; insulation fails well before
LARGEST_POWER = 1e3  # pu; leaves room for data given on a system base
LARGEST_ANGLE = 1e13  # rad; a float past this no longer holds a fraction of a turn
LARGEST_SLIP = 0.1  # pu; protection trips a unit well before

# Time
SHORTEST_INTERVAL = 1e-6  # s; stands in for zero where an instant is recorded twice
EVEN_SPACING = 3.5  # ratio of two intervals up to which a curve is fitted through both
GAP = 0.09  # s; a longer silence can hide a good part of a swing
GAP_SPACING = 2.5  # times the last interval that a gap is, so that a slow rate has none
RESTART_GAP = 1.5  # s; after a longer silence the old state tells less than a fresh start
SWING_TIME = 0.12  # s; one radian of a typical swing, beyond which pushes stop adding up
WARM_UP = 0.25  # s; the speed settles from its first guess within this
MOST_STEPS = 2000  # Runge-Kutta steps a sample, so that odd parameters cannot stall a run

# The voltage between samples
QUIET = 2.0  # standard deviations; a smaller change of the voltage is taken for noise
STEP_CONTRAST = 3.0  # a change this many times the recent ones is a step
CLEAR_STEP = 21.0  # times the noise of a change; one sample in 1e9 passes it by chance
ROUGHNESS_WEIGHT = 0.2  # of each sample in "recent": five samples
DRIFT_MEMORY = 0.5  # s; long enough to average a swing out of the grid's frequency
STEP_TIMING = 0.35  # of the interval; a step at a uniformly unknown instant gives 0.29
BEND_DOUBT = 0.1  # of the change; about the whole correction for curvature, 1/12
GAP_DOUBT = 0.5  # of the recent motion, for the path through a gap
PATH_LOOSENESS = 0.3  # share of a path error that acts on each state alone

# Coasting without a voltage
GRID_WANDER = 3e-4  # pu/√s; a large grid's frequency moves by tens of mHz in seconds
FLUX_DRIFT = 0.02  # pu; what the regulator does to the flux in ordinary running

# Total bands
LAG_SENSITIVITY = 0.37  # the most that a lag's output moves for a share of its time constant: 1/e

# ckf and rckf
PAPER_START_STD = (
    0.02,
    2e-3,
    0.02,
    0.02,
    0.02,
    0.02,
)  # δ, ω and the fluxes of a nearly steady start
PAPER_AVERAGING = 2.0  # s over which the first operating point is averaged
PAPER_STEADY = 6.0  # standard deviations within which the point has not moved
PAPER_TM_ERROR = 2e-4  # pu√s; error of a known Tm
PAPER_EF_ERROR = 3e-3  # pu√s; error of a known Ef
PAPER_ED_ERROR = 3e-4  # pu/√s; error of the q-axis equation
PAPER_TM_UNKNOWN = 0.03  # pu√s; Tm is held at its first value, and a governor moves it
PAPER_EF_UNKNOWN = 0.5  # pu√s; Ef is held at its first value, and a regulator moves it
PAPER_INERTIA_ERROR = 0.004  # √s; share of the accelerating torque that H gets wrong
# Huber weights still let a rejected value push in proportion to the covariance, so Q takes only
# these shares of the standard deviation that the voltage's noise gives, directly and through Ef.
PAPER_INPUT_SHARE = 0.35
PAPER_REGULATOR_SHARE = 0.25
THRESHOLD_MARGIN = 1.25  # a longer clean run exceeds the largest correction of a short one

FIT_CEILING = 25.0  # variances; caps one residual's share of the measure of fit
