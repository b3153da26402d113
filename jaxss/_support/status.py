"""Outcomes that depend on values, as data, so that one bad series does not sink a batch."""

import enum


@enum.unique
class Status(enum.IntEnum):
    """How a computation ended. Results hold it as an integer array: ``Status(int(result.status)).message``."""

    OK = 0
    UNDETERMINED = 1
    IMPOSSIBLE_DATA = 2
    INVALID_SYSTEM = 3
    INVALID_DATA = 4
    TOO_FEW_OBSERVATIONS = 5
    NO_VARIATION = 6
    BAD_START = 7
    MAX_ITERATIONS = 8
    STALLED = 9
    NO_STEADY_STATE = 10
    UNSUPPORTED = 11
    EM_CANNOT_MOVE = 12
    NOT_CONJUGATE = 13
    NOT_SETTLED = 14
    ALL_CENSORED = 15
    X11_TOO_SHORT = 16
    X11_GAP = 17
    X11_NOT_POSITIVE = 18
    X11_BAD_PRIOR = 19
    X11_BAD_SPAN = 20
    X11_BREAKDOWN = 21
    NOT_FINITE = 30
    SINGULAR_NOISE = 31
    PARTICLES_LOST = 32
    PARTICLES_COLLAPSED = 33
    PARTLY_MISSING = 34
    STILL_ITERATING = 35
    LOW_PRECISION = 36
    INVALID_COUNTS = 40
    NO_MODE = 41
    FEW_DRAWS = 42
    REJECTED = 50
    COLLINEAR_SERIES = 60
    TOO_MANY_LAGS = 61
    NOT_POSITIVE = 70

    @property
    def message(self) -> str:
        """The cause in words, with a remedy where there is one."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "Finished normally.",
    Status.NOT_FINITE: (
        "A function of the system, or its Jacobian, gave NaN or infinity, or a covariance is invalid. Either the "
        "states diverged, or they left the function's domain: model a positive state by its logarithm."
    ),
    Status.SINGULAR_NOISE: (
        "A covariance that must have a density is singular. Particles need noise in every observed entry, and "
        "backward sampling needs noise in every state too. The Gaussian `filter`, `smooth` and `sample_states` do not."
    ),
    Status.PARTLY_MISSING: (
        "A row of y is partly missing, but `obs_logpdf` gives one density for the whole row. Return one for each entry."
    ),
    Status.STILL_ITERATING: (
        "Not converged: at the estimate the iterated linearisation has not settled, so its likelihood is that of the "
        "last iterate. Raise the system's `max_iterations`."
    ),
    Status.LOW_PRECISION: (
        "Rounding has taken too many digits, so the result may be far off. Use float64, or subtract the series' level "
        'from the data; in place of method="information" or "parallel", use "square_root".'
    ),
    Status.PARTICLES_LOST: "An observation has zero density under every particle. Use more particles, or check y.",
    Status.PARTICLES_COLLAPSED: (
        "The particles collapsed: at some step their effective number (see `ess`) is below 2, so the estimates are "
        "unreliable. Use more particles, or look for an outlier at that step."
    ),
    Status.UNDETERMINED: (
        "Some diffuse states are not determined by the data (see `determined`): their means are arbitrary and "
        "their true variances infinite. Combinations of states that the data do determine are right."
    ),
    Status.IMPOSSIBLE_DATA: "The data are impossible: a value differs from a prediction that has zero variance.",
    Status.INVALID_SYSTEM: (
        "A prediction has a negative or non-finite variance or mean. A covariance is invalid, a stationary "
        "start does not exist, or the precision is too low for this system."
    ),
    Status.INVALID_DATA: "y holds an infinite value, or bounds that cross. Mark a missing value with NaN.",
    Status.TOO_FEW_OBSERVATIONS: "y has too few observed values to estimate the model.",
    Status.NO_VARIATION: (
        "y is constant, or the model fits it exactly, so the likelihood grows without bound as the variances "
        "go to zero."
    ),
    Status.COLLINEAR_SERIES: (
        "A series is constant, or collinear with the others, so the likelihood has no maximum. `fit` says which."
    ),
    Status.TOO_MANY_LAGS: "y has too few observations for so many lags. Use a lower order, or fewer series.",
    Status.BAD_START: (
        "The log-likelihood or its gradient is not finite at the start values. Pass others as `start`. "
        "A NaN among the regressors has the same effect."
    ),
    Status.MAX_ITERATIONS: "Not converged: the iteration limit was reached. Raise `max_iterations`.",
    Status.STALLED: "Not converged: no better point was found, yet the gradient is not zero. Try another `start`.",
    Status.NOT_SETTLED: (
        "Expectation propagation did not converge for the censored values. The usual cause is a diffuse state, such as "
        "the effect of one month, that is seen only in values censored on one side: the likelihood then has no finite "
        "value. Give that state a proper start, or use a smaller model."
    ),
    Status.ALL_CENSORED: (
        "Every value of a series is censored or missing. Limits on one side do not determine its level and spread, so "
        "there is nothing to estimate from: it needs some exact values or closed intervals."
    ),
    Status.REJECTED: "The series was not fitted: its values, its dates or its regressors do not suit the model.",
    Status.NOT_POSITIVE: "y has a value at or below zero, which a multiplicative model cannot describe.",
    Status.INVALID_COUNTS: (
        "y holds a value that its distribution cannot give: one that is infinite, or a count that is negative, "
        "fractional, above its trials, or positive with no exposure. Or else an exposure or a number of trials is not "
        "valid."
    ),
    Status.NO_MODE: (
        "No most probable path of the states was found. The usual cause is a diffuse state, such as the level or the "
        "effect of one month, that is seen only in zeros, or only in full successes: its estimate is then infinite. "
        "Use a smaller model, or give that state a proper start."
    ),
    Status.FEW_DRAWS: (
        "Not converged: a few paths carry nearly all the weight, so the sampled likelihood and its maximum are "
        "unreliable. Raise `draws`."
    ),
    Status.NO_STEADY_STATE: (
        "The filter has no steady state: the system is not detectable (see `properties`), or its innovation "
        "covariance becomes singular."
    ),
    Status.UNSUPPORTED: (
        'This method cannot handle the system: a matrix that it inverts is singular, or nearly. "information" needs '
        'observation noise on every observed entry, and "parallel" needs each entry to be uncertain given the '
        'previous state. Use method="kalman" or "square_root".'
    ),
    Status.EM_CANNOT_MOVE: (
        "Not converged: plain EM cannot move a parameter that acts where there is no noise, and the gradient is not "
        "zero. Use accelerate=True, or `mle`."
    ),
    Status.NOT_CONJUGATE: (
        "A free parameter has no conjugate update. Each must be a variance that multiplies a noise of its own, and "
        "enters nothing else. Fix the others, or use `metropolis` or `nuts`."
    ),
    Status.X11_TOO_SHORT: (
        "X-11 needs at least three years of observations, and no fewer than the trend filter has terms; "
        "adjust(y, method='structural') needs less."
    ),
    Status.X11_GAP: (
        "y has a gap, which X-11's moving averages cannot cross; "
        "fill it, or use adjust(y, method='structural'), which allows gaps."
    ),
    Status.X11_NOT_POSITIVE: (
        "y has a value at or below zero, which the multiplicative and log-additive modes cannot take; "
        "use mode='additive'."
    ),
    Status.X11_BAD_PRIOR: "prior must be finite wherever y has a value, and positive unless the mode is additive.",
    Status.X11_BAD_SPAN: (
        "first_date must be (year, month) or (year, quarter), counted from 1, "
        "and backcasts and forecasts must not be negative."
    ),
    Status.X11_BREAKDOWN: (
        "The factors are not finite, or not positive, because the series swings too wildly for this mode "
        "or its calendar is too short for trading-day effects; try mode='log-additive' or trading_day=False."
    ),
}
