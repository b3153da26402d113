"""What the verbs return. Shapes use n time steps, m states, p series and r state disturbances.

While a diffuse state is undetermined its variance is infinite. Covariances then hold their finite part, which is
right for every combination of states that the data do determine, and `determined` says which single states they do.
"""

from jaxtyping import Array, Bool, Float, Int

from jaxss._support.records import record


@record
class Filtered:
    """The result of `filter`.

    Attributes:
        filtered_mean, filtered_cov: of x[t] given y[:t+1].
        predicted_mean, predicted_cov: of x[t] given y[:t].
        innovation, innovation_cov: y[t] less its prediction from y[:t] (NaN in a gap), and its covariance.
        standardized_innovation: each entry's error given the past and the earlier entries of its row, over its
            standard deviation. NaN where the entry is missing, diffuse or already known.
        diffuse: the entries that resolved a diffuse direction.
        determined: whether y[:t+1] determines each state.
        step_loglik: the log density of y[t] given y[:t].
        loglik: their sum.
        status: a `Status` code.
    """

    filtered_mean: Float[Array, "n m"]
    filtered_cov: Float[Array, "n m m"]
    predicted_mean: Float[Array, "n m"]
    predicted_cov: Float[Array, "n m m"]
    innovation: Float[Array, "n p"]
    innovation_cov: Float[Array, "n p p"]
    standardized_innovation: Float[Array, "n p"]
    diffuse: Bool[Array, "n p"]
    determined: Bool[Array, "n m"]
    step_loglik: Float[Array, " n"]
    loglik: Float[Array, ""]
    status: Int[Array, ""]


@record
class Smoothed:
    """The result of `smooth`: moments given all of y. What was not asked for is None.

    Attributes:
        mean, cov: of x[t].
        determined: whether y determines each state.
        loglik: the log-likelihood.
        status: a `Status` code.
        lag_one_cov: row t is Cov(x[t+1], x[t]).
        obs_disturbance, obs_disturbance_cov: of e[t].
        state_disturbance, state_disturbance_cov: of u[t], which leads from t to t+1.
    """

    mean: Float[Array, "n m"]
    cov: Float[Array, "n m m"] | None
    determined: Bool[Array, "n m"]
    loglik: Float[Array, ""]
    status: Int[Array, ""]
    lag_one_cov: Float[Array, "n-1 m m"] | None = None
    obs_disturbance: Float[Array, "n p"] | None = None
    obs_disturbance_cov: Float[Array, "n p p"] | None = None
    state_disturbance: Float[Array, "n r"] | None = None
    state_disturbance_cov: Float[Array, "n r r"] | None = None


@record
class Forecast:
    """The result of `forecast`: row h is h + 1 steps after the last row of y, given all of y.

    Attributes:
        mean, cov: of the observations. The variance of one that y does not determine is infinite.
        state_mean, state_cov: of the states.
        determined: whether y determines each state.
        status: a `Status` code.
    """

    mean: Float[Array, "steps p"]
    cov: Float[Array, "steps p p"]
    state_mean: Float[Array, "steps m"]
    state_cov: Float[Array, "steps m m"]
    determined: Bool[Array, "steps m"]
    status: Int[Array, ""]


@record
class Simulation:
    """The result of `simulate`."""

    states: Float[Array, "steps m"]
    observations: Float[Array, "steps p"]


@record
class SampledLikelihood:
    """The result of `importance_loglik`.

    Attributes:
        loglik: the log of an unbiased estimate of the likelihood.
        stderr: its Monte Carlo standard error.
        ess: the effective number of draws. If that is only a few, `stderr` is too small.
        values: (draws, *y.shape), if they were asked for: the series with its censored values drawn, or with a family
            such as `Poisson`, the signal at the rows that are observed.
        weights: (draws,), summing to one. Weighted means of `values` converge to exact conditional means.
        status: a `Status` code.
    """

    loglik: Array
    stderr: Array
    ess: Array
    values: Array | None
    weights: Array
    status: Array
