"""A file that a release wrote keeps loading, whole, and gives the numbers that it gave then."""

import io
import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss.cli import saved
from jaxss.cli.main import main
from jaxss.estimate.batches import program
from jaxss.inference.censored import engine as censored
from jaxss.models import component
from jaxss.models.base import BaseModel
from jaxss.models.description import rebuild
from jaxss.models.vector.across import one_series_form
from jaxss.results.many import members
from jaxss.results.outputs import saving
from tests.released import make_fits
from tests.released.make_fits import FITS, FLOW, FOLDER, MODELS, OWN, SERIES_MODELS, Y

pytestmark = pytest.mark.unoptimised


@pytest.fixture
def unchecked(monkeypatch):
    """Loading then compiles nothing. The slow tests load the same files with their log-likelihoods checked."""
    monkeypatch.setattr(saving, "is_reproducible", lambda _: False)


def numbers(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def loaded(name):
    return jaxss.load(FOLDER / f"{name}.fit", OWN.get(name))


@pytest.mark.parametrize("name", [name for name in FITS if name != "censored_own"])
@pytest.mark.usefixtures("unchecked")
def test_a_fit_loads_whole(name):
    expected = numbers(name)
    del expected["forecast"]
    assert make_fits.contents(loaded(name)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in FITS if name != "censored_own"])
def test_its_likelihood_and_its_forecast_come_out_again(name):
    result, expected = loaded(name), numbers(name)
    if name not in OWN:  # Loading one of those has checked it.
        afresh = saving._afresh(result.solution)
        assert afresh.loglik == pytest.approx(expected["loglik"], abs=1e-7 + 6 * afresh.loglik_stderr)
    found, expected = make_fits.forecast(name, result), expected["forecast"]
    assert found["index"] == expected["index"]
    np.testing.assert_allclose(found["mean"], expected["mean"], rtol=1e-6)
    sampled = isinstance(result, jaxss.RegimeFit)
    for end in "lower", "upper":
        np.testing.assert_allclose(found[end], expected[end], rtol=0.02 if sampled else 1e-6)


@pytest.mark.slow
def test_a_users_model_of_censored_data_is_known_again_from_other_draws(monkeypatch):
    monkeypatch.setattr(censored, "_DRAWS", 700)
    assert make_fits.contents(loaded("censored_own")).items() <= numbers("censored_own").items()


@pytest.mark.usefixtures("unchecked")
def test_every_kind_of_fit_and_every_model_is_kept():
    public = [kind for kind in map(jaxss.__getattr__, jaxss.__all__) if isinstance(kind, type)]
    fits = {kind.__name__ for kind in public if issubclass(kind, jaxss.Fit)}
    assert {numbers(name)["type"] for name in FITS} == fits
    assert [rebuild(description) for description in numbers("models").values()] == MODELS
    assert [rebuild(description) for description in numbers("series_models").values()] == SERIES_MODELS
    models = [*MODELS, *SERIES_MODELS, *(OWN.get(name) or loaded(name).model for name in FITS)]
    kept = {type(one_series_form(part)) for model in models for part in getattr(model, "components", [model])}
    assert kept == {kind for kind in public if issubclass(kind, BaseModel)} - {jaxss.Component}


def test_a_fit_by_least_squares_loads_with_its_model_given():
    assert jaxss.load(FOLDER / "var.fit", loaded("var").model).loglik == numbers("var")["loglik"]


@pytest.mark.parametrize("name", [name for name in FITS if name not in OWN])
def test_every_kind_of_fit_takes_a_vintage(name):
    old = loaded(name)
    expected = old.y.copy()
    expected.iloc[-4:-1] += 1
    new = old.update(expected.iloc[-4:-1])
    assert type(new) is type(old) and new.params.equals(old.params) and new.y.index.equals(old.y.index)
    np.testing.assert_array_equal(new.y.iloc[-4:-1], expected.iloc[-4:-1])
    np.testing.assert_array_equal(new.solution.data.x, old.solution.data.x)


