"""Build docs/reference.md from the docstrings: python -m tools.reference"""

import functools
import inspect
import re
import textwrap
from pathlib import Path

import jaxss
from jaxss.models.base import BaseModel
from jaxss.models.component import Additive
from tools import surface

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
_INTRODUCTION = """# API reference

Built from the docstrings by `python -m tools.reference`. What is listed here is public, and keeps working in later
releases. Everything else is private. Import every name from `jaxss`. The examples assume `jax` in float64 mode,
`jax.numpy as jnp`, `numpy as np` and `pandas as pd`. The flags of the command are in `jaxss --help`.
"""
_TOPICS = {
    "Reading, fitting and reporting": ("reading", "results", "loading", "forecasting", "seasonal", "datasets"),
    "Models": ("models",),
    "Estimators and batches": ("estimate",),
    "Linear systems": ("linear", "inference", "_support"),
    "Censored data": ("inference.censored",),
    "Nonlinear systems": ("inference.nonlinear",),
    "Regimes on arrays": ("inference.switching",),
    "X-11 on arrays": ("seasonal.x11",),
}
_SHARED = {BaseModel: "Every model", Additive: "Every component and sum of components"}
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n((?:(?:    .*)?(?:\n|$))+)", re.MULTILINE)


def _section(found):
    title, body = found[1], textwrap.dedent(found[2]).strip()
    if title == "Example":
        return f"```text\n{body}\n```\n\n"
    if title == "Returns":
        return f"Returns: {body}\n\n"
    items = re.sub(r"^(\S[^:\n]*):", r"- `\1`:", body, flags=re.MULTILINE).replace("\n    ", "\n  ")
    return f"{'Arguments' if title == 'Args' else title}:\n\n{items}\n\n"


def _markdown(docstring):
    text = _SECTION.sub(_section, inspect.cleandoc(docstring or "") + "\n")
    return re.sub(r"(?<!`)``(?!`)", "`", text).replace("::\n", ":\n").strip()


def _call(name, function):
    text = textwrap.fill(f"{name}{surface.signature(function)}", 110, subsequent_indent="    ", break_on_hyphens=False)
    return f"```text\n{text}\n```"


def _member(kind, name, member):
    label = f".{name}" if surface.is_property(member) else f".{name}{surface.signature(getattr(kind, name))}"
    return f"**`{label}`** {_markdown(inspect.getdoc(getattr(kind, name)))}".strip()


def _heading(name):
    """A class is marked as one if a function has its name, so that their anchors differ."""
    return f"{name} (class)" if name != name.lower() and name.lower() in jaxss.__all__ else name


def _link(name):
    return f"[{name}](#{re.sub(r'[.()]', '', _heading(name).lower()).replace(' ', '-')})"


def _entry(name, thing):
    yield f"### {_heading(name)}"
    if surface.is_callable_by_users(name, thing):
        yield _call(name, thing)
    yield _markdown(thing.__doc__)
    if inspect.isfunction(thing):
        result = getattr(thing.__annotations__.get("return"), "__name__", None)
        if result in _linked():
            yield f"Result: {_link(result)}."
        return
    public = [base for base in thing.__mro__[1:] if base in surface.exported().values() and base is not jaxss.Component]
    if public:
        yield f"It also has everything of {_link(public[0].__name__)}."
    for attribute, (owner, member) in surface.members(thing).items():
        if (
            owner not in _SHARED
            and attribute != "components" * issubclass(thing, Additive)
            and not (public and issubclass(public[0], owner))
        ):
            yield _member(thing, attribute, member)
    if unnamed := [field for field in surface.fields(thing) if not re.search(rf"\b{field}\b", thing.__doc__ or "")]:
        yield f"Fields: {', '.join(f'`{field}`' for field in unnamed)}." if not public else ""
    if thing is jaxss.Status:
        yield "\n".join(f"- `{status.name}` ({status.value}): {status.message}" for status in thing)


@functools.cache
def _linked():
    return {name for name, thing in (surface.exported() | surface.results()).items() if inspect.isclass(thing)}


def _shared():
    for title in dict.fromkeys(_SHARED.values()):
        yield f"### {title}"
        for name, (owner, member) in surface.members(Additive).items():
            if _SHARED[owner] == title:
                yield _member(Additive, name, member)


def _topic(thing):
    """That of the innermost listed package that holds `thing`."""
    parts = thing.__module__.split(".")[1:]
    topics = {package: topic for topic, packages in _TOPICS.items() for package in packages}
    return topics.get(".".join(parts[:2])) or topics[parts[0]]


def page():
    contents, body = [], []
    for topic in _TOPICS:
        chosen = {name: thing for name, thing in surface.exported().items() if _topic(thing) == topic}
        names = sorted(chosen, key=str.lower)
        links = ", ".join(map(_link, names))
        contents.append(textwrap.fill(f"- **{topic}:** {links}", 120, subsequent_indent="  ", break_on_hyphens=False))
        body += [f"## {topic}", *(_shared() if topic == "Models" else ())]
        body += [part for name in names for part in _entry(name, chosen[name])]
    body += ["## Results", "Their fields and methods are public. Their types are not, and cannot be imported."]
    body += [part for name, kind in sorted(surface.results().items()) for part in _entry(name, kind)]
    return "\n\n".join([_INTRODUCTION.strip(), "\n".join(contents), *filter(None, body)]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
