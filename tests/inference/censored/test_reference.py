"""Exact log-likelihoods by quadrature, for three real series under an AR(1) with noise."""

import jax
import numpy as np
import pytest
from scipy import special

import jaxss
from jaxss import Censored, StateSpace, Status
from tests.inference.censored import cases

pytestmark = pytest.mark.unoptimised

KEY, ROWS = jax.random.key(0), 716
THETA = np.array([4.4, 0.025, 0.3, 0.4, 1.5])


def padded(y, x=0.0):
    """Every series at one length, so that all share their compiled programs."""
    lower, upper = (np.pad(bound, (0, ROWS - len(y)), constant_values=np.nan) for bound in (y.lower, y.upper))
    return Censored(lower, upper), np.pad(np.broadcast_to(x, len(y)), (0, ROWS - len(y)))


def at(theta, y, x):
    return cases.ar1(np.array(theta, float), x), y


@pytest.fixture(scope="module")
def series(shared):
    intervals = Censored.from_strings(["10..20", "20..40", "20", "5..10", "40..80"]).log()
    found = {"ammonium": (cases.ammonium(), cases.TIME), "phosphorus": cases.phosphorus(shared)}
    return {
        name: padded(*given)
        for name, given in (found | {"cloud": [cases.cloud(shared)], "intervals": [intervals]}).items()
    }


@pytest.mark.parametrize(
    ("name", "theta", "exact", "error", "stderr"),
    [
        ("ammonium", (4.4, 0.025, 0, 0.4, 1.5), -61.60169466, pytest.approx(-0.00028, abs=5e-6), 0.00004),
        ("ammonium", (4.4, 0.025, 0.3, 0.4, 1.5), -62.05189294, pytest.approx(-0.00018, abs=5e-6), 0.00002),
        ("phosphorus", (-4.8, 0.42, 0.1, 0.5, 0.15), -145.78991830, pytest.approx(-0.0051, abs=5e-5), 0.0002),
        ("cloud", (4.2, 0, 0, 0.85, 1), -748.96857733, pytest.approx(-1.39, abs=5e-3), 0.026),
        ("cloud", (4.2, 0, 0.2, 0.9, 0.6), -743.72532171, pytest.approx(-0.96, abs=5e-3), 0.022),
        ("intervals", (3, 0, 0.2, 0.7, 0.5), -8.13225307, pytest.approx(0, abs=1e-6), 0.00002),
    ],
)
def test_exact_log_likelihoods(series, name, theta, exact, error, stderr):
    system, y = at(theta, *series[name])
    assert float(jaxss.loglik(system, y)) - exact == error
    sampled = jaxss.importance_loglik(KEY, system, y)
    assert abs(sampled.loglik - exact) < 4 * sampled.stderr
    assert sampled.stderr < 1.5 * stderr
    assert sampled.ess > 500


def test_the_standard_error_is_the_spread_between_keys(series):
    system, y = at((4.4, 0.025, 0, 0.4, 1.5), *series["ammonium"])
    runs = [jaxss.importance_loglik(key, system, y) for key in jax.random.split(KEY, 40)]
    errors = np.array([(run.loglik + 61.60169466) / run.stderr for run in runs])
    assert abs(errors.mean()) < 0.6
    assert 0.6 < errors.std() < 1.4


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1e8)])
def test_units_and_offsets_do_not_matter(scale, offset):
    y, x = padded(cases.ammonium(), cases.TIME)
    theta = THETA * [scale, scale, scale**2, 1, scale**2] + [offset, 0, 0, 0, 0]
    moved = jaxss.loglik(*at(theta, jax.tree.map(lambda bound: bound * scale + offset, y), x))
    np.testing.assert_allclose(moved + 34 * np.log(scale), jaxss.loglik(*at(THETA, y, x)), atol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_forty_deviations_out(sign):
    y, x = padded(Censored.from_strings([">40" if sign > 0 else "<-40"]))
    system = at((0, 0, 0, 0, 1), y, x)[0]
    exact, mean = special.log_ndtr(-40), np.sqrt(2 / np.pi) / special.erfcx(40 / np.sqrt(2))
    filtered, sampled = jaxss.filter(system, y), jaxss.importance_loglik(KEY, system, y)
    np.testing.assert_allclose([jaxss.loglik(system, y), filtered.loglik, sampled.loglik], exact, rtol=1e-12)
    np.testing.assert_allclose(filtered.filtered_mean[0], sign * mean, rtol=1e-12)
    np.testing.assert_allclose(filtered.filtered_cov[0], 1 - mean * (mean - 40), rtol=1e-8)
    np.testing.assert_allclose([filtered.innovation[0], filtered.standardized_innovation[0]], sign * mean, rtol=1e-12)


def test_the_gradient_is_that_of_the_value(series):
    def loglik(theta, y, x):
        return jaxss.loglik(cases.ar1(theta, x), y)

    slope, (y, x) = jax.jit(jax.grad(loglik, (0, 1))), series["ammonium"]
    gradient, by_bounds = slope(THETA, y, x)
    differences = [(loglik(THETA + e, y, x) - loglik(THETA - e, y, x)) / 2e-5 for e in 1e-5 * np.eye(5)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-6)
    np.testing.assert_allclose(gradient, [-0.33591, -8.37421, -2.21333, 1.03540, -1.54391], atol=2e-3)
    # Moving every bound is moving the mean the other way.
    np.testing.assert_allclose((by_bounds.lower + by_bounds.upper).sum(), -gradient[0], rtol=1e-6)
    far = slope(np.array([0, 0, 0, 0, 1.0]), *padded(Censored([40.0], np.inf)))[0]
    np.testing.assert_allclose(far[0], np.sqrt(2 / np.pi) / special.erfcx(40 / np.sqrt(2)), rtol=1e-9)
    assert np.isfinite(far).all()


def test_an_invalid_system_under_tracing_has_no_likelihood(series):
    system, y = at(THETA, *series["ammonium"])
    broken = jax.tree.map(lambda array: array * np.nan, system)
    assert jaxss.loglik(broken, y) == -np.inf
    with pytest.raises(ValueError, match=Status.INVALID_SYSTEM.message):
        jaxss.importance_loglik(KEY, broken, y)


def test_float32():
    system, y = jax.tree.map(np.float32, at(THETA, cases.ammonium(), cases.TIME))
    found = jaxss.impute(system, y)
    assert found.mean.dtype == found.loglik.dtype == np.float32
    np.testing.assert_allclose(found.loglik, -62.05207, atol=2e-4)


@pytest.mark.slow
def test_the_hessian_follows_the_sites():
    y = Censored.from_strings(["1", "<0", "<0", "<-1", "NA", "0..2", ">1", "0.5", "<9"])

    def loglik(theta):
        system = StateSpace(theta[0], 1.0, theta[1], theta[2])
        return jaxss.loglik(system, Censored(y.lower, y.upper + np.where(y.is_censored, 1, 0) * theta[3]))

    theta, both = (
        np.array([0.8, 1.0, 0.1, 0.2]),
        jax.jit(jax.jacfwd(lambda t: (jax.grad(loglik)(t),) * 2, has_aux=True)),
    )
    differences = [(both(theta + e)[1] - both(theta - e)[1]) / 2e-4 for e in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(both(theta)[0], differences, rtol=1e-4, atol=1e-4)
