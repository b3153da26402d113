"""Time factor models and their news beside statsmodels' DynamicFactorMQ, and replay the vintages of US data.

    python benchmarks/nowcasting.py FOLDER [--keep times.json] [A B B-AR wide replay]

FOLDER holds the files that benchmarks/panels.py describes. Every side runs in a new process, and all times are CPU
seconds with one BLAS thread. statsmodels runs once, with its defaults, and takes about three minutes in all.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import panels

TITLES = {
    "A": "A: 25 series, four blocks, AR(1) errors",
    "B": "B: 114 series, white errors",
    "B-AR": "B with AR(1) errors",
}


def timed(job, runs=1):
    """The least seconds of some runs, and the last result."""
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        result = job()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def case(folder, name):
    """Two vintages, the model's settings, and the quarter to nowcast."""
    if name == "A":
        vintages, settings = panels.new_york_fed(folder)
        return vintages["2016-12-16"], vintages["2016-12-23"], settings, "2016Q4"
    y, settings = panels.fred_md(folder, "white" if name == "B" else "ar1")
    old, new = y.copy(), y.copy()
    old.iloc[-1], new.loc[y.index[-1], "GDPC1"] = np.nan, np.nan
    return old, new, settings, "2019Q4"


def by_statsmodels(folder, name):
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    old, new, settings, at = case(folder, name)
    quarterly, options = settings["quarterly"], {"idiosyncratic_ar1": settings["errors"] == "ar1"}
    if name == "A":
        options["factors"] = {series: list(row.index[row == 1]) for series, row in settings["blocks"].iterrows()}
    else:
        options |= {"factor_multiplicities": settings["factors"], "factor_orders": settings["order"]}

    def split(y):
        ends = y.loc[y.index.month % 3 == 0, quarterly].to_period("Q")
        return {"endog": y.drop(columns=quarterly).to_period("M"), "endog_quarterly": ends}

    seconds, result = timed(lambda: DynamicFactorMQ(**split(old), **options).fit(disp=False))
    found = {"fit": seconds, "process": time.process_time(), "steps": result.mle_retvals["iter"]}
    month = pd.Period(at).asfreq("M")
    found["news"] = timed(
        lambda: result.apply(**split(new)).news(result, impact_date=month, impacted_variable="GDPC1")
    )[0]
    # Its EM also estimates the first state. The likelihood to compare is that from a stationary start.
    return found | {"megabytes": megabytes(), "loglik": DynamicFactorMQ(**split(old), **options).loglike(result.params)}


