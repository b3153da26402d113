"""Measuring one case. Each side has a new process, so that its compiling and its memory are its own."""

import contextlib
import dataclasses
import importlib
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

_ROUNDS, _SLOT, _PATIENCE = 15, 0.04, 12.0
_job = None


@dataclasses.dataclass(frozen=True)
class Side:
    """Seconds for the job and for its first call, and the peak megabytes of the process with its libraries."""

    seconds: float
    first: float
    megabytes: float


def _plain(result):
    if isinstance(result, dict):
        return {name: np.asarray(value) for name, value in result.items()}
    return tuple(map(np.asarray, result)) if isinstance(result, tuple) else np.asarray(result)


def _megabytes(who):
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _first_call(module, case_job, args, script):
    global _job
    warnings.simplefilter("ignore")
    _job = getattr(importlib.import_module(module), case_job)(*args)
    start = time.perf_counter()
    result = _job()
    took = time.perf_counter() - start
    return took, _megabytes(resource.RUSAGE_CHILDREN if script else resource.RUSAGE_SELF), _plain(result)


def _best_in_slot():
    times = []
    while sum(times) < _SLOT:
        start = time.perf_counter()
        _job()
        times.append(time.perf_counter() - start)
    return min(times)


def measure(case):
    """Our `Side` and the peer's. It raises if their answers differ. They then take turns, and each keeps its best."""
    with contextlib.ExitStack() as stack:  # A process started from this one would inherit its peak memory.
        modules, context = ("ours", f"by_{case.peer}"), multiprocessing.get_context("forkserver")
        sides = [stack.enter_context(ProcessPoolExecutor(1, context)) for _ in modules]
        firsts, peaks, results = zip(
            *(
                side.submit(_first_call, module, case.job, case.args, case.timing == "script").result()
                for side, module in zip(sides, modules, strict=True)
            ),
            strict=True,
        )
        case.agree(*results)
        rounds, deadline = [], time.perf_counter() + _PATIENCE * (4 if case.timing == "script" else 1)
        while case.timing != "cold" and len(rounds) < _ROUNDS and time.perf_counter() < deadline:
            rounds.append([side.submit(_best_in_slot).result() for side in sides])
    best = np.min(rounds, 0) if rounds else firsts
    shares = [case.per(result) if case.per else 1 for result in results]
    return [Side(float(b / share), f, peak) for b, share, f, peak in zip(best, shares, firsts, peaks, strict=True)]
