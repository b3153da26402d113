"""Words for error messages: what a user passed, and what they probably meant."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

NO_DATA = "A model holds no data: pass them to fit(model, y, x)."
_LONGEST = 80

# Other libraries' names, each with ours.
_ARGUMENTS = {
    "alpha": ["level=1 - alpha"],
    "cov_type": ["errors"],
    "exog": ["x", "regressors=names, with their values as x in fit(model, y, x)"],
    "exog_tvtp": ["transition_regressors"],
    "h": ["steps"],
    "horizon": ["steps"],
    "k_regimes": ["regimes"],
    "maxiter": ["max_iterations"],
    "num_chains": ["chains"],
    "num_samples": ["draws"],
    "num_warmup": ["warmup"],
    "period": ["period_bounds, or fix the parameter as in Cycle().fix(cycle_period=11)"],
    "repetitions": ["paths"],
    "seed": ["key"],
    "start_params": ["start"],
    "switching_ar": ['switching=("mean", "ar")'],
    "switching_variance": ['switching=("mean", "variance")'],
    "trend": ["constant=True"],
}
NAMES = {
    "ARIMA": "SARIMAX((p, d, q))",
    "LocalLevel": "Level() + Noise()",
    "LocalLinearTrend": "Trend() + Noise()",
    "MLEModel": "Model(build, params)",
    "MarkovAutoregression": "MarkovRegression(regimes, order)",
    "UnobservedComponents": "a sum of components, such as Trend() + Seasonal(12) + Noise()",
    "auto_arima": "select_order",
    "AutoETS": "ETS()",
    "ETSModel": "ETS(form)",
    "ExponentialSmoothing": "ETS(form)",
    "ThetaModel": "Theta()",
    "read_csv": "read",
    "read_excel": "read",
    "seasonal_decompose": "adjust",
}
RESULTS = {
    "bse": "stderr",
    "conf_int": "estimates()",
    "cov_params": "cov()",
    "extend": "append(y)",
    "fittedvalues": "fitted()",
    "get_forecast": "forecast(steps)",
    "get_prediction": "fitted() within the sample, and forecast(steps) after it",
    "llf": "loglik",
    "plot_components": "plot()",
    "predict": "fitted() within the sample, and forecast(steps) after it",
    "pvalues": "estimates()",
    "resid": "residuals()",
    "smoothed_marginal_probabilities": "probabilities()",
    "smoothed_state": "states()",
}


def described(value: Any) -> str:
    """`value` in a few words, so that a message never holds a whole series."""
    if isinstance(value, type):
        return f"the class {value.__name__} itself, without its parentheses"
    kind = type(value).__name__
    if shape := getattr(value, "shape", None):
        return f"{'a ' + kind if hasattr(value, 'iloc') else 'an array'} of shape {shape}"
    text = repr(value)
    return text if len(text) <= _LONGEST and "\n" not in text else f"{'an' if kind[0] in 'AEIOaeio' else 'a'} {kind}"


def suggestion(name: str, known: Collection[str], others: Mapping[str, str] | None = None) -> str:
    """A sentence, after a space, with our word for `name` or the nearest of `known`; or nothing."""
    if others and name in others:
        return f" Use {others[name]}."
    spellings = {word.lower(): word for word in known if not word.startswith("_")}
    near = difflib.get_close_matches(name.lower(), spellings, 1, 0.75)
    return f" Did you mean {spellings[near[0]]}?" if near else ""


def argument_suggestion(name: str, known: Collection[str]) -> str:
    """`suggestion` for a keyword. Another library's is translated only if ours is among `known`."""
    ours = [text for text in _ARGUMENTS.get(name, ()) if text.replace(",", "=").split("=")[0] in known]
    return suggestion(name, known, {name: ours[0]} if ours else None)


def _wrong_call(name: str, function: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> str | None:
    """Why `function` cannot take these arguments, or None if it can."""
    signature = inspect.signature(function)
    try:
        signature.bind(*args, **options)
        return None
    except TypeError as error:
        cause = f"{error}."
    own = [argument.replace(annotation=argument.empty) for argument in signature.parameters.values()]
    own = [argument for argument in own if argument.name != "self"]
    known = [argument.name for argument in own]
    unknown = [option for option in options if option not in known]
    if unknown and not any(argument.kind == argument.VAR_KEYWORD for argument in own):
        cause = f"there is no argument {unknown[0]!r}.{argument_suggestion(unknown[0], known)}"
    return f"{name}{inspect.Signature(own)}: {cause}"


def explaining_calls(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`function`, which answers a call that does not fit its signature with that signature and a suggestion."""
    from jaxss._support.promotion import usual_promotion  # A wrong name is answered without loading JAX.

    @usual_promotion
    @functools.wraps(function)
    def wrapped(*args: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return function(*args, **options)
        except TypeError:
            builds = function.__name__ == "__init__"
            message = _wrong_call(type(args[0]).__name__ if builds else function.__name__, function, args, options)
            if message is None:
                raise
            holds_data = builds and ("endog" in options or any(hasattr(value, "iloc") for value in args))
            raise TypeError(f"{message} {NO_DATA}" if holds_data else message) from None

    return wrapped


def why_not_numbers(name: str, value: Any, error: Exception) -> str:
    """The end of a message about a `value` that could not be made an array of numbers."""
    if isinstance(value, str):
        return f", got the text {described(value)}. To read a file, use jaxss.read(path)."
    if hasattr(value, "columns") and hasattr(value, "iloc"):
        for column in value.columns[[kind.kind not in "fiub" for kind in value.dtypes]]:
            try:
                value[column].dropna().astype(str).astype(float)
            except (TypeError, ValueError):
                return (
                    f", but its column {column!r} does not ({error}). If that holds the dates, pass "
                    f"{name}.set_index({column!r}), or read the file with jaxss.read. Otherwise leave it out."
                )
    is_data = isinstance(value, list | tuple) or isinstance(getattr(value, "shape", None), tuple) or value is None
    return f": {error}" if is_data else f", got {described(value)}"
