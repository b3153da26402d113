"""The summary of a fit."""

from typing import Any

import pandas as pd

from jaxss.results.estimation import METHODS
from jaxss.results.outputs.labels import named_labels
from jaxss.results.outputs.summary import Summary, Table, headings_at
from jaxss.results.statistics import uncertainty
from jaxss.series import dates

_SOURCES = {"hessian": "the Hessian", "opg": "the outer product of the scores", "sandwich": "the sandwich formula"}


_EXPLANATIONS = {
    uncertainty.BOUNDARY: "An estimate on the boundary has no standard error; the others hold it fixed there.",
    uncertainty.UNIDENTIFIED: "The likelihood is flat in a parameter that is not identified: other values fit as well.",
    uncertainty.NO_MAXIMUM: "The likelihood curves upward in a parameter that is not at a maximum. Try another start.",
}


def facts_of(fit: Any) -> dict[str, str]:
    """What a summary says of the data of a `Fit`."""
    data = fit.solution.data
    missing = data.values.size - fit.nobs
    return {
        "Series": ", ".join(map(str, data.names)),
        "Sample": f"{dates.label(data.index[0])} to {dates.label(data.index[-1])}",
        "Observations": f"{fit.nobs}" + (f" and {missing} missing" if missing else ""),
    }


def summary_of(
    fit: Any, table: pd.DataFrame, report: tuple[list[Table], list[str]], errors: str, level: float
) -> Summary:
    """The facts of a `Fit` and its `table` of estimates, followed by the tables and the notes in `report`."""
    index = fit.solution.data.index
    kinds = fit.model.declare()
    mirrored = [kind.labels(name)[i] for name, kind in kinds.items() for i, j in enumerate(kind.originals) if i != j]
    later = len(index) - fit.solution.estimation.rows
    if fit.posterior is None:
        outcome = f"after {fit.iterations} iterations"
        notes = [f"Standard errors are from {_SOURCES[errors]}."] if fit.n_params else []
    else:
        outcome = "{} chains of {} draws".format(*fit.posterior.diverging.shape)
        notes = [f"Estimates are posterior means. {int(fit.posterior.divergences)} transitions diverged."]
    facts = facts_of(fit) | {
        "Method": METHODS[fit.method],
        "Converged": f"{'yes' if fit.converged else 'NO'}, {outcome}",
    }
    if (transform := fit.solution.estimation.transform) is not None:
        facts["Transform"] = str(transform)
        notes += ["The estimates are on the transformed scale. The likelihood and the criteria are those of y."] * (
            transform.power != 1
        )
    criteria = {"Log-likelihood": fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic, "HQ": fit.hqic}
    facts |= {name: f"{value:.3f}" for name, value in criteria.items()}
    notes = ([] if fit.converged else [fit.message]) + notes
    notes += [text for note, text in _EXPLANATIONS.items() if (table["note"] == note).any()]
    notes += [f"The last {later} rows were appended after the parameters were estimated."] if later else []
    notes += ["The data were revised after the parameters were estimated."] * (fit.solution.estimation.data is not None)
    tables, more = report
    table["stderr"] = [note.removeprefix("on the ") or error for error, note in table[["stderr", "note"]].to_numpy()]
    first = Table.of(
        table.drop(index=mirrored, columns="note").rename(named_labels(kinds)), "Parameter", headings_at(level)
    )
    return Summary.of(repr(fit.model), facts, [first, *tables], notes + more)
