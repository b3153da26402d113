"""What a component may say of itself, beyond its block of the system."""

import dataclasses
from collections.abc import Mapping

from jaxss.linear.reduced import Differenced


@dataclasses.dataclass(frozen=True, kw_only=True)
class Traits:
    """Facts about a `Component` that make fitting it quicker or surer. The defaults are safe for any.

    Args:
        searches: how many start values `mle` should try because of this component.
        periods: the lags at which differencing removes it, such as the length of a season.
        damped: for each stationary process in it, the names of its variance and of its autoregressive coefficients.
            The optimiser can then follow the ridge on which the variance vanishes as the damping nears 1.
        inputs: the positions of states that `Inputs` can act on, by name, besides those that `states` names.
        regressors_act: ``"directly"`` if each regressor's effect on y is a multiple of it, so that one which is
            collinear with the rest of the model is refused; ``"indirectly"`` if it is refused only for being
            collinear with the component's others; None for no check.
        rowwise: whether each row of its block depends on that row of x alone. Series of similar lengths then share
            their compiled code.
        dated: whether `make_columns` makes its regressors from the dates, so that the user gives none.
        white_noises: if `trend_order` differences and a sum over its period turn it into a sum of white noises, the
            name of each one's variance, and how often that noise is then differenced. Without gaps, a seasonal model
            of such components has a likelihood that costs O(m) a step.
        trend_order: the number of those differences.
        series: the positions of the series that it acts on, if those are not all.
        sources: for each state disturbance, the name under which decompositions count it. By default that is its own
            name, or the component's if it has none.
        free_level: ``"own"`` if it reports for each series a ``level`` that starts diffuse and is not damped, or
            ``"common"`` if it has those but reports common ones. Data that are far from zero then lose no digits.
        fixed_effects: whether each regressor adds to y a constant multiple of itself, ``<regressor>_coef``. Beside a
            free level, a regressor that is far from zero then loses none either.
    """

    searches: int = 1
    periods: tuple[int, ...] = ()
    damped: tuple[tuple[str, str], ...] = ()
    inputs: Mapping[str, int] | None = None
    regressors_act: str | None = None
    rowwise: bool = False
    dated: bool = False
    white_noises: Mapping[str, int] | None = None
    trend_order: int = 0
    series: tuple[int, ...] | None = None
    sources: tuple[str, ...] = ()
    free_level: str | None = None
    fixed_effects: bool = False


def differenced_form(traits: Traits) -> Differenced | None:
    """What differencing makes of a component, if that is white noise."""
    if traits.white_noises is None:
        return None
    return Differenced(traits.white_noises, traits.trend_order, max(traits.periods, default=1))