def test_a_disaggregation_and_the_vintage_behind_an_updated_fit_load_whole():
    found, expected = make_fits.disaggregation_numbers(loaded("disaggregation")), numbers("disaggregation")
    for name in "bands", "coefficients":  # These are computed from what the file holds.
        np.testing.assert_allclose(found.pop(name), expected.pop(name), rtol=1e-12, atol=1e-300)
    assert found == expected
    np.testing.assert_array_equal(loaded("factors").solution.estimation.data.values[:, 0], Y[:-2])


def test_a_kept_file_is_never_made_again():
    for name in *FITS, *make_fits.OTHERS:
        with pytest.raises(FileExistsError, match="never be made again"):
            make_fits.make(name)


def changed(name, path, member, **changes):
    with zipfile.ZipFile(FOLDER / f"{name}.fit") as old, zipfile.ZipFile(path, "w") as new:
        for each in old.namelist():
            new.writestr(each, json.dumps(json.loads(old.read(each)) | changes) if each == member else old.read(each))
    return str(path)


def test_what_a_newer_release_wrote_is_refused_as_such(tmp_path):
    with pytest.raises(ValueError, match=r"newer jaxss, in format version 2.* Upgrade"):
        jaxss.load(changed("nuts", tmp_path / "a.fit", "fit.json", version=2, y="laid out otherwise"))
    with pytest.raises(ValueError, match=r"no model called 'Spline'.* saved by jaxss 99\.0"):
        jaxss.load(changed("nuts", tmp_path / "b.fit", "fit.json", release="99.0", model={"type": "Spline"}))
    with pytest.raises(saved.Mistake, match=r"newer jaxss, in format version 2.* Upgrade"):
        saved.unpacked(changed("command", tmp_path / "c.fit", "command.json", version=2, series=None))


def test_the_commands_file_loads_whole():
    fits = saved.unpacked(str(FOLDER / "command.fit"))
    assert [(each.column, each.model, each.log) for each in fits] == [
        (column, "level + noise", True) for column in ("north", "south")
    ]
    for each, values in zip(fits, (Y, FLOW[11:51]), strict=True):
        assert each.result.model == make_fits.LEVEL and list(each.result.y.index) == list(make_fits.QUARTERS)
        np.testing.assert_allclose(each.result.y, np.log(values), rtol=1e-14)


@pytest.mark.slow
def test_the_command_forecasts_from_it_again(capsysbinary):
    expected = pd.read_csv(io.StringIO("\n".join(numbers("command")["forecast"])))
    assert main(["forecast", str(FOLDER / "command.fit"), "--steps", "3"]) == 0
    found = pd.read_csv(io.BytesIO(capsysbinary.readouterr().out))
    pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-6)


def test_a_panel_loads_with_the_form_and_the_transform_of_each_series():
    assert make_fits.chosen_of(loaded("chosen_panel")) == numbers("chosen_panel")


def resumed(folder):
    with pytest.warns(UserWarning, match="1 could not be fitted"):
        return make_fits.table_of(make_fits.fit_panel(folder))


def test_a_checkpoint_of_fits_is_taken_over_however_the_work_is_tuned(tmp_path, monkeypatch):
    monkeypatch.setattr(members, "_COMPILING", 40)
    monkeypatch.setattr(program, "_BLOCK_BYTES", 1)
    monkeypatch.setattr(component, "_EVERY_START", 1)
    monkeypatch.delattr(program.Program, "__call__")
    assert resumed(shutil.copytree(FOLDER / "fit_many", tmp_path / "run")) == numbers("fit_many")


@pytest.mark.slow
def test_a_checkpoint_of_fits_is_finished(tmp_path):
    max(shutil.copytree(FOLDER / "fit_many", tmp_path / "run").iterdir()).unlink()
    found, expected = (np.array(table["loglik"], float) for table in (resumed(tmp_path / "run"), numbers("fit_many")))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_checkpoint_of_rows_is_finished(tmp_path):
    min(shutil.copytree(FOLDER / "map_batch", tmp_path / "run").iterdir()).unlink()
    assert make_fits.plain(make_fits.map_flows(tmp_path / "run")) == numbers("map_batch")
