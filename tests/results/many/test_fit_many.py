"""`fit_many` agrees with `fit`, whatever the form of the frame, and a bad series sinks no other."""

import functools
import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest

import jaxss
from jaxss import Status
from jaxss.results import estimation
from jaxss.results.many import members
from tests.oracle import condition

pytestmark = pytest.mark.heavy

MODEL, MONTHS = jaxss.Level() + jaxss.Noise(), pd.date_range("2020-01", periods=40, freq="MS")
NOISE = np.random.default_rng(0).normal(size=(2, 40, 5))
WIDE = pd.DataFrame(NOISE[0].cumsum(0) + NOISE[1], MONTHS, list("edcba"))
WIDE.iloc[:6, 1] = WIDE.iloc[33:, 2] = WIDE.iloc[[4, 20, 21], 3] = np.nan
LONG = WIDE.rename_axis("month").melt(var_name="shop", value_name="sales", ignore_index=False).dropna().reset_index()


def own(name):
    return WIDE[name].loc[WIDE[name].first_valid_index() : WIDE[name].last_valid_index()]


def table(fits, names=WIDE.columns):
    return pd.concat([fits.params, fits.loglik, fits.status, fits.iterations], axis=1).loc[names].to_numpy()


@pytest.fixture(scope="module")
def fits():
    return jaxss.fit_many(MODEL, WIDE)


def test_each_series_is_what_fit_gives(fits):
    forecasts = fits.forecast(3, level=0.8, stderr=True)
    assert list(fits) == list(fits.params.index) == list("edcba") and len(fits) == 5
    assert fits.converged.all() and fits.nobs.tolist() == [40, 34, 33, 37, 40]
    assert forecasts.index.names == ["series", "date"] and forecasts.loc["c"].index[0] == MONTHS[33]
    for name in fits:
        alone = jaxss.fit(MODEL, own(name))
        np.testing.assert_allclose(fits.params.loc[name], alone.params, rtol=1e-6)
        np.testing.assert_allclose(fits.stderr.loc[name], alone.stderr, rtol=1e-5)
        assert fits.loglik[name] == pytest.approx(alone.loglik, abs=1e-9)
        expected = alone.forecast(3, level=0.8, stderr=True).rename_axis("date")
        pd.testing.assert_frame_equal(forecasts.loc[name], expected, check_freq=False)
        pd.testing.assert_series_equal(fits[name].y, alone.y)
    assert isinstance(fits["b"], jaxss.StateSpaceFit) and fits["b"].aic == pytest.approx(4 - 2 * fits.loglik["b"])
    assert "5 series" in repr(fits) and "b" in fits and "z" not in fits


def test_against_the_dense_distribution(fits):
    system = jaxss.StateSpace(1.0, 1.0, *fits.params.loc["b"])
    dist, ahead = condition(system, np.append(WIDE["b"], [np.nan] * 3)), fits.forecast(3, stderr=True).loc["b"]
    assert fits.loglik["b"] == pytest.approx(dist.loglik, rel=1e-11)
    np.testing.assert_allclose(ahead["mean"], dist.mean[-3:, 0])
    np.testing.assert_allclose(ahead["stderr"] ** 2, dist.cov[-3:, 0, 0] + fits.params.loc["b", "noise_var"])


@pytest.mark.parametrize(("chunk_size", "threads"), [(1, 1), (2, 3), (4, 2), (100, 1)])
def test_the_division_changes_nothing(fits, chunk_size, threads):
    other = jaxss.fit_many(MODEL, WIDE.iloc[:, ::-1], chunk_size=chunk_size, threads=threads)
    np.testing.assert_array_equal(table(other), table(fits))
    np.testing.assert_array_equal(other.forecast(3).loc[list(fits)], fits.forecast(3))


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (LONG, {"by": "shop", "date": "month"}),
        (LONG.sample(frac=1, random_state=0).assign(note=""), {"by": "shop", "date": "month", "value": "sales"}),
        (LONG.astype({"month": str, "shop": "category", "sales": "Float64"}), {"by": "shop", "date": "month"}),
        (LONG.set_index("month"), {"by": "shop"}),
        (LONG.set_index(["shop", "month"]), {}),
        (LONG.set_index(["month", "shop"])["sales"], {"by": "shop"}),
        (WIDE.astype("Float64").reset_index(), {"date": "index"}),
        ({name: WIDE[name].dropna() for name in WIDE}, {}),
    ],
)
def test_every_form_of_frame(fits, frame, options):
    other = jaxss.fit_many(MODEL, frame, **options)
    np.testing.assert_array_equal(table(other), table(fits))
    assert other.forecast(3).loc["c"].index.equals(MONTHS[33:36])


