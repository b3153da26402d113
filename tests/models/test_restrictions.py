"""`fix` of one entry, `bound` and `tie`, against plain maximisation of the dense likelihood."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, optimize, stats

import jaxss
from jaxss import SARIMAX, Cycle, Level, MarkovRegression, Model, Noise, Seasonal, SmoothTrend, StateSpace
from jaxss.models.description import describe, rebuild
from tests.models.dense import arma_cov
from tests.models.own import Walks

NILE = jaxss.datasets.nile().to_numpy(float)
Z = (NILE - NILE.mean()) / 100
LEVEL = Level() + Noise()


def level_loglik(level_var, noise_var):
    """That of the first differences, which are a moving average."""
    cov = linalg.toeplitz(np.pad([level_var + 2 * noise_var, -noise_var], (0, 97)))
    return stats.multivariate_normal(cov=cov).logpdf(np.diff(NILE))


def ar_loglik(ar, variance):
    return stats.multivariate_normal(cov=arma_cov(np.r_[1, -np.array(ar)], [1], variance, 100)).logpdf(Z)


def best(function, start):
    found = optimize.minimize(
        lambda v: -function(*v), start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-11}
    )
    return found.x, -found.fun


def curvature_stderr(function, at):
    steps, axes = 1e-3 * np.abs(at), np.eye(len(at))
    hessian = [
        [
            sum(a * b * function(*at + a * h * u + b * k * v) for a in (1, -1) for b in (1, -1)) / (4 * h * k)
            for k, v in zip(steps, axes, strict=True)
        ]
        for h, u in zip(steps, axes, strict=True)
    ]
    return np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))


@pytest.fixture(scope="module")
def subset():
    return jaxss.fit(SARIMAX((3, 0, 0)).fix(**{"ar[1]": 0.0}), Z)


def test_one_fixed_entry_is_honoured_by_the_estimate_its_errors_and_the_criteria(subset):
    def loglik(first, third, variance):
        return ar_loglik([first, 0, third], variance)

    at, top = best(loglik, [0.4, 0.1, 2.0])
    assert subset.converged and subset.params["ar[1]"] == 0 and subset.loglik == pytest.approx(top, abs=1e-7)
    assert subset.n_params == 3 and subset.aic == pytest.approx(6 - 2 * top, abs=1e-6)
    assert list(subset.stderr.index) == ["ar[0]", "ar[2]", "innovation_var"] and not subset.on_boundary
    np.testing.assert_allclose(subset.stderr, curvature_stderr(loglik, at), rtol=1e-3)
    assert list(subset.estimates()["note"]) == ["", "fixed", "", ""]


def test_a_fixed_entry_that_needs_the_others_to_keep_the_process_stationary():
    result = jaxss.fit(SARIMAX((3, 0, 0)).fix(**{"ar[1]": -1.1}), Z)
    assert result.params["ar[1]"] == -1.1 and np.abs(np.roots(np.r_[1, -result.params["ar"]])).max() < 1
    assert result.loglik == pytest.approx(ar_loglik(result.params["ar"], result.params["innovation_var"]), abs=1e-6)


def test_a_tie_is_one_parameter(tmp_path):
    def loglik(noise_var):
        return level_loglik(noise_var / 4, noise_var)

    (at, top), model = best(loglik, [15000.0]), LEVEL.tie(level_var=("noise_var", 0.25))
    result = jaxss.fit(model, NILE)
    assert result.params["level_var"] == result.params["noise_var"] / 4 and result.loglik == pytest.approx(
        top, abs=1e-7
    )
    assert result.n_params == 1 and result.estimates().loc["level_var", "note"] == "tied"
    np.testing.assert_allclose(result.stderr, curvature_stderr(loglik, at), rtol=1e-4)
    assert float(jaxss.em(model, NILE).loglik) == pytest.approx(top, abs=1e-6)
    result.save(tmp_path / "a.fit")
    again = jaxss.load(tmp_path / "a.fit")
    assert again.model == model and again.aic == result.aic


@pytest.mark.parametrize(("bounds", "edge"), [((0, 500), 500), ((3000, None), 3000), ((1000, 1e12), None)])
def test_an_estimate_ends_on_its_bound_or_is_untouched_by_it(bounds, edge):
    result = jaxss.fit(LEVEL.bound(level_var=bounds), NILE)
    top = best(level_loglik, [1500, 15000])[1] if edge is None else best(lambda v: level_loglik(edge, v), [15000])[1]
    assert result.converged and result.loglik == pytest.approx(top, abs=1e-7)
    assert result.on_boundary == ([] if edge is None else ["level_var"])
    assert edge is None or result.params["level_var"] == pytest.approx(edge, rel=1e-7)
    assert edge is not None or result.estimates().loc["level_var", "lower"] == 1000


def test_the_tie_of_hodrick_and_prescott_gives_their_filter():
    second = np.diff(np.eye(100), 2, 0)
    result = jaxss.fit((SmoothTrend() + Noise()).tie(trend_var=("noise_var", 1 / 1600)), NILE)
    np.testing.assert_allclose(
        result.components()["level"], np.linalg.solve(np.eye(100) + 1600 * second.T @ second, NILE)
    )


def test_fixed_entries_and_factors_are_leaves_so_that_they_can_be_mapped():
    factors = np.array([0.05, 0.5])
    found = jax.vmap(lambda factor: jaxss.mle(LEVEL.tie(level_var=("noise_var", factor)), NILE).loglik)(factors)
    np.testing.assert_allclose(found, [best(lambda v, c=c: level_loglik(c * v, v), [15000.0])[1] for c in factors])
    chex.assert_trees_all_equal_structs(*(SARIMAX((2, 0, 0)).fix(**{"ar[0]": value}) for value in (0.0, 0.3)))


@pytest.mark.slow
def test_a_sampler_draws_from_the_prior_cut_to_the_bounds():
    from numpyro.distributions import Normal

    def build(params, x):  # The data say nothing of `spare`.
        return StateSpace(0.0, 0.0, 0.0, params["var"] + 0 * params["spare"].sum(), initial_cov=0.0)

    model = Model(build, {"var": jaxss.Positive(), "spare": jaxss.Real(3), "twin": jaxss.Positive()})
    model = model.bound(**{"spare[0]": (0.5, 2), "spare[2]": (None, 0)}).fix(**{"spare[1]": 7.0}).tie(twin="var")
    result = jaxss.fit(model, Z, method="nuts", priors={"spare": Normal(0, 1)}, chains=2, warmup=300)
    draws = np.reshape(result.posterior.samples["spare"], (-1, 3))
    assert result.converged and (draws[:, 1] == 7).all() and result.params["twin"] == result.params["var"]
    for i, cut in (0, stats.truncnorm(0.5, 2)), (2, stats.truncnorm(-np.inf, 0)):
        assert abs(draws[:, i].mean() - cut.mean()) < 4 * cut.std() / np.sqrt(result.posterior.ess["spare"][i])


RESTRICTED = [
    Cycle().bound(cycle_period=(5, 40), cycle_damping=(0.5, None), cycle_var=(None, 2)),
    SARIMAX((2, 0, 2), constant=True).fix(**{"ma[0]": 0.1}).bound(mean=(-1, 1)).tie(**{"ar[1]": ("ar[0]", 0.5)}),
    Walks("abc").fix(**{"walk_cov[0,2]": 0.0}).tie(**{"error_var[1]": "error_var[0]"}),
    MarkovRegression(3).fix(**{"transition_probs[0,2]": 0.1}).bound(**{"transition_probs[2,2]": (0.8, 1)}),
    MarkovRegression(2).tie(**{"transition_probs[1,1]": "transition_probs[0,0]"}),
]


@pytest.mark.parametrize(("model", "count"), list(zip(RESTRICTED, [3, 4, 7, 9, 4], strict=True)))
def test_any_coordinates_give_values_that_meet_the_restrictions_and_lead_back(model, count):
    kinds, rng = model.parameters, np.random.default_rng(0)
    assert sum(kind.size for kind in kinds.values()) == count
    if not isinstance(model, Walks):
        assert rebuild(describe(model)) == model

    @jax.jit
    def there_and_back(free):
        params = model.completed({name: kind.constrain(free[name], 1.0) for name, kind in kinds.items()})
        again = {name: kind.constrain(kind.unconstrain(params[name], 1.0), 1.0) for name, kind in kinds.items()}
        return params, model.completed(again)

    for _ in range(20):
        params, again = jax.device_get(there_and_back({name: 3 * rng.normal(size=k.size) for name, k in kinds.items()}))
        model.restrictions.check_agrees(model.declare(), params)
        chex.assert_trees_all_close(params, again, rtol=1e-6, atol=1e-7)
        np.testing.assert_allclose(np.sum(params.get("transition_probs", [[1.0]]), 1), 1)
        np.testing.assert_array_equal(params.get("walk_cov", 0), np.transpose(params.get("walk_cov", 0)))


def test_restrictions_survive_addition_and_a_change_of_name():
    model = Seasonal(4).bound(seasonal_var=(0, 1)) + (Seasonal(7) + Noise()).tie(seasonal_var="noise_var")
    assert model.restrictions.bounds == {"seasonal_4_var": (0, 1)}
    assert model.restrictions.ties == {"seasonal_7_var": ("noise_var", 1)}


AR = SARIMAX((2, 0, 0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AR.fix(**{"ar[2]": 0.0}), r"ar has no entry 'ar\[2\]'; its entries run from ar\[0\] to ar\[1\]"),
        (lambda: AR.fix(**{"ar[0]": 3.0}).fix(**{"ar[1]": 0.0}, innovation_var=1), "stationary"),
        (lambda: AR.fix(**{"ar[0]": 0.2}).system({"ar": [0.3, 0], "innovation_var": 1}), r"ar\[0\] is fixed at 0.2"),
        (lambda: AR.system({"ar[0]": 0.3, "innovation_var": 1}), "only one entry of ar"),
        (lambda: LEVEL.bound(level_var=(2, 1)), "lower < upper"),
        (lambda: LEVEL.bound(level_var=(-2, -1)), "no room for level_var, which must be positive"),
        (lambda: LEVEL.bound(level_var=1.0), "a pair of plain numbers"),
        (lambda: LEVEL.bound(slope_var=(0, 1)), "no parameter 'slope_var'"),
        (lambda: LEVEL.bound(level_var=(0, 1)).fix(level_var=2.0), "bounded between 0 and 1"),
        (lambda: jaxss.mle(LEVEL.bound(level_var=(0, 1)), NILE, start={"level_var": 5}), "bounded between 0 and 1"),
        (lambda: LEVEL.tie(level_var="level_var"), "tied to itself"),
        (lambda: LEVEL.tie(level_var="noise_var", noise_var="level_var"), "not tied"),
        (lambda: LEVEL.tie(level_var=("noise_var", -1)), "nor can the factor"),
        (lambda: LEVEL.tie(level_var=0.5), "tied to a name"),
        (lambda: LEVEL.tie(level_var="noise_var").fix(level_var=1.0), "cannot also be fixed"),
        (lambda: LEVEL.tie(level_var="noise_var").system({"level_var": 1, "noise_var": 2}), "tied to noise_var"),
        (lambda: MarkovRegression(2).bound(transition_probs=(0.1, 0.9)), "leave one of its entries"),
        (lambda: jaxss.conjugate_gibbs(jax.random.key(0), LEVEL.tie(level_var="noise_var"), NILE), "takes no bounds"),
        (lambda: jax.jit(lambda top: LEVEL.bound(level_var=(0, top)))(jnp.ones(())), "plain numbers"),
    ],
)
def test_a_wrong_restriction_names_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
