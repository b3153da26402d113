"""Whatever the table rules out raises one error, from the library itself, that says why and what to do."""

import dataclasses
import re

import numpy as np
import pytest

import jaxss
from jaxss.models.layout import layout_of
from tests.combinations.cases import CASES, DIFFUSE, KEY, RUN, UNTRACEABLE, WORKS, call

WITH_LIKELIHOOD = [family for family in CASES if family != "HDPHMM"]
CAUSE = "linear Gaussian model|must be Censored|no likelihood|dp_gibbs takes|censored data|y as an array"
WAY_OUT = r"([Uu]se|call|by) (mle|nuts|metropolis|find_regimes|Noise\(\)|MarkovRegression)"


def test_the_table_is_whole():
    assert set(DIFFUSE) == set(CASES) and len(WORKS) == len(CASES) * 11 * 2
    assert all(WORKS[cell] for cell in RUN)


def refusal(function):
    with pytest.raises(TypeError) as caught:
        function()
    assert caught.type is TypeError and caught.traceback[-1].frame.f_globals["__name__"].startswith("jaxss.")
    return str(caught.value)


@pytest.mark.parametrize("cell", [cell for cell in WORKS if not WORKS[cell]], ids=str)
def test_a_refusal_names_the_cause_and_another_way(cell):
    def concrete():
        return call(cell.function, cell.case, cell.y, cell.case.x)

    if cell[:2] == ("HDPHMM", "model.loglik"):
        assert not hasattr(cell.case.model, "loglik")
        return
    if cell.function == "fit_many" and cell.family in WITH_LIKELIHOOD:
        with pytest.warns(UserWarning, match="2 could not be fitted"):
            messages = list(concrete().message)
    else:
        messages = [refusal(concrete)] + ([] if cell.function in UNTRACEABLE else [refusal(cell.traced)])
    for message in messages:
        assert re.search(CAUSE, message) and re.search(WAY_OUT, message) and "Tracer" not in message


@pytest.mark.parametrize("cell", [cell for cell in WORKS if WORKS[cell] and cell.function in UNTRACEABLE], ids=str)
def test_what_cannot_be_traced_says_so(cell):
    assert re.search("traced, but .* jit", refusal(cell.traced).replace("Under", "under"))


@pytest.mark.parametrize("family", WITH_LIKELIHOOD)
@pytest.mark.parametrize("rows", [slice(1, None), np.r_[0, :64]], ids=["fewer", "more"])
def test_regressors_need_a_row_for_each_of_y(family, rows):
    case = CASES[family]
    with pytest.raises(ValueError, match=r"6[35] (rows|time steps)"):
        case.model.loglik(case.params, case.y, case.x[rows])


@pytest.mark.parametrize("function", ["panel_loglik", "mle", "nuts", "metropolis", "fit"])
def test_censored_values_cannot_be_lags_of_a_markov_regression(function):
    case, model = CASES["MarkovRegression"], jaxss.MarkovRegression(2, 1, regressors="w")
    case = dataclasses.replace(case, model=model, params=case.params | {"ar": np.zeros(1)})
    assert "order=0" in refusal(lambda: call(function, case, case.censored, case.x))


def test_particles_take_no_censored_data():
    system = jaxss.StateSpace(0.5, 1.0, 1.0, 1.0, initial_cov=1.0)
    assert "importance_loglik" in refusal(lambda: jaxss.particle_filter(KEY, system, CASES["Structural"].censored))


@pytest.mark.parametrize("family", WITH_LIKELIHOOD)
def test_the_start_is_diffuse_where_it_can_be(family):
    case = CASES[family]
    assert bool(layout_of(case.model, case.x).diffuse) == DIFFUSE[family]


def test_a_diffuse_start_is_refused_elsewhere():
    with pytest.raises(ValueError, match=r"cannot have a diffuse start: give .* initial_cov"):
        jaxss.SwitchingSystem([jaxss.StateSpace(1.0, 1.0, 1.0, 1.0)] * 2, np.full((2, 2), 0.5))
    with pytest.raises(ValueError, match=r"initial_cov is needed.* no diffuse start"):
        jaxss.NonlinearSystem(*[lambda state, *_: state] * 2, 1.0, 1.0, initial_mean=0.0, initial_cov=None)