def test_several_columns_name_a_series_and_each_has_its_own_frequency(fits):
    years = pd.DataFrame({"shop": "e", "month": pd.date_range("1950", periods=40, freq="YS"), "sales": WIDE["e"].array})
    frame = pd.concat([LONG.assign(kind="monthly"), years.assign(kind="yearly")])
    other = jaxss.fit_many(MODEL, frame, by=["kind", "shop"], date="month")
    assert other["yearly", "e"].loglik == fits.loglik["e"] and "yearly" not in other
    ahead = other.forecast(3)
    assert ahead.index.names == ["kind", "shop", "month"] and ahead.index[-1] == ("yearly", "e", pd.Timestamp("1992"))


def test_forecasts_up_to_one_date(fits):
    with pytest.warns(UserWarning, match="4 of 5 series .* a date after 2023-04-01"):
        assert fits.forecast("2022-12").index.tolist() == [("c", month) for month in MONTHS[33:36]]
    ahead = fits.forecast("2023-07")
    assert ahead.groupby("series").size().tolist() == [3, 3, 10, 3, 3]
    np.testing.assert_allclose(ahead.groupby("series").head(3), fits.forecast(3), rtol=1e-12)
    np.testing.assert_allclose(ahead.loc["c"], fits["c"].forecast("2023-07"))


def test_columns_of_two_levels_stay_so(fits):
    frame = pd.concat({"north": WIDE}, axis=1, names=["region", "shop"])
    other = jaxss.fit_many(MODEL, frame)
    pd.testing.assert_index_equal(other.params.index, frame.columns)
    np.testing.assert_array_equal(other.forecast(3).loc["north"], fits.forecast(3))


def test_undated_series(fits):
    other = jaxss.fit_many(MODEL, WIDE.to_numpy())
    np.testing.assert_array_equal(table(other, list(range(5))), table(fits))
    assert other.forecast(3).loc[2].index.tolist() == [33, 34, 35]


def test_a_bad_series_gets_a_status_and_sinks_no_other(fits):
    good = LONG[LONG["shop"] == "e"]
    second = good.index == 1
    bad = {
        "empty": (good.assign(sales=np.nan), Status.TOO_FEW_OBSERVATIONS, "no observed value"),
        "short": (good[:2], Status.TOO_FEW_OBSERVATIONS, "needs at least 3"),
        "single": (good[:1], Status.TOO_FEW_OBSERVATIONS, "single date"),
        "constant": (good.assign(sales=3.0), Status.NO_VARIATION, "constant"),
        "infinite": (good.assign(sales=good["sales"].mask(second, np.inf)), Status.INVALID_DATA, "at 2020-02-01"),
        "text": (good.assign(sales=good["sales"].astype(object).mask(second, "shut")), Status.REJECTED, "shut"),
        "twice": (pd.concat([good, good[:1]]), Status.REJECTED, "duplicate dates: 2020-01-01"),
        "undated": (good.assign(month=good["month"].mask(second)), Status.REJECTED, "no date"),
        "misdated": (good.assign(month=good["month"].astype(object).mask(second, "soon")), Status.REJECTED, "ISO"),
    }
    frame = pd.concat([*(rows.assign(shop=name) for name, (rows, *_) in bad.items()), LONG])
    with pytest.warns(UserWarning, match="Of 14 series, 9 could not be fitted") as caught:
        other = jaxss.fit_many(MODEL, frame, by="shop", date="month")
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(table(other), table(fits))
    for name, (_, status, words) in bad.items():
        assert other.status[name] == status and words in other.message[name] and not other.converged[name]
        assert other.params.loc[name].isna().all() and np.isnan(other.loglik[name])
        with pytest.raises(ValueError, match=words):
            other[name]
    np.testing.assert_array_equal(other.forecast(3), fits.forecast(3))
    assert other.stderr.notna().all(axis=1).tolist() == [False] * 9 + [True] * 5
    with pytest.raises(KeyError, match="no series called 'z'"):
        other["z"]


def test_nothing_to_fit():
    with pytest.warns(UserWarning, match="2 could not be fitted"):
        found = jaxss.fit_many(MODEL, pd.DataFrame({"a": ["x", "y"], "b": np.nan}))
    assert found.status.tolist() == [Status.REJECTED, Status.TOO_FEW_OBSERVATIONS]
    with pytest.raises(ValueError, match="no series has an estimate"):
        found.forecast(1)


def test_options_and_fixed_values_reach_the_estimator():
    with pytest.warns(UserWarning, match="5 did not converge"):
        found = jaxss.fit_many(MODEL.fix(noise_var=2.0), WIDE, start={"level_var": 7.0}, max_iterations=0)
    np.testing.assert_allclose(found.params, [[7, 2]] * 5)
    assert (found.status == Status.MAX_ITERATIONS).all() and len(found.forecast(3)) == 15


