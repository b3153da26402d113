"""The forms of exponential smoothing, and their names."""

import functools
import itertools
import re
from typing import NamedTuple

from jaxss._support.hints import described


class Form(NamedTuple):
    """The kinds of error, trend and seasonal: N is none, A additive, Ad additive and damped, M multiplicative."""

    error: str
    trend: str
    season: str

    def __str__(self) -> str:
        return "".join(self)

    @property
    def needs_positive(self) -> bool:
        """Whether the model describes only positive values."""
        return "M" in self

    def names(self) -> list[str]:
        """Those of its parameters."""
        trend, damped, season = self.trend != "N", self.trend == "Ad", self.season != "N"
        present = {"alpha": True, "beta": trend, "gamma": season, "phi": damped}
        present |= {"initial_level": True, "initial_slope": trend, "initial_seasonal": season, "innovation_var": True}
        return [name for name, has in present.items() if has]

    def size(self, period: int) -> int:
        """How many numbers are estimated. The initial seasonals have a known sum."""
        return sum(period - 1 if name == "initial_seasonal" else 1 for name in self.names())


FORMS = tuple(Form(e, t, s) for s, e, t in itertools.product("NAM", "AM", ("N", "A", "Ad")))
"""Every form. An estimate that includes the form gives its place here."""


def parsed(name: str) -> Form:
    """The form called `name`, such as ``"MAdM"``, in which any letter may be Z."""
    if not isinstance(name, str):
        raise TypeError(f'form must be letters such as "MAM", got {described(name)}. Pass the season as period=12.')
    letters = re.sub(r"[\s,()]", "", name).upper()
    if found := re.fullmatch("([AMZ])(N|AD|A|Z)([NAMZ])", letters):
        return Form(*(part.capitalize() for part in found.groups()))
    hint = ""
    if re.fullmatch(".MD?.", letters):
        hint = ' For a multiplicative trend, fit an additive one with transform="log".'
    raise ValueError(
        "form must give the error (A, M), the trend (N, A, Ad) and the seasonal (N, A, M), as in "
        f'"MAdM", with Z for any that is to be chosen; got {name!r}.{hint}'
    )


@functools.cache
def candidates(pattern: Form, period: int) -> tuple[Form, ...]:
    """The forms that a `pattern` with Z stands for, the simplest first.

    An additive error with a multiplicative seasonal has forecasts of infinite variance (Hyndman and others 2008,
    chapter 15), so it is a candidate only if both are named.
    """
    fitting = [form for form in FORMS if all(p in ("Z", f) for p, f in zip(pattern, form, strict=True))]
    fitting = [form for form in fitting if period > 1 or form.season == "N"]
    return tuple([form for form in fitting if (form.error, form.season) != ("A", "M")] or fitting)
