"""What is public, for the API reference and for the test that no release breaks it.

    python -m tools.surface

adds what is new to tests/released/surface.json. It refuses to record a break.
"""

import dataclasses
import functools
import inspect
import json
import re
import typing
from pathlib import Path

import jaxss
from jaxss.cli.arguments import parsers
from jaxss.inference.engine import OtherSystem
from jaxss.inference.switching import kim
from jaxss.linear.observations import Observations
from jaxss.models.parameters.basic import Parameter
from jaxss.models.protocol import ModelProtocol
from jaxss.models.self_fitting import SelfFitting

RECORD = Path(__file__).resolve().parents[1] / "tests" / "released" / "surface.json"
_UNDECLARED_RESULTS = kim.KimFilter, kim.KimSmoother, kim.KimForecast, kim.SwitchingSimulation
_MADE_BY_JAXSS = re.compile(r"Fits?$|Posterior$|^Adjustment$|^Status$")
# The protocols by which the library's packages talk to each other are not public.
_PROTOCOLS = ModelProtocol, SelfFitting, OtherSystem, Observations
_INTERNAL = {"tree_flatten", "tree_unflatten", "name", "column", "sampler", "checked_data", "pooled_samples"}
_INTERNAL_TO = {"DynamicFactor": {"centre_and_scale", "form", "params_of", "placement", "values_of"}}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("jaxss.")


def exported():
    """Every public function and class by name."""
    found = {name: getattr(jaxss, name) for name in jaxss.__all__ if name != "datasets"}
    return found | {f"datasets.{name}": getattr(jaxss.datasets, name) for name in jaxss.datasets.__all__}


def is_callable_by_users(name, thing):
    return inspect.isfunction(thing) or (name in exported() and not _MADE_BY_JAXSS.search(name))


def _function_of(member):
    for attribute in "fget", "func", "__func__":
        member = getattr(member, attribute, member)
    return member


def members(kind):
    """The methods and properties of a class, each with the class that defines it. A constraint has none."""
    found = {}
    internal = _INTERNAL.union(*(vars(protocol) for protocol in _PROTOCOLS if issubclass(kind, protocol)))
    internal |= _INTERNAL_TO.get(kind.__name__, set())
    if issubclass(kind, jaxss.Component):  # The methods that a subclass gives are listed for the base class alone.
        hooks = set(vars(jaxss.Component)) - {"components"}
        internal = internal - hooks if kind is jaxss.Component else internal | hooks
    for owner in () if issubclass(kind, Parameter) else filter(is_ours, reversed(kind.__mro__)):
        for name, member in vars(owner).items():
            if not name.startswith("_") and name not in internal and inspect.isfunction(_function_of(member)):
                found[name] = owner, member
    return found


def is_property(member):
    return isinstance(member, property | functools.cached_property)


def fields(kind):
    """The fields of a record, and the attributes that the docstrings of a class list."""
    if issubclass(kind, Parameter):
        return []
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names += getattr(kind, "_fields", [])
    for owner in filter(is_ours, kind.__mro__):
        if owner is jaxss.Component and kind is not owner:
            break
        listed = re.search(r"^Attributes:\n((?: .*\n?)+)", inspect.cleandoc(owner.__doc__ or ""), re.MULTILINE)
        for line in re.findall(r"^    (\w[\w, ]*):", listed[1] if listed else "", re.MULTILINE):
            names += line.split(", ")
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def results():
    """The records that public functions return, by name. Their fields are public, and their types are not."""
    found, public = {}, exported()

    def visit(hint):
        for inner in typing.get_args(hint):
            visit(inner)
        record = inspect.isclass(hint) and (dataclasses.is_dataclass(hint) or hasattr(hint, "_fields"))
        if (
            record
            and is_ours(hint)
            and hint not in public.values()
            and hint.__name__ not in {*found, "Sparse", "Parameter"}
        ):
            found[hint.__name__] = hint
            within(hint)

    def within(thing):
        if inspect.isfunction(thing):
            return visit(thing.__annotations__.get("return"))
        for name in fields(thing):
            visit(thing.__annotations__.get(name))
        for _, member in members(thing).values():
            within(_function_of(member))

    for thing in public.values():
        within(thing)
    for kind in _UNDECLARED_RESULTS:
        visit(kind)
    return found


def signature(function):
    """Without annotations or `self`."""
    arguments = inspect.signature(function).parameters.values()
    return inspect.Signature([a.replace(annotation=a.empty) for a in arguments if a.name != "self"])


def _arguments(function):
    return [
        [a.name, a.kind.name, None if a.default is a.empty else repr(a.default)]
        for a in signature(function).parameters.values()
    ]


def surface():
    """A flat table. Something that is called has its arguments, a flag its choices, and a status its code."""
    table = {}
    for name, thing in (exported() | results()).items():
        table[name] = _arguments(thing) if is_callable_by_users(name, thing) else None
        if inspect.isclass(thing):
            table |= {f"{name}.{field}": None for field in fields(thing)}
            for attribute, (_, member) in members(thing).items():
                table[f"{name}.{attribute}"] = None if is_property(member) else _arguments(getattr(thing, attribute))
    table |= {f"Status.{status.name}": status.value for status in jaxss.Status}
    for command, parser in parsers().items():
        for action in parser._actions:
            choices = [[str(choice), "KEYWORD_ONLY", ""] for choice in action.choices or ()]
            table |= {f"jaxss {command} {flag}": choices for flag in action.option_strings}
    return table


def _accepts_every_call(old, new):
    """Whether arguments `new` take every call that `old` took, with the same meaning."""

    def by_position(arguments):
        return [(name, kind) for name, kind, _ in arguments if "POSITIONAL" in kind]

    defaults, known = {name: default for name, _, default in new}, {name for name, _, _ in old}
    kept = all(name in defaults and default in (None, defaults[name]) for name, _, default in old)
    optional = all(default is not None or "VAR" in kind for name, kind, default in new if name not in known)
    return kept and optional and by_position(new)[: len(by_position(old))] == by_position(old)


def breaks(released, current):
    """The released names that a program could no longer use as before."""

    def holds(old, new):
        return _accepts_every_call(old, new) if isinstance(old, list) and isinstance(new, list) else old == new

    return [name for name, old in released.items() if name not in current or not holds(old, current[name])]


def main():
    current = surface()
    if broken := breaks(json.loads(RECORD.read_text()) if RECORD.exists() else {}, current):
        raise SystemExit(f"these released names are gone or changed: {', '.join(broken)}")
    lines = (f"{json.dumps(name)}: {json.dumps(current[name])}" for name in sorted(current))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
