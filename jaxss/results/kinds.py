"""The subclasses of `Fit`. Importing one is what makes it the result for its kind of engine."""

from jaxss.results.base import result_of, reviewed
from jaxss.results.censored import CensoredFit
from jaxss.results.factors import FactorFit
from jaxss.results.non_gaussian import NonGaussianFit
from jaxss.results.regimes.known import RegimeFit
from jaxss.results.state_space import NonlinearFit, StateSpaceFit

__all__ = [
    "CensoredFit",
    "FactorFit",
    "NonGaussianFit",
    "NonlinearFit",
    "RegimeFit",
    "StateSpaceFit",
    "result_of",
    "reviewed",
]
