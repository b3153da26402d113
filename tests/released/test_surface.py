"""A program written against a release keeps working."""

import copy
import json

import pytest

from tools import reference, surface

RELEASED = json.loads(surface.RECORD.read_text())


def test_nothing_released_is_gone_or_changed():
    assert surface.breaks(RELEASED, surface.surface()) == []


def test_everything_public_is_on_record():
    assert surface.surface() == RELEASED, "if it is meant to be public, run: python -m tools.surface"


def test_the_reference_is_current():
    assert reference.PAGE.read_text() == reference.page(), "run: python -m tools.reference"


@pytest.mark.parametrize(
    ("change", "broken"),
    [
        (lambda arguments: arguments.append(["new", "KEYWORD_ONLY", "None"]), False),
        (lambda arguments: arguments.append(["new", "KEYWORD_ONLY", None]), True),
        (lambda arguments: arguments.insert(2, ["new", "POSITIONAL_OR_KEYWORD", "None"]), True),
        (lambda arguments: arguments.pop(), True),
        (lambda arguments: arguments[2].__setitem__(1, "KEYWORD_ONLY"), True),
        (lambda arguments: arguments[3].__setitem__(2, "1"), True),
        (lambda arguments: arguments[0].__setitem__(0, "renamed"), True),
    ],
    ids=["new option", "new required", "inserted", "removed", "made keyword-only", "other default", "renamed"],
)
def test_a_break_is_told_from_an_addition(change, broken):
    changed = copy.deepcopy(RELEASED)
    change(changed["mle"])
    assert surface.breaks(RELEASED, changed) == ["mle"] * broken
