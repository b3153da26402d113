"""What `fix`, `bound` and `tie` ask of a model's parameters.

An entry goes by its label, such as ``ar[1]``. A fixed value may also be that of a whole parameter, under its name.
In a label, the name of a series may stand for its position, as in ``mean[gdp]``.
"""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Collection, Hashable, Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxss._support.checks import as_array, is_traced
from jaxss._support.hints import described
from jaxss.models.parameters.basic import Parameter, Real
from jaxss.models.parameters.by_series import OnePerSeries
from jaxss.models.parameters.restricted import Restricted

Declared = Mapping[str, Parameter]


def _places(declared: Declared) -> dict[str, tuple[str, int]]:
    """For each label, its parameter and the flat entry that stands for it."""
    return {
        label: (name, int(index))
        for name, kind in declared.items()
        for label, index in zip(kind.labels(name), kind.originals, strict=True)
    }


def parameter_of(label: str, names: Collection[str]) -> str:
    """Which of the parameters called `names` a name or a label concerns."""
    if found := [name for name in names if label == name or label.startswith(f"{name}[")]:
        return max(found, key=len)
    raise ValueError(f"the model has no parameter {label!r}; it has {', '.join(names) or 'none'}")


def entry_labels(declared: Declared, label: str) -> list[str]:
    """The labels of the entries that a name or a label stands for. Of mirrored entries, only the lower counts."""
    if label in declared:
        own = declared[label].labels(label)
        return [own[i] for i in np.unique(declared[label].originals)]
    kind = declared[name := parameter_of(label, declared)]
    own = kind.labels(name)
    for spellings in own, kind.named_labels(name):
        for form in str, lambda text: text.replace(" ", ""):
            if form(label) in (known := list(map(form, spellings))):
                return [own[kind.originals[known.index(form(label))]]]
    entries = f"its entries run from {own[0]} to {own[-1]}" if kind.shape else "it is a single number"
    series = next(filter(None, kind.axes), None)
    raise ValueError(f"{name} has no entry {label!r}; {entries}" + (f", for {', '.join(series)}" if series else ""))


def checked_values(declared: Declared, values: Any) -> dict[str, Any]:
    """Values of whole parameters by name, each checked against its kind. All of one's labels may stand for its name."""
    if not hasattr(values, "keys"):
        raise TypeError(f"parameter values must come as a dict by name, got {type(values).__name__}")
    checked = {}
    for name, value in _gathered(declared, values).items():
        if name not in declared:
            (label,) = entry_labels(declared, str(name))
            whole = _places(declared)[label][0]
            raise ValueError(f"{name} is only one entry of {whole}: give all its entries, or the whole of it")
        array = declared[name].check(name, value)
        # A Python number stays one, so that it takes on the float type of the other values.
        checked[name] = float(value) if isinstance(value, int | float) else array
    return checked


def _gathered(declared: Declared, values: Any) -> dict[str, Any]:
    """`values`, with a parameter whole wherever each of its entries was given, as in a table of results."""
    values = dict(values)
    for name, kind in declared.items():
        if kind.shape and name not in values and all(label in values for label in kind.labels(name)):
            entries = [values.pop(label) for label in kind.labels(name)]
            values[name] = (
                jnp.stack(entries).reshape(kind.shape)
                if is_traced(entries)
                else np.reshape(entries, kind.shape).tolist()
            )
    return values


def _check_agrees(label: str, given: Any, value: Any, why: str) -> None:
    if not is_traced(given, value) and not np.allclose(given, value, rtol=1e-6, atol=0):
        raise ValueError(f"{label} is {why} {value}, but was given as {given}")


