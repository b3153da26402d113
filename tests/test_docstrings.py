"""The examples in the docstrings give what they show."""

import doctest
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxss

ROOT = Path(__file__).resolve().parents[1]
pytestmark = [pytest.mark.slow, pytest.mark.unoptimised]


def test_the_examples_of_the_reference_give_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {name: getattr(jaxss, name) for name in jaxss.__all__} | {"jax": jax, "jnp": jnp, "np": np, "pd": pd}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in re.findall(r"^```text\n(>>>.*?)^```", (ROOT / "docs" / "reference.md").read_text(), re.S | re.M):
        runner.run(doctest.DocTestParser().get_doctest(example, names, "reference.md", None, 0))
    assert runner.tries and not runner.failures
