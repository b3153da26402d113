"""`fit`."""

from typing import Any

from jaxss._support.precision import in_float64
from jaxss.estimate.objective import check_model
from jaxss.models.base import BaseModel
from jaxss.results.kinds import reviewed
from jaxss.results.solving import applied_by, solved, with_regressors_of
from jaxss.series.data import as_data
from jaxss.series.quarters import in_third_months


@in_float64
def fit(
    model: BaseModel,
    y: Any,
    x: Any = None,
    *,
    method: str = "mle",
    transform: str | float | None = None,
    fill: float | None = None,
    **options: Any,
) -> Any:
    """Estimate a model, and return a result that reports, decomposes, forecasts and plots.

    It computes in float64 whatever JAX's mode, and the result holds NumPy and pandas objects. The first fit on a
    machine compiles for a class of sizes; later ones, in any process, load what it stored.

    Args:
        model: any model.
        y: a series or a frame of pandas, polars or pyarrow, an array or a list. Its dates are its index or one of its
            columns, and NaN is missing. It may be `Censored`, or text with limits such as ``"<16"``.
        x: regressors. A frame is matched to `y` by date and to the model by column name; an array by position.
        method: ``"mle"``, ``"em"`` or ``"nuts"``; for censored data, also ``"importance"``, ``"mcem"`` or
            ``"sem"``, which are `monte_carlo_mle`'s. A family such as `Poisson` takes ``"importance"`` too,
            and a `VAR` without gaps ``"ols"``, which is least squares given the first rows.
        transform: model ``"log"``, the logarithm of y; a number, the Box-Cox transformation of that power;
            ``"boxcox"``, that of the likeliest power from 0 to 1; or ``"auto"``, y or its logarithm, whichever is the
            likelier. Forecasts, paths and scores are then in the units of y, with a ``median`` beside the ``mean``, and
            the likelihood and the criteria are those of y. Parameters and components stay on the transformed scale.
        fill: the value at the dates that `y` skips, such as 0 for sales. By default they are gaps, and many of them
            draw a warning; NaN makes them gaps without one.
        **options: those of the function of that name, such as `start`, `searches` or `priors`. For ``"nuts"``,
            `key` is a JAX random key or an integer seed, by default 0.

    Returns:
        A `Fit`. For a linear Gaussian model it is a `StateSpaceFit`.

    Raises:
        ValueError: if the dates are duplicated, unordered or irregular, the regressors are missing or collinear, or
            the observations are too few or constant.

    Example:
        >>> result = fit(Level() + Noise(), datasets.nile())
        >>> round(result.forecast(1)["mean"].iloc[0])
        798
    """
    check_model(model)
    model, power = applied_by(with_regressors_of(model, x), transform)
    data = as_data(y, x, model.regressor_names, fill)
    model, options = model.for_series(data.names), options | ({} if power is None else {"transform": power})
    return reviewed(solved(model, in_third_months(data.named_by(model), model.quarterly_series), method, options))