def _fingerprint(value: Any) -> Hashable:
    return id(value) if is_traced(value) else np.asarray(value).tobytes()


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False)
class Restrictions:
    """The restrictions on a model. It is a pytree, whose leaves are the fixed values and the factors of the ties.

    Attributes:
        fixed: a value for some names and labels.
        ties: for some labels, the label that each follows, and the factor.
        bounds: the least and the greatest value for some labels.
        pending: whether they are as the user gave them, to be checked once the model knows its series.
    """

    fixed: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    ties: Mapping[str, tuple[str, Any]] = dataclasses.field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    pending: bool = False

    def tree_flatten(self) -> tuple[tuple[Any, Any], tuple[Any, ...]]:
        leaders = tuple((label, leader) for label, (leader, _) in self.ties.items())
        static = leaders, tuple(self.bounds.items()), self.pending
        return (dict(self.fixed), [factor for _, factor in self.ties.values()]), static

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: tuple[Any, Any]) -> Self:
        ties = {label: (leader, factor) for (label, leader), factor in zip(static[0], leaves[1], strict=True)}
        return cls(leaves[0], ties, dict(static[1]), static[2])

    def __bool__(self) -> bool:
        return bool(self.fixed or self.ties or self.bounds)

    def __or__(self, other: "Restrictions") -> "Restrictions":
        fixed, ties, bounds = ({**mine, **theirs} for mine, theirs in zip(self._tables, other._tables, strict=True))
        return Restrictions(fixed, ties, bounds, self.pending or other.pending)

    @property
    def _tables(self) -> tuple[Mapping[str, Any], ...]:
        return self.fixed, self.ties, self.bounds

    def identity(self) -> Hashable:
        """What is equal for equal restrictions."""
        leaves, tree = jax.tree.flatten(self)
        return tree, tuple(map(_fingerprint, leaves))

    def renamed(self, names: Mapping[str, str]) -> "Restrictions":
        """The same restrictions, on parameters that have been given new `names`."""

        def new(label: str) -> str:
            name = parameter_of(label, names)
            return names[name] + label.removeprefix(name)

        return Restrictions(
            {new(label): value for label, value in self.fixed.items()},
            {new(label): (new(leader), factor) for label, (leader, factor) in self.ties.items()},
            {new(label): pair for label, pair in self.bounds.items()},
            self.pending,
        )

    @classmethod
    def for_later(cls, names: Collection[str], fixed: Any, ties: Any, bounds: Any) -> "Restrictions":
        """Restrictions on parameters of which only the `names` are known yet, checked as far as that allows."""
        found = cls(
            {label: v if isinstance(v, int | float) else as_array(label, v) for label, v in fixed.items()},
            {label: _checked_link(label, link) for label, link in ties.items()},
            {label: _checked_bounds(label, pair, Real()) for label, pair in bounds.items()},
            pending=True,
        )
        for label in *fixed, *ties, *bounds, *found._leaders:
            parameter_of(label, names)
        return found

    def carried_to(self, declared: Declared) -> "Restrictions":
        """The same restrictions, checked against the parameters that a model has `declared` for its series."""

        def each(label: str) -> list[str]:
            """An entry of one series' vector stands for that entry of every series."""
            kind = declared[name := parameter_of(label, declared)]
            if isinstance(kind, OnePerSeries) and kind.base.shape and label in (own := kind.base.labels(name)):
                return kind.labels(name)[own.index(label) :: len(own)]
            return [label]

        ties = {
            one: (other, factor)
            for label, (leader, factor) in self.ties.items()
            for one, other in zip(each(label), itertools.cycle(each(leader)))
        }
        fixed, bounds = ({one: v for label, v in table.items() for one in each(label)} for table in self._tables[::2])
        return Restrictions().with_bounds(declared, bounds).with_ties(declared, ties).with_fixed(declared, fixed)

    def only_whole(self, declared: Declared) -> bool:
        """Whether all that is asked is that some whole parameters be fixed."""
        return not (self.ties or self.bounds) and all(name in declared for name in self.fixed)

    def names(self, declared: Declared) -> set[str]:
        """The parameters that any restriction concerns."""
        labels, places = [*self.fixed, *self.ties, *self.bounds, *self._leaders], _places(declared)
        return {label if label in declared else places[label][0] for label in labels}

    @property
    def _leaders(self) -> list[str]:
        return [leader for leader, _ in self.ties.values()]

    def with_fixed(self, declared: Declared, values: Mapping[str, Any]) -> "Restrictions":
        """These restrictions and more fixed values, once those are checked."""
        fixed, values = dict(self.fixed), _gathered(declared, values)
        whole = {name: declared[name].for_each_series(value) for name, value in values.items() if name in declared}
        for name, value in checked_values(declared, whole).items():
            fixed = {label: kept for label, kept in fixed.items() if label not in declared[name].labels(name)}
            fixed[name] = value
        for given, value in values.items():
            if given not in declared:
                (label,) = entry_labels(declared, given)
                name, index = _places(declared)[label]
                array = declared[name].entry(index).check(label, value)
                if name in fixed:
                    _check_agrees(label, array, as_array(name, fixed[name], data=False).reshape(-1)[index], "fixed at")
                else:
                    _check_agrees(label, array, fixed.get(label, array), "fixed at")
                    fixed[label] = float(value) if isinstance(value, int | float) else array
        self.check_agrees(declared, {name: fixed[name] for name in values if name in declared})
        return dataclasses.replace(self, fixed=fixed)._consistent(declared)

    def with_bounds(self, declared: Declared, pairs: Mapping[str, Any]) -> "Restrictions":
        """These restrictions and more bounds, once those are checked. An entry's new bounds replace its old ones."""
        bounds = dict(self.bounds)
        for given, pair in pairs.items():
            labels = entry_labels(declared, given)
            for label in labels:
                name, index = _places(declared)[label]
                bounds[label] = _checked_bounds(given, pair, declared[name].entry(index))
        return dataclasses.replace(self, bounds=bounds)._consistent(declared)

    def with_ties(self, declared: Declared, links: Mapping[str, Any]) -> "Restrictions":
        """These restrictions and more ties, once those are checked."""
        ties, places = dict(self.ties), _places(declared)
        for given, link in links.items():
            other, factor = _checked_link(given, link)
            labels, leaders = entry_labels(declared, given), entry_labels(declared, other)
            if len(leaders) not in (1, len(labels)):
                raise ValueError(f"{given} has {len(labels)} entries, but {other} has {len(leaders)}")
            for label, leader in zip(labels, leaders * (len(labels) // len(leaders)), strict=True):
                least = min(declared[name].entry(i).bounds[0] for name, i in (places[label], places[leader]))
                if least >= 0 and not is_traced(factor) and factor < 0:
                    raise ValueError(f"neither {label} nor {leader} can be negative, so nor can the factor, {factor}")
                ties[label] = leader, factor
        return dataclasses.replace(self, ties=ties)._consistent(declared)

    def _consistent(self, declared: Declared) -> Self:
        """The restrictions themselves, once they are known not to contradict each other."""
        if self.only_whole(declared):
            return self
        places = _places(declared)
        for label, (leader, _) in self.ties.items():
            if label in self.fixed or places[label][0] in self.fixed or label in self.bounds:
                raise ValueError(f"{label} is tied to {leader}, so it cannot also be fixed or bounded. Restrict that.")
            if leader in self.ties:
                further = "itself" if label == leader else f"{leader}, which is tied to {self.ties[leader][0]}"
                raise ValueError(f"{label} cannot be tied to {further}. Tie it to an entry that is not tied.")
        for label in self.bounds:
            name, index = places[label]
            value = (
                as_array(name, self.fixed[name], data=False).reshape(-1)[index]
                if name in self.fixed
                else self.fixed.get(label)
            )
            self._check_within(label, value)
        for name, kind in self._kinds(declared).items():
            if isinstance(kind, Restricted):
                kind.check_rows(name)
        if not self.free(declared) and not is_traced(self):
            checked_values(declared, self.completed(declared, {}))
        return self

    def _check_within(self, label: str, value: Any) -> None:
        lower, upper = self.bounds[label]
        if value is not None and not is_traced(value) and not lower <= value <= upper:
            raise ValueError(f"{label} is bounded between {lower:g} and {upper:g}, but was given as {value}")

    def _kinds(self, declared: Declared) -> dict[str, Parameter]:
        """The kind, with its restrictions, of each parameter that is not fixed as a whole."""
        kinds = {name: kind for name, kind in declared.items() if name not in self.fixed}
        if self.only_whole(declared):
            return kinds
        places = _places(declared)

        def own(table: Mapping[str, Any], name: str) -> dict[int, Any]:
            return {places[label][1]: item for label, item in table.items() if places.get(label, "?")[0] == name}

        for name, kind in kinds.items():
            fixed, tied, bounds = (own(table, name) for table in self._tables)
            leaders = own(dict.fromkeys(self._leaders), name)
            if fixed or tied or bounds or (leaders and kind.size < len(np.unique(kind.originals))):
                kinds[name] = Restricted(kind, fixed, tied, bounds, leaders)
        return kinds

    def free(self, declared: Declared) -> dict[str, Parameter]:
        """The kind of each parameter that has something left to estimate, or that nothing restricts."""
        return {name: kind for name, kind in self._kinds(declared).items() if kind.size or kind is declared[name]}

    def completed(self, declared: Declared, values: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter, from the `values` of those that are `free`. Concrete NumPy values stay so."""
        if self.only_whole(declared):
            return {**values, **self.fixed}
        xp: Any = jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves((dict(values), self))) else np
        given, places = {**values, **self.fixed}, _places(declared)
        found = {name: given.get(name, np.zeros(kind.shape, bool)) for name, kind in declared.items()}

        def put(label: str, value: Any) -> None:
            name, index = places[label]
            found[name] = xp.where(
                (declared[name].originals == index).reshape(declared[name].shape), value, found[name]
            )

        for label, value in self.fixed.items():
            if label not in declared:
                put(label, value)
        for label, (leader, factor) in self.ties.items():
            put(label, factor * xp.reshape(found[places[leader][0]], -1)[places[leader][1]])
        for name, kind in self._kinds(declared).items():
            if isinstance(kind, Restricted):
                found[name] = kind.balanced(found[name])
        return found

    def hold(self, declared: Declared, params: Mapping[str, Any]) -> Any:
        """Whether `completed` parameters meet those constraints that their free coordinates cannot ensure."""
        kinds = [(name, kind) for name, kind in self._kinds(declared).items() if isinstance(kind, Restricted)]
        return jnp.stack([jnp.asarray(kind.base.allows(params[name])) for name, kind in kinds]).all() if kinds else True

    def check_agrees(self, declared: Declared, values: Mapping[str, Any]) -> None:
        """Raise if concrete `values` of whole parameters break a restriction."""
        for name in values.keys() & self.fixed.keys():
            _check_agrees(name, values[name], self.fixed[name], "fixed at")
        if self.only_whole(declared):
            return
        known = {**self.fixed, **values}
        entries = {
            label: np.ravel(known[name])[index]
            for label, (name, index) in _places(declared).items()
            if name in known and not is_traced(known[name])
        }
        for label, value in entries.items():
            if label in self.fixed:
                _check_agrees(label, value, self.fixed[label], "fixed at")
            if label in self.bounds:
                self._check_within(label, value)
            if label in self.ties and (leader := self.ties[label][0]) in entries:
                _check_agrees(label, value, self.ties[label][1] * entries[leader], f"tied to {leader}, which makes it")


def _checked_link(label: str, link: Any) -> tuple[str, Any]:
    """What `label` is to follow, and the factor."""
    pair = (link, 1.0) if isinstance(link, str) else link
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], str)):
        raise TypeError(f"{label} must be tied to a name, or to a pair of a name and a factor; got {described(link)}")
    factor = Real().check(f"the factor of {label}", pair[1])
    return pair[0], factor if is_traced(factor) else float(factor)


def _checked_bounds(label: str, pair: Any, kind: Parameter) -> tuple[float, float]:
    ends: Any = list(pair) if isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 else [pair]
    if not (len(ends) == 2 and all(end is None or isinstance(end, numbers.Real) for end in ends)):
        raise TypeError(
            f"the bounds of {label} must be a pair of plain numbers, with None for no bound; got {described(pair)}"
        )
    lower, upper = (float(sign * math.inf if end is None else end) for sign, end in zip((-1, 1), ends, strict=True))
    if not lower < upper:
        raise ValueError(f"the bounds of {label} need lower < upper, got {pair}. To hold it at one value, use fix.")
    if not max(lower, kind.bounds[0]) < min(upper, kind.bounds[1]):
        raise ValueError(f"the bounds {pair} leave no room for {label}, which must be {kind.requirement}")
    return max(lower, kind.bounds[0]), min(upper, kind.bounds[1])
