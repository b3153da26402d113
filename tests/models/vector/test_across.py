"""The structural components on several series, against the components of one series and the dense Gaussian."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxss
from jaxss import ARMA, VAR, Cycle, Inputs, Intervention, Level, Noise, Regression, Seasonal, Trend, fit
from jaxss.models.base import of_one_type
from jaxss.models.description import describe, rebuild
from tests import oracle
from tests.models.vector.cases import PAIR

RNG = np.random.default_rng(0)
NAMES = ("a", "b", "c")
Y = np.where(RNG.random((11, 3)) < 0.1, np.nan, RNG.normal(size=(11, 3)))
X = RNG.normal(size=(11, 2))


def drawn(model):
    """Parameters that every kind allows."""
    return {name: RNG.uniform(0.1, 0.4, kind.shape) + 5 * ("period" in name) for name, kind in model.parameters.items()}


def labelled(model, params, x=None):
    names = model.series_names or ("y",)
    return jax.device_get(jax.jit(lambda p: model.labelled_system(of_one_type(p), x, names))(params))


def test_independent_shocks_give_each_series_its_own_model():
    one = Trend(damped=True) + Seasonal(3) + Seasonal(2, form="trig") + Cycle() + ARMA(2, 1) + Noise()
    one += Regression("x", dynamics="random_walk") + Inputs("z", into="level")
    every = one.for_series(NAMES)
    system, labels = labelled(every, params := drawn(every), X)
    joint, alone = oracle.condition(system, Y), jax.jit(lambda p: one.labelled_system(p, X, ("y",)))
    total = 0
    for i, name in enumerate(NAMES):
        own, own_labels = jax.device_get(alone({key: value[i] for key, value in params.items()}))
        total += (dense := oracle.condition(own, Y[:, i])).loglik
        for word, readout in own_labels.readouts.items():
            found = (labels.readouts[f"{word}_{name}"].loading * joint.mean).sum(1)
            assert_allclose(found, (readout.loading * dense.mean).sum(1), atol=1e-7, err_msg=word)
    assert_allclose(joint.loglik, total, rtol=1e-10)
    assert {"level_a", "slope_b", "cycle_c", "x_coef_a"} < set(labels.states) and None not in labels.states


def test_correlated_shocks_are_a_kronecker_product():
    kinds = [(Seasonal, 3), (ARMA, 1, 1), (Cycle,), (Noise,)]
    every = sum(kind(*args, shocks="correlated") for kind, *args in kinds).for_series(NAMES)
    one, cov = sum(kind(*args) for kind, *args in kinds), np.cov(RNG.normal(size=(3, 9)))
    params = drawn(one)
    joint = {name.replace("_var", "_cov"): value * cov if "_var" in name else value for name, value in params.items()}
    found, plain = labelled(every, joint)[0], labelled(one, params)[0]
    for name in oracle.RANKS.keys() - {"state_intercept", "obs_intercept"} | {"initial_cov"}:
        assert_allclose(
            getattr(found, name), np.kron(getattr(plain, name), cov if "cov" in name else np.eye(3)), atol=1e-12
        )


def test_common_components_have_the_likelihood_of_a_covariance_of_their_rank():
    common = (Trend(damped=True, common=2) + Cycle(common=1) + Noise()).for_series(NAMES)
    full = (Trend(damped=True, shocks="correlated") + Cycle(shocks="correlated") + Noise()).for_series(NAMES)
    params = drawn(common) | {"trend_loadings": np.array([[1, 0], [0.5, 1], [-2, 0.01]])}
    params["cycle_loadings"], same = np.array([[1], [-0.5], [2]]), dict(params)
    for name, owner in ("level", "trend"), ("slope", "trend"), ("cycle", "cycle"):
        same[f"{name}_cov"] = params[f"{owner}_loadings"] * params[f"{name}_var"] @ params[f"{owner}_loadings"].T
    system, labels = labelled(common, params)
    dense = oracle.condition(system, Y)
    assert_allclose(dense.loglik, oracle.condition(labelled(full, same)[0], Y).loglik, rtol=1e-10)
    paths = {name: dense.mean @ readout.loading for name, readout in labels.readouts.items()}
    assert_allclose(paths["cycle_b"], -0.5 * paths["cycle"])
    assert_allclose(paths["level_b"], 0.5 * paths["level_common_0"] + paths["level_common_1"])
    assert np.ptp(paths["level_c"] + 2 * paths["level_common_0"] - 0.01 * paths["level_common_1"]) < 1e-9
    assert labels.sources[2:] == ("slope_common_0", "slope_common_1", "cycle", "cycle")


def test_a_component_can_apply_to_some_series():
    model = (
        Trend(series="c").fix(slope_var=0) + Level(series=["b", "a"]) + Noise(series="a") + VAR(1, series=["c", "a"])
    )
    assert list(model.parameters) == ["level_var_c", "level_var_b_a", "noise_var", "mean", "ar", "innovation_cov"]
    known = model.for_series(NAMES)
    assert repr(known).startswith("Trend(series=('c',)) + Level(series=('b', 'a')) + Noise(series=('a',)) + VAR(1, s")
    assert rebuild(describe(known)).for_series(NAMES) == known and known.fixed == {"slope_var_c": 0}
    system, labels = labelled(known, known.completed(drawn(known)))
    assert labels.states == ("level_c", "slope_c", "level_b", "level_a", "var_c", "var_a")
    assert_allclose(system.design, [[0, 0, 0, 1, 0, 1], [0, 0, 1, 0, 0, 0], [1, 0, 0, 0, 1, 0]])
    assert (np.diagonal(system.obs_cov) > 0).tolist() == [True, False, False]


def test_restrictions_on_one_series_hold_for_each_unless_they_name_one():
    model = (Level() + ARMA(2) + Noise()).fix(level_var=0, **{"arma_ar[1]": 0.1}).tie(arma_var=("noise_var", 2))
    known = model.bound(**{"noise_var[b]": (1, 2)}).for_series(NAMES)
    assert {name: kind.size for name, kind in known.parameters.items()} == {"arma_ar": 3, "noise_var": 3}
    whole = known.completed({"arma_ar": np.zeros((3, 2)), "noise_var": np.array([1, 1.5, 3])})
    assert_allclose([whole["level_var"], whole["arma_var"], whole["arma_ar"][:, 1]], [[0] * 3, [2, 3, 6], [0.1] * 3])
    assert known.restrictions.bounds == {"noise_var[1]": (1, 2)}
    loadings = Cycle(common=1, series=NAMES).fix(**{"cycle_loadings[c,0]": 0}).parameters["cycle_loadings"]
    assert jax.jit(loadings.constrain)(np.array([3.0]), 1.0).ravel().tolist() == [1, 3, 0]


def test_a_component_of_ones_own_need_not_carry_its_restrictions():
    class Drifts(jaxss.Component):
        def __init__(self, count=1):
            self.count = count

        def for_series(self, names):
            return Drifts(len(names))

        def declare(self):
            return {"drift": jaxss.Real(self.count), "var": jaxss.Positive()}

        def block(self, params, x):
            return jaxss.Block(obs_intercept=params["drift"])

    assert Drifts().fix(var=2.0).for_series(NAMES) == Drifts(3).fix(var=2.0)
    with pytest.raises(ValueError, match=r"drift has shape \(1,\); expected \(3,\)"):
        Drifts().fix(drift=[0]).for_series(NAMES)


LATE = PAIR.assign(inv=PAIR.inv["2005":])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Level(shocks="shared"), "shocks must be one of 'independent', 'correlated'"),
        (lambda: Level(shocks="correlated", common=1), "not both"),
        (lambda: Level(series=PAIR), "series must be names of columns"),
        (lambda: Level(shocks="correlated").fix(level_var=0), "no parameter 'level_var'; it has level_cov"),
        (lambda: fit(Level(common=3) + Noise(), PAIR), "needs at least 3 series, but has 2"),
        (lambda: fit(Level(common=1).fix(**{"level_loadings[0,0]": 2}), PAIR), "must be 1, which sets the scale"),
        (lambda: fit(Level() + Cycle(series="jobs"), PAIR), "describes the series 'jobs', but y has 'gdp', 'inv'"),
        (lambda: fit(Level(series="gdp") + Noise(series="gdp"), PAIR), "'inv', which no component describes"),
        (lambda: fit(Level() + Noise(), PAIR.assign(flat=1)), "'flat' is constant"),
        (
            lambda: fit(Level(shocks="correlated") + Noise(), PAIR.assign(twin=2 * PAIR.gdp)),
            "'gdp', 'twin' are collinear",
        ),
        (lambda: fit((Level() + Noise()).fix(**{"noise_var[gdp]": 1}), PAIR.gdp), "it is a single number"),
        (
            lambda: fit(Level() + Intervention("2000") + Noise(), LATE),
            "collinear with .* where the series 'inv' is obs",
        ),
        (lambda: fit(Level() + jaxss.Poisson(), PAIR.abs().round()), "y has 2 series"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
