"""The statistical constants of calibration, fitting and diagnosis. docs/results.md has some measured effects.

A prior is what an engineer might state beforehand. Most are on the log of a quantity. Sizes, budgets and
numerical tolerances stand beside the code that they limit.
"""

from typing import NamedTuple


class Prior(NamedTuple):
    """A normal distribution."""

    mean: float
    std: float


# Priors on the structure, beside the uncertainties that its file states.
OWN_SHARE = 0.7  # of a stated uncertainty: how far one member, mass or mode differs from the others
SCATTER_PRIOR_SAMPLES = 2.0  # the gauges that the stated scatter of a beam's stiffness is worth
MODAL_STIFFNESS_STD = 0.04  # of each mode: what no form explains
MIN_DAMPING_RATIO = 1e-3
CORE_ODDS = 3.0  # half of all chains bend, so that form also stands for a core beside torsion or sprung plant
CORE_SHARE = Prior(0.0, 1.5)  # the logit of a bending core's share of the stiffness
CORE_TAPER = Prior(-0.5, 1.0)  # its rigidity at the top, over that at the base
CORE_SHEAR = Prior(-3.0, 1.5)  # its flexibility in shear, over that in bending
FOUNDATION_FLEXIBILITY = Prior(-2.0, 1.0)  # in sway and in rocking, over the building's own
ECCENTRICITY = Prior(0.2, 0.12)  # of the stiffness, over the floors' radius of gyration; not a log
SENSOR_OFFSET = Prior(0.0, 0.5)  # likewise
TWIST_FREQUENCY = Prior(0.2, 0.25)  # over that of sway
ATTACHED_MASS = Prior(-3.2, 0.7)  # the logit of the share of a floor's mass that is sprung
ATTACHED_FREQUENCY = Prior(1.3, 0.6)  # over the building's first
SUPPORT_SHARE = Prior(-3.0, 1.5)  # of the lowest modes' strain energy, in one kind of support

# Priors on the loads and the errors.
VAGUE_STD = 3.0  # of a quantity of which only the decade can be guessed, such as the size of a load
BROAD_STD = 1.0  # of one that is known to a factor of three, such as a spectrum's corner
LEVER_ARM = 0.05  # of an unknown moment, beside the unknown forces, over the structure's size
INCOHERENCE = Prior(-2.5, 1.0)  # the share of a sensor's signal, at each frequency, that is its own alone
SENSOR_SHARE = 0.3  # of that: what is the sensor's error. The rest is the model's, and the filter follows it
NOISE_FLOOR = 1e-3  # of a channel's RMS: exact readings would make a singular update
SPECTRAL_FLOOR = 5e-3  # of a channel's RMS: a fit ignores what is weaker, such as a band-pass filter's skirts
PROMINENT = 10.0  # times the power beside it, at which part of a spectrum is taken for motion
DRIFT_BLOCKS = 8  # of a record: a drifting offset is taken to be about straight within each
NOISE_BANDS = 8  # the quietest of these parts of a spectrum is taken for the sensor's noise
BEYOND_EDGE = 2e-3  # of a response's power: what may lie above the modes that are followed
ROLL_OFF = Prior(2.3, 0.5)  # the power of frequency by which a low-pass filter's stop band falls
MODEL_ERROR = 0.03  # of the member forces, to start from
YIELD_ERROR = 0.08  # of the members' strength, to start from
NODAL_ERROR = 0.3  # of the response's acceleration, to start from

# The likelihoods, and how far they are trusted.
RESOLUTION = 0.01  # the relative width of a band of the spectrum
STRETCH = 0.12  # and of a stretch of bands, within which a wrong model errs alike
PASSBAND = 0.8  # of the Nyquist frequency. Above it lie aliases, or the slope of the filter against them
TAPER = 0.1  # of the record, at each end
BAND_FREEDOM = 8.0  # the degrees of freedom of Student's distribution, which the lines follow
STAGES = 0.05, 0.2, 1.0  # the shares of its power that a likelihood has in turn, which avoids most local maxima
SAMPLE_WEIGHT = 0.2  # what a band, or an effective sample, counts for in a model that is only roughly right
LAGS = 20  # samples that may predict an innovation
TOLERANCE = 0.1  # nats: a step that gains less ends a fit
STRIDE = 2.5  # the factor between the trials of a line search

# The weights, and the intervals.
EVIDENCE_EXPONENT = 0.5  # since the true form is seldom on the list
NEGLIGIBLE_LOG_ODDS = 8.0  # nats behind the best form, at which one is fitted no further
HELD_OUT_EXPONENT = 4.0  # a candidate's weight falls as this power of its error at held-out sensors
AUTOCORRELATION = 0.1  # the predictable share of the innovations at which a model is as likely wrong as right
SMOOTH_EXCESS = 9.0  # and likewise, the variance of a held-out error's smooth part over what was expected
STEEPNESS = 8.0  # the odds against it grow as this power of its misfit
MIN_WEIGHT = 0.03  # this much is taken off each weight, so that a candidate fades out and does not drop out
NOISE_RESOLUTION = 0.25  # of a held-out sensor's noise variance: errors below this are told apart only by chance
MEMORY_CYCLES = 2.0  # of the first mode, over which the intervals follow the record's recent level

