"""Time-series models with an unknown number of regimes, for ``dp_gibbs`` and ``find_regimes``."""

import dataclasses
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxss._support.checks import as_count, check_option
from jaxss.inference.switching.gibbs.conjugate import Conjugate
from jaxss.inference.switching.gibbs.hdp_hmm import HMMSampler, RegressionRows
from jaxss.inference.switching.gibbs.modes import Relevance
from jaxss.inference.switching.gibbs.paths import Series
from jaxss.inference.switching.gibbs.slds import SLDSSampler
from jaxss.models.dirichlet.priors import (
    BaseMeasureOptions,
    StickyOptions,
    concrete,
    covariance,
    pair,
    positive,
    read_rows,
    static_fit,
)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class HDPHMM(StickyOptions, BaseMeasureOptions):
    """The sticky HDP-HMM (Fox et al. 2011): a regression whose coefficients are constant within a regime.

        y[t] = coefs[z[t]] @ (1, x[t]) + N(0, noise_cov[z[t]])

    ``y`` may hold several series. For an autoregression, pass lags of ``y`` as ``x``.

    Args:
        max_regimes: The truncation level. It should exceed the number of regimes in use.
        concentration: How closely transition probabilities follow their prior mean (alpha + kappa).
            A fixed value, or the (shape, rate) of a Gamma prior.
        diversity: The readiness to use more regimes (gamma), given in the same way.
        stickiness: The prior weight on staying, kappa / (alpha + kappa): a fixed value or the parameters of
            a Beta prior. Zero gives the plain HDP-HMM.
        constant: Whether to put a column of ones before the regressors.
        coef_mean, coef_spread: The coefficients are N(coef_mean, noise variance * coef_spread).
        noise_df, noise_var: The weight, in observations, and the centre of the prior of the noise variance.
            These priors are in the data's units; those left as None are scaled to the data.
    """

    def checked_data(self, y: Any, x: Any) -> RegressionRows:
        return read_rows(y, x, self.constant)

    def sampler(self, y: Any, x: Any) -> HMMSampler:
        rows = self.checked_data(y, x)
        return HMMSampler(rows, self._chain_prior(), self._base(rows, ordered=True), self.max_regimes)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _DynamicOptions(StickyOptions):
    """The priors of a switching linear system."""

    dynamics: Literal["ard", "mniw"] = "ard"
    persistence: float = 1.0
    dynamics_prior: Any = None
    shock_prior: tuple[float, ArrayLike] | None = None
    noise_prior: tuple[float, float] | None = None
    initial_var: ArrayLike | None = None
    block_move: bool = False
    local_moves: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count("local_moves", self.local_moves, 0)
        check_option("dynamics", self.dynamics, ("ard", "mniw"))
        if np.ndim(self.persistence) or not np.isfinite(self.persistence):
            raise ValueError(f"persistence must be a number, but is {self.persistence!r}")

    def _dynamics_prior(self, units: NDArray, level: float) -> Relevance | Conjugate:
        """A change of sqrt(``units``) in a state moves y by its noise; y is sqrt(``level``) times its noise."""
        p = len(units)
        df, scale = (
            (p + 2, 0.1 * units) if self.shock_prior is None else pair("shock_prior", self.shock_prior, "(df, scale)")
        )
        if not df > p - 1:
            raise ValueError(f"shock_prior needs more than {p - 1} degrees of freedom for {p} states, but has {df}")
        shock: Any = np.float64(df), covariance("the scale of shock_prior", scale, p)
        mean: Any = self.persistence * np.eye(p)
        if self.dynamics == "mniw":
            given = 1 / (level * units) if self.dynamics_prior is None else self.dynamics_prior
            precision: Any = np.linalg.inv(covariance("dynamics_prior", given, p))
            return Conjugate(mean, precision, *shock)
        weights: Any = units / units[:, None]
        gamma: Any = np.float64(1), np.float64(1 / max(level, 10))
        if self.dynamics_prior is not None:
            weights = np.ones((p, p))
            gamma = [
                positive("dynamics_prior", v) for v in pair("dynamics_prior", self.dynamics_prior, "(shape, rate)")
            ]
        return Relevance(mean, weights, *gamma, *shock)

    def _build(self, series: Series, noise_var: NDArray, log_odds: Any, shared_noise: bool) -> SLDSSampler:
        """Add the priors; ``noise_var`` is the rough size of each series' quietest noise."""
        _, r, p = series.design.shape
        seen, sizes = np.asarray(series.seen), np.sqrt(noise_var)
        y, design = (np.asarray(series.y) / sizes)[seen], (np.asarray(series.design) / sizes[:, None])[seen]
        loading = (design**2).mean(0)
        units = 1 / np.where(loading > 0, loading, loading.max())
        level = max((y**2).mean(), 1)
        initial_var = self.initial_var
        if initial_var is None:
            initial_var = 10 * units * (level + np.linalg.lstsq(design * np.sqrt(units), y)[0] ** 2)
        shape, rate = 1.0, 0.03 * noise_var
        if self.noise_prior is not None:
            shape, rate = pair("noise_prior", self.noise_prior, "(shape, rate)")
        noise_prior: Any = 2 * positive("noise_prior", shape) + r - 1, 2 * covariance("noise_prior", rate, r)
        return SLDSSampler(
            series._replace(initial_var=positive("initial_var", initial_var, (p,))),  # type: ignore[arg-type]
            self._chain_prior(),
            self._dynamics_prior(units, level),
            noise_prior,
            log_odds,
            self.max_regimes,
            shared_noise,
            self.block_move,
            self.local_moves,
        )