def test_the_result_keeps_its_own_data(fits):
    values = WIDE.to_numpy().copy()
    other = jaxss.fit_many(MODEL, pd.DataFrame(values, MONTHS, WIDE.columns, copy=False))
    values[:] = 0
    for frame in other.params, other.loglik:
        frame.iloc[:] = 0
    np.testing.assert_array_equal(other.forecast(3), fits.forecast(3))
    np.testing.assert_array_equal(table(other), table(fits))


def test_memory_follows_the_data_and_nothing_more_compiles(fits, caplog):
    peaks = []
    for copies in 20, 820:
        frame = pd.DataFrame(np.tile(WIDE, copies), MONTHS)
        tracemalloc.start()
        with jax.log_compiles():
            found = jaxss.fit_many(MODEL, frame)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    np.testing.assert_array_equal(found.loglik, np.tile(fits.loglik, 820))
    assert "compil" not in caplog.text.lower()
    assert peaks[1] - peaks[0] < 4000 * (40 * 8 + 1000)  # A copy of each series, and a kilobyte beside it.


def test_the_estimator_is_traced_once(monkeypatch):
    calls, mle = [], jaxss.mle

    @functools.wraps(mle)
    def counted(*args, **options):
        calls.append(args)
        return mle(*args, **options)

    monkeypatch.setattr(estimation, "mle", counted)
    jaxss.fit_many(MODEL, WIDE[["e", "a"]], searches=1, max_iterations=77)
    assert len(calls) == 1


def test_a_shorter_program_is_compiled_only_if_it_pays():
    assert set(members._sizes(np.arange(20, 144))) == {144}
    lengths = np.array([5000] * 3 + [900] * 400 + [60] * 500 + [30] * 50)
    assert members._sizes(lengths).tolist() == [5000] * 3 + [904] * 400 + [64] * 550


def test_groups_of_different_lengths(fits, monkeypatch, tmp_path):
    monkeypatch.setattr(members, "_COMPILING", 0)
    frame = WIDE.assign(short=WIDE["e"][:16])
    first, again = (jaxss.fit_many(MODEL, frame, checkpoint=tmp_path) for _ in range(2))
    np.testing.assert_array_equal(table(first), table(fits))
    np.testing.assert_array_equal(table(first, frame.columns), table(again, frame.columns))
    system = jaxss.StateSpace(1.0, 1.0, *again.params.loc["short"])
    assert again.loglik["short"] == pytest.approx(condition(system, WIDE["e"][:16].to_numpy()).loglik)
    assert len(members.groups_of(dict(enumerate(again._members)), lambda _: MODEL)) > 1


def test_a_checkpoint_serves_only_its_own_run(tmp_path):
    jaxss.fit_many(MODEL, WIDE, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other data"):
        jaxss.fit_many(MODEL, WIDE.mask(WIDE > 3), checkpoint=tmp_path)
    for model, options in (MODEL, {"max_iterations": 499}), (jaxss.Noise() + jaxss.Level(), {}):
        with pytest.raises(ValueError, match="another model, function or options"):
            jaxss.fit_many(model, WIDE, checkpoint=tmp_path, **options)


@pytest.mark.parametrize(
    ("frame", "options", "error", "words"),
    [
        (WIDE["a"], {}, TypeError, "For one series, use fit"),
        (WIDE[:0], {}, ValueError, "empty"),
        (WIDE[["a", "a"]], {}, ValueError, "'a' repeats"),
        (WIDE[::-1], {}, ValueError, "not in increasing order"),
        (LONG, {}, ValueError, "If it is long"),
        (LONG, {"value": "sales"}, ValueError, "needs `by`"),
        (LONG, {"by": "store"}, ValueError, "no column 'store'"),
        (LONG.assign(end=LONG["month"]), {"by": "shop", "value": "sales"}, ValueError, "the column of dates"),
        (LONG.assign(more=1), {"by": "shop", "date": "month"}, ValueError, "the choices are"),
        (LONG.assign(shop=None), {"by": "shop", "date": "month"}, ValueError, "which series"),
        (WIDE, {"x": WIDE}, ValueError, "no regressors"),
        (WIDE, {"method": "nuts"}, ValueError, "one of 'mle', 'em'"),
        (WIDE, {"search": 1}, TypeError, "no option 'search'"),
        (WIDE, {"searches": 0}, ValueError, "searches must be at least 1"),
        (WIDE, {"start": {"level": 1}}, ValueError, "no parameter 'level'"),
    ],
)
def test_a_fault_of_the_whole_call_raises(frame, options, error, words):
    with pytest.raises(error, match=words):
        jaxss.fit_many(MODEL, frame, **options)