# A linear candidate's error away from the sensors. These were learned from wrong structures with known truth.
SCALE_FREEDOM = 2.0  # the parameters that the scale of a stated uncertainty is worth
FORM_ERROR = 2.7  # times the variance that the parameters' errors give: the true form is seldom on the list
STEADY_ERROR = 0.1  # the share of the filter's own variance that stays when the motion dies down
SLOW_SHARE = 0.7  # of the variance of what is seen: that of a load or a support's motion too slow for any sensor

# Members that slip. Times are in cycles of the first mode.
LASTING_ODDS = -5.0, -3.5, 2.0  # the log odds of the share of a member's bursts that lasts: least, first and most
LASTING_CHANCE = 0.3  # that slips last, where the record cannot tell; learned by the truth's likelihood
LASTING_PRICE = 1.2  # times harder than on the part that passes that the readings must pull, to keep that share
BURST_CYCLES = 0.1  # over which a burst's variance is shared
BURST_PRICE = 2.0  # times harder than by chance that the readings must pull, to keep a burst
SLIP_SEED = 0.3  # of a member's usual motion: its slip, to start from
ACTIVITY_CYCLES = 0.5  # over which the model's error follows the sensors' level
DRIFT_CYCLES = 3.0  # for which an accelerometer's drift lasts
SLIP_SENSOR_ERROR = 0.01  # of its usual RMS: a sensor's own error, beside its noise
SLIP_MODEL_ERROR = 0.05  # of any output: what the form lacks, beside the slips
SLIP_SAMPLE_WEIGHT = 0.1  # what a sample counts for, in the parameters' posterior
EXPLORING_WEIGHT, EXPLORING_PRICE = 0.01, 4.0  # in place of that and of a burst's price, while every member slips
BURSTINESS = 0.05  # nats a sample that bursts must promise in a linear model's innovations, before any are sought
UNEXPLAINED_FORCE = 0.008  # on the modes, of their inertia: with less left beside the slips, no other form is tried
RIVAL_EXPONENT = 2.0  # of the likelihood for each degree of freedom of the slips, in a rival's odds

# Diagnosis, which changes no estimate.
GOOD_NMSE, USABLE_NMSE = 0.05, 0.3  # the most that each grade expects
MIN_COVERAGE = 0.85  # of a held-out sensor's readings, within two standard deviations
GOOD_INNOVATION_RMS, GOOD_CORRELATION = (0.7, 1.4), 0.3  # outside which `validate` voices a concern
MAX_INNOVATION_RMS = 3.0  # beyond which the settings do not suit a channel
MAX_INTERVAL_SCALE = 1.25  # that held-out sensors may ask for, before a fault is looked for
MISSED_NMSE = 0.78  # at a held-out sensor, likewise; one that reads ten times too high has 0.81 or more
PLAUSIBLE_MOVE = 4.0  # stated standard deviations that a parameter may move with no warning
NAMED_DEPARTURE = 0.2  # of a member's linear force: how far it must leave its linear law, to be called nonlinear
NAMED_PROBABILITY = 0.2, 0.9  # that it did: above which it may have, and above which that is said plainly
FAULT_EVIDENCE = 12.0  # nats by which mending a fault must beat every form

# Fitting a law.
FITTED_SHARE = 0.7  # of a record's energy; the rest tests the law
NO_LAW_ODDS = 2.0  # against a law whose fit leaves forces on the nodes, so that none is kept by chance
RESTART_MODEL_ERRORS = 0.1, 0.1, 0.05, 0.02  # in each pass of the filter that guesses a law, once a fit has stalled
GATE_STD = 2.0  # wide enough for a law that lives in a fifth of the edges
SLIDER_EXPONENTS = 0.0, 2.0, -1.5  # of a sharp, a rounded and a returning slider, to start from
# A first slider's weight, the law's slope and the exponent: members that yield or re-centre; and friction.
SLIDER_STARTS = (
    (0.8, -0.8, 0.0),
    (0.8, -0.8, -1.5),
    (1.5, 0.0, 0.0),
    (5.0, 0.0, 0.0),
    (20.0, 0.0, 0.0),
    (100.0, 0.0, 0.0),
)
ELASTIC_MARGIN = 1.5  # times its peak: where a member that stayed elastic is first taken to yield
SLIDER_HANDICAP = 2.0  # times the best held-out error, within which a first slider is worth more work
LAW_EVIDENCE = 3.0  # nats that a further slider, or a bend in the spring, must gain
LAW_GAIN = 0.01  # and nats a sample of likelihood, to pay for the filter's time
MIN_SLIDER_FORCE = 0.003  # of the nominal spring's largest: a weaker slider is dropped
FIRST_VARIANCE = 0.1**2  # of a group of the law's shapes, in squared typical member forces
SLOPE_STD = 1.0  # of a law with memory, by extension
SLIDER_STD = 5.0, 1.0, 2.0  # of a slider's weight, the log of its slip, and its exponent
LEAST_STIFFNESS = 0.002  # of a member whose sliders all slip, over its nominal one