def _series(rows: RegressionRows, design: NDArray) -> Series:
    """The prior of the initial state is filled in later."""
    design = np.where(np.asarray(rows.seen)[..., None], design, 0)
    return Series(rows.y, rows.seen, design, np.ones(design.shape[-1]))  # type: ignore[arg-type]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class HDPRegression(_DynamicOptions):
    """Dynamic regression whose dynamics, noise and regressors depend on the regime (Saldaña Zepeda 2017).

        b[t] = dynamics[z[t]] @ b[t-1] + N(0, shock_cov[z[t]])
        y[t] = (included[z[t]] * (1, x[t])) @ b[t] + N(0, noise_cov[z[t]])

    Priors are in the data's units; those left as None are scaled to the data.

    Args:
        max_regimes, concentration, diversity, stickiness: The prior of the regimes, as in ``HDPHMM``.
        constant: Whether to put a column of ones before the regressors. Its coefficient moves like the others.
        select: Whether each regime chooses its regressors. True gives each a prior probability of one half;
            a number, or one for each regressor, sets it. The intercept always stays.
        dynamics: ``"ard"`` (automatic relevance determination) shrinks each column of the dynamics to its
            prior mean by a learned amount; ``"mniw"`` is the conjugate matrix-normal inverse-Wishart prior.
        persistence: The prior mean of the dynamics is this times the identity. One centres the coefficients
            on random walks; Saldaña Zepeda uses zero.
        dynamics_prior: For ARD, the (shape, rate) of the Gamma prior of a column's precision. For MNIW, the
            column covariance: a number, a diagonal or a matrix.
        shock_prior: The (df, scale) of the inverse-Wishart prior of ``shock_cov``.
        noise_prior: The (shape, rate) of the Gamma prior of the noise precision.
        initial_var: The prior variance of the coefficients one step before the data; their mean is zero.
        shared_noise: Whether all regimes have one noise variance.
        block_move: Whether each sweep also proposes a whole path of regimes with the coefficients integrated
            out. A Metropolis step keeps it exact; it is seldom accepted on a long series.
        local_moves: The number of Metropolis moves of a stretch of regimes in each sweep, with the coefficients
            integrated out. Three times as many move a regime's parameters. Each costs one Kalman pass. Without
            them variances and choices of regressors change very slowly.
    """

    constant: bool = True
    select: bool | ArrayLike = False
    shared_noise: bool = False

    def checked_data(self, y: Any, x: Any) -> Series:
        rows = read_rows(y, x, self.constant, "HDPRegression")
        return _series(rows, np.asarray(rows.inputs)[:, None])

    def _log_odds(self, regressors: int) -> NDArray | None:
        if self.select is False:
            return None
        probs = np.asarray(0.5 if self.select is True else self.select, float)
        if not regressors:
            raise ValueError("select needs regressors x to choose from")
        if probs.shape not in ((), (regressors,)) or not ((probs > 0) & (probs <= 1)).all() or probs.min() == 1:
            raise ValueError(
                f"select must be True, False, or one or {regressors} probabilities above 0 and not all 1, "
                f"but is {self.select!r}"
            )
        probs = np.append(np.ones(int(self.constant)), np.broadcast_to(probs, regressors))
        with np.errstate(divide="ignore"):
            return np.log(probs) - np.log1p(-probs)

    def sampler(self, y: Any, x: Any) -> SLDSSampler:
        series = self.checked_data(y, x)
        rows = RegressionRows(series.y, series.seen, series.design[:, 0])
        log_odds = self._log_odds(rows.inputs.shape[1] - self.constant)
        return self._build(series, static_fit(rows)[2], log_odds, self.shared_noise)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class HDPSLDS(_DynamicOptions):
    """The switching linear dynamical system of Fox et al. (2011), for one or several series.

        state[t] = dynamics[z[t]] @ state[t-1] + N(0, shock_cov[z[t]])
        y[t]     = design @ state[t] + N(0, noise_cov)

    Args:
        design: A fixed matrix with a row for each series and a column for each state; by default the identity.
        shared_noise: Whether all regimes have one noise covariance.
        noise_prior: (shape, rate). With r series the noise covariance is IW(2 shape + r - 1, 2 rate).

    The other options are those of ``HDPRegression``.
    """

    design: ArrayLike | None = None
    shared_noise: bool = True

    def checked_data(self, y: Any, x: Any) -> Series:
        if x is not None:
            raise ValueError("HDPSLDS takes no regressors x; HDPRegression and HDPHMM do")
        rows = read_rows(y, None, True)
        r = rows.y.shape[1]
        design = np.eye(r) if self.design is None else np.atleast_2d(concrete("design", self.design))
        if design.ndim != 2 or len(design) != r or np.isnan(design).any() or not design.any():
            raise ValueError(
                f"design must be a non-zero matrix with a row for each of {r} series, but is {self.design!r}"
            )
        return _series(rows, design[None])

    def sampler(self, y: Any, x: Any) -> SLDSSampler:
        return self._build(self.checked_data(y, x), static_fit(read_rows(y, None, True))[2], None, self.shared_noise)
