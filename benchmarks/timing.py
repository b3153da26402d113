"""Timing that stays fair on a busy machine: contenders take turns, and each keeps its best time."""

import platform
import time
from dataclasses import dataclass
from importlib.metadata import version

import jax


@dataclass
class Timing:
    first: float
    """Seconds for the first call, which includes compiling."""
    best: float
    result: object


def seconds(function):
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def race(*functions, rounds=7, slot=0.03):
    """A `Timing` for each function. In each round, each runs for about `slot` seconds, and at least once."""
    timings = [Timing(first, float("inf"), result) for first, result in map(seconds, functions)]
    for _ in range(rounds):
        for function, timing in zip(functions, timings, strict=True):
            spent = 0.0
            while spent < slot:
                took = seconds(function)[0]
                timing.best, spent = min(timing.best, took), spent + took
    return timings


def milliseconds(duration):
    return f"{1e3 * duration:.3g} ms" if duration < 1 else f"{duration:.3g} s"


def table(header, rows):
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def machine(*packages):
    return ", ".join([f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in packages)])