def by_jaxss(folder, name, target):
    import jaxss

    old, new, settings, at = case(folder, name)
    model = jaxss.DynamicFactor(**settings)
    result = jaxss.fit(model, old)
    found = {"process": time.process_time(), "loglik": result.standardized_loglik, "steps": result.iterations}
    found["fit"] = timed(lambda: jaxss.fit(model, old), 2)[0]
    found["news"] = timed(lambda: result.update(new).news(result, series="GDPC1", at=at), 3)[0]
    low, high = 0, result.iterations
    assert result.converged and found["loglik"] >= float(target), "jaxss ends below statsmodels"
    while low < high:  # The fewest steps that reach the peer's likelihood.
        middle = min((low + high) // 2, 2 * low + 8)
        reached = jaxss.fit(model, old, max_iterations=middle).standardized_loglik >= float(target)
        low, high = (low, middle) if reached else (middle + 1, high)
    found["reach"] = timed(lambda: jaxss.fit(model, old, max_iterations=low), 3)[0]
    return found | {"reach_steps": low, "megabytes": megabytes()}


def wide(folder, count):
    """Simulated: four factors, AR(1) errors, 420 months, one quarterly series and 5% of the cells missing at random."""
    from scipy.signal import lfilter

    import jaxss

    rng, count = np.random.default_rng(0), int(count)
    factors, errors = (lfilter([1], [1, -ar], rng.normal(size=(420, k)), 0) for ar, k in [(0.7, 4), (0.3, count)])
    y = pd.DataFrame(
        0.4 * factors @ rng.normal(size=(4, count)) + errors, pd.date_range("1985", periods=420, freq="MS")
    )
    y[0] = y[0].rolling(5).apply(np.array([1, 2, 3, 2, 1]).dot, raw=True)[2:-1:3]
    y = y.mask(rng.random(y.shape) < 0.05).rename(columns=str)
    seconds, result = timed(lambda: jaxss.fit(jaxss.DynamicFactor(4, order=2, errors="ar1", quarterly="0"), y[:-1]))
    news = timed(lambda: result.update(y).news(result))[0]
    assert result.converged
    return {"fit": seconds, "steps": result.iterations, "news": news, "megabytes": megabytes()}


def replay(folder):
    """Each vintage's nowcast of the first quarter not yet released, against its first release.

    The factor model is estimated once, on the first vintage. The autoregression of order 2 is estimated on each.
    """
    import jaxss

    vintages, settings = panels.new_york_fed(folder)
    vintages, rows, released = dict(vintages), [], {}
    start = time.process_time()
    result = jaxss.fit(jaxss.DynamicFactor(**settings), next(iter(vintages.values())))
    for y in vintages.values():
        gdp = y["GDPC1"].dropna().to_period("Q")
        released.setdefault(gdp.index[-1], gdp.iloc[-1])
        lags = np.column_stack([np.ones(len(gdp) - 1), gdp[1:], gdp[:-1]])
        simple = lags[-1] @ np.linalg.lstsq(lags[:-1], gdp[2:])[0]
        previous, result = result, result.update(y)
        rows.append((gdp.index[-1] + 1, result.news(previous, series="GDPC1", at=gdp.index[-1] + 1).new, simple))
    seconds = time.process_time() - start
    table = pd.DataFrame(rows, columns=["quarter", "factors", "autoregression"]).set_index("quarter")
    squares = table.sub(table.index.map(released).to_numpy(float), axis=0).dropna() ** 2
    groups = [*squares.groupby("quarter"), ("All", squares)]
    errors = [[str(name), len(part), released.get(name, np.nan), *part.mean() ** 0.5] for name, part in groups]
    return {"seconds": seconds, "vintages": len(vintages), "errors": errors}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", default=[*TITLES, "wide", "replay"])
    parser.add_argument("--keep", type=Path, help="a JSON file that keeps statsmodels' measurements for the next run")
    parser.add_argument("--side", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    if arguments.side:
        warnings.simplefilter("ignore")
        job = {each.__name__: each for each in (by_statsmodels, by_jaxss, wide, replay)}[arguments.parts[0]]
        print(json.dumps(job(arguments.folder, *arguments.parts[1:])))
        return
    from timing import machine, table

    def in_new_process(*words):
        command = [sys.executable, __file__, arguments.folder, *map(str, words), "--side"]
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1", "JAXSS_CACHE_DIR": ""}
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, env=settings).stdout)

    def beside(ours, theirs):
        return f"{ours:.2g} / {theirs:.3g} s ({float(f'{theirs / ours:.3g}'):g}x)"

    print(machine("jax", "scipy", "statsmodels"), end="\n\n")
    kept, columns = json.loads(arguments.keep.read_text()) if arguments.keep and arguments.keep.exists() else {}, {}
    for name in (part for part in arguments.parts if part in TITLES):
        theirs = kept[name] = kept.get(name) or in_new_process("by_statsmodels", name)
        if arguments.keep:
            arguments.keep.write_text(json.dumps(kept))
        ours = in_new_process("by_jaxss", name, theirs["loglik"])
        columns[TITLES[name]] = {
            "Final log-likelihood": f"{ours['loglik']:.1f} / {theirs['loglik']:.1f}",
            "Steps to statsmodels' likelihood": f"{ours['reach_steps']} / {theirs['steps']}",
            "`fit`, stopped there": beside(ours["reach"], theirs["fit"]),
            "`fit`, to its own peak": beside(ours["fit"], theirs["fit"]),
            "A new process, to its own peak": beside(ours["process"], theirs["process"]),
            "`update` and `news`": beside(ours["news"], theirs["news"]),
            "Peak memory": f"{ours['megabytes']:.0f} / {theirs['megabytes']:.0f} MB",
        }
    if columns:
        table(["jaxss / statsmodels", *columns], pd.DataFrame(columns).reset_index().to_numpy())
    if "wide" in arguments.parts:
        found = {count: in_new_process("wide", count) for count in (100, 300, 1000)}
        rows = [
            [f"{k:,}", f"{r['fit']:.2g} s", r["steps"], f"{r['news']:.2g} s", f"{r['megabytes']:.0f} MB"]
            for k, r in found.items()
        ]
        table(["Series", "First `fit`", "Steps", "`update` and `news`", "Peak memory"], rows)
    if "replay" in arguments.parts:
        found = in_new_process("replay")
        rows = [[*row[:2], *(f"{value:.2f}".replace("nan", "") for value in row[2:])] for row in found["errors"]]
        table(["Quarter", "Vintages", "First release", "RMSE of the factor model", "RMSE of an AR(2)"], rows)
        print(f"The fit and the news of {found['vintages']} vintages took {found['seconds']:.2g} s.")


if __name__ == "__main__":
    main()
