"""The cells that work, but whose answers are not checked here, are traced under jit and vmap."""

import jax
import pytest

import jaxss
from jaxss.results import estimation
from tests.combinations.cases import RUN, UNTRACEABLE, WORKS, call

LEFT = [cell for cell in WORKS if WORKS[cell] and cell not in RUN]


@pytest.mark.slow
@pytest.mark.parametrize("cell", [cell for cell in LEFT if cell.function not in UNTRACEABLE], ids=str)
def test_it_is_traced(cell):
    found = cell.traced()
    assert {leaf.shape[0] for leaf in jax.tree.leaves(found)} == {2}
    if cell.function != "panel_loglik":
        values = found[1] if cell.function == "model.loglik" else getattr(found, "params", None) or found.samples
        model = cell.case.of_variances if cell.function == "conjugate_gibbs" else cell.case.model
        assert set(values) == set(model.parameters)


class Reached(Exception):
    pass


@pytest.mark.parametrize("cell", [cell for cell in LEFT if cell.function in UNTRACEABLE], ids=str)
def test_a_front_hands_its_data_to_the_estimator(cell, monkeypatch):
    def estimator(model, y, x, **_):
        assert isinstance(y, jaxss.Censored) == (cell.data == "censored") and len(y) == len(x)
        raise Reached

    monkeypatch.setattr(estimation, "mle", estimator)
    monkeypatch.setattr(estimation, "mle_by_size", estimator)
    with pytest.raises(Reached):
        call(cell.function, cell.case, cell.y, cell.case.x)
