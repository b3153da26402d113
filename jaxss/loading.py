"""`load`, which reads every kind of saved result."""

import os
from typing import Any

from jaxss._support.notices import warn
from jaxss._support.precision import in_float64
from jaxss.estimate.objective import check_model
from jaxss.models.base import BaseModel
from jaxss.results.kinds import result_of
from jaxss.results.outputs import archive, saving
from jaxss.results.outputs.saving import ADJUSTMENT, DISAGGREGATION, FIT, FITS, REGIMES


@in_float64
def load(path: str | os.PathLike[str], model: BaseModel | None = None) -> Any:
    """Read what `save` wrote of a `Fit`, `Fits`, `Adjustment`, `Disaggregation` or `RegimePosterior`.

    Nothing in the file is run as code.

    Args:
        path: the file.
        model: the fitted model, if it holds a `Model` or a `Component` of your own, which a file cannot. It must give
            the saved log-likelihood. Its restrictions come from the file.

    Raises:
        ValueError: if the file is damaged, is not a saved result or comes from a newer version, or the model is wrong.
    """
    if model is not None:
        check_model(model)

    def fit(parts: dict[str, Any], members: list[str]) -> Any:
        if others := sum(name.endswith(".fit") for name in members):  # From the jaxss command.
            warn(
                f"{path} holds the fits of {others + 1} series, and this is only the first. For another, "
                f"run: jaxss fit {path} --column NAME --save one.fit"
            )
        return result_of(saving.solution_from(parts, model))

    # The other results are imported only if the file holds one, since they take a while to load.
    def fits(parts: dict[str, Any], _: list[str]) -> Any:
        from jaxss.results.many.result import fits_from

        return fits_from(parts, model)

    def adjustment(parts: dict[str, Any], _: list[str]) -> Any:
        from jaxss.seasonal.result import adjustment_from

        return adjustment_from(parts, model)

    def disaggregation(parts: dict[str, Any], _: list[str]) -> Any:
        from jaxss.forecasting.disaggregation.result import disaggregation_from

        if model is not None:
            raise archive.WrongModel("the file holds a result of disaggregate, which has no model. Leave `model` out.")
        return disaggregation_from(parts)

    def regimes(parts: dict[str, Any], _: list[str]) -> Any:
        from jaxss.results.regimes.saved import posterior_from
        from jaxss.results.regimes.unknown import RegimePosterior

        if model is not None:
            raise archive.WrongModel("the file holds a result of find_regimes, with its model. Leave `model` out.")
        return RegimePosterior(*posterior_from(parts))

    readers = {FIT: fit, FITS: fits, ADJUSTMENT: adjustment, REGIMES: regimes, DISAGGREGATION: disaggregation}
    return archive.read(path, readers | {saving.with_transform(FIT): fit, saving.with_transform(FITS): fits})
