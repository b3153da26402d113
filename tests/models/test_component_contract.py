"""What every component does, the library's and a user's alike. Tracing alone shows most of it, so little compiles."""

import ast
import pickle
from pathlib import Path

import chex
import jax
import numpy as np
import pytest

import jaxss
from jaxss import ARMA, SARIMAX, Cycle, Inputs, Intervention, Level, Noise, Regression, Seasonal, SmoothTrend, Trend
from jaxss.estimate.objective import objective_of
from jaxss.models.base import of_one_type
from jaxss.models.description import describe, rebuild
from jaxss.models.registry import REGISTRY
from tests import oracle
from tests.models.own import ECHO_MODEL, Echo, Saturating, Walks

N = 20
RNG = np.random.default_rng(0)
FAMILIES = [jaxss.Poisson(exposure="a"), jaxss.NegativeBinomial(), jaxss.Binomial(trials=9), jaxss.StudentT()]
FAMILIES += [jaxss.StochasticVolatility()]
LINEAR = [Level(), Trend(damped=True), SmoothTrend(), Seasonal(4), Seasonal(5.5), Cycle(), ARMA(2, 1), Noise()]
LINEAR += [SARIMAX((1, 1, 1), constant=True, regressors="a"), Regression("a", dynamics="ar1"), Inputs("a")]
LINEAR += [Intervention(7)]
PAIR = ("a", "b")
SEVERAL = [jaxss.VAR(2, regressors="a"), jaxss.VARMAX((1, 1)), Trend(common=1), Cycle(shocks="correlated")]
SEVERAL += [jaxss.DynamicFactor(errors="ar1", quarterly="b")]
OWN = [Echo(), Walks(), Saturating(), ECHO_MODEL]


def case(component):
    """A model that holds the component, with its parameters, data and regressors."""
    series = 2 if isinstance(component, Walks) or component in SEVERAL else 1
    model = component if isinstance(component, Walks) else component + ARMA(0, 0, name="white")
    model = model.for_series(PAIR[:series])
    given = RNG.uniform(1, 2, (N, 1)) if model.regressor_names else None
    params = {name: np.asarray(kind.default(1.0), float) for name, kind in model.parameters.items()}
    y = np.where(np.arange(N)[:, None] == 3, np.nan, RNG.integers(0, 9, (N, series)))
    return model, params, y, model.inputs(N, given)


def test_every_component_of_the_library_is_here():
    registered = {
        name for name, entry in REGISTRY.items() if entry.group in ("components", "families", "several series")
    }
    whole = {"DriftingVAR"}  # It has an engine of its own, and is held to that contract.
    assert {type(component).__name__ for component in LINEAR + FAMILIES + SEVERAL} == registered - whole


@pytest.mark.parametrize("component", LINEAR + FAMILIES + SEVERAL + OWN, ids=repr)
def test_it_is_a_value_with_names_that_fit_its_system(component):
    model, params, y, x = case(component)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model) and jax.tree.map(lambda leaf: leaf, model) == model
    if component not in OWN:
        assert rebuild(describe(model)).for_series(PAIR[: y.shape[1]]) == model

    def everything(params):
        objective = objective_of(model, y, x)
        system, labels = model.labelled_system(of_one_type(params), x, PAIR[: y.shape[1]])
        return getattr(system, "linear", None) or system._stored, labels, objective.scales, objective.starts({}, 3)

    stored, labels, scales, starts = jax.eval_shape(everything, params)
    assert len(labels.states) == len(labels.owners) == stored.n_states and stored.n_series == y.shape[1]
    assert len(labels.shocks) == stored.state_cov.shape[0] and scales.keys() == params.keys()
    assert all(
        readout.loading.shape in ((stored.n_states,), (N, stored.n_states)) for readout in labels.readouts.values()
    )
    chex.assert_shape(starts, (None, sum(kind.size for kind in model.parameters.values())))


@pytest.mark.parametrize("component", LINEAR + SEVERAL + OWN, ids=repr)
def test_its_terms_add_up_to_the_signal_of_the_dense_gaussian(component):
    model, params, y, x = case(component)
    names = PAIR[: y.shape[1]]
    system, labels = jax.device_get(jax.jit(lambda p: model.labelled_system(of_one_type(p), x, names))(params))
    dense = oracle.condition(system, y)
    terms = [r.offset + (r.loading * dense.mean).sum(1) for r in labels.readouts.values() if r.role == "term"]
    np.testing.assert_allclose(sum(terms), (dense.obs_mean - dense.obs_disturbance).sum(1), atol=1e-8)


@pytest.mark.parametrize("component", LINEAR + FAMILIES + SEVERAL + OWN, ids=repr)
def test_it_traces_once_under_jit_vmap_and_grad_and_keeps_float32(component):
    model, params, y, x = case(component)
    params, y, x = jax.tree.map(lambda array: np.stack([array] * 2).astype(np.float32), (params, y, x))
    chex.clear_trace_counter()
    system = jax.jit(chex.assert_max_traces(lambda *given: jax.vmap(model.system)(*given), n=1))

    def total(params):
        return sum(leaf.sum() for leaf in jax.tree.leaves(system(params, x)))

    value, slopes = jax.eval_shape(jax.value_and_grad(total), params)
    chex.assert_type(jax.tree.leaves((value, system.eval_shape(params, x))), np.float32)
    chex.assert_trees_all_equal_shapes_and_dtypes(slopes, params)


def test_the_built_in_components_give_only_what_a_user_can():
    hooks = {name for name in vars(jaxss.Component) if not name.startswith("_")}
    inherited = set(dir(jaxss.Component)) - hooks
    for path in (Path(jaxss.__file__).parent / "models" / "components").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef) and hasattr(jaxss, node.name):
                own = {name for name in vars(getattr(jaxss, node.name)) if not name.startswith(("__", "_abc"))}
                assert not own & inherited, node.name
