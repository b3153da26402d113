"""The entry point. It imports nothing heavy, so that the help and mistakes in the flags come at once."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from jaxss.cli import arguments, cache, console, targets
from jaxss.cli.wording import UsageMistake, explained

_INTERRUPTED, _PIPE_CLOSED = 130, 141  # As a shell reports the two signals.


def _outcome(words: Sequence[str], set_up: bool) -> int:
    try:
        args = arguments.parse(words)
    except SystemExit:  # It has printed the help or the version.
        console.show(b"")
        return 0
    checked = targets.checked(args)
    if set_up:
        _set_up_process()
    from jaxss.cli import running

    return running.run(args, checked, debug=sys.flags.dev_mode)


def _set_up_process() -> None:
    cache.enable(os.environ)
    gc.set_threshold(200_000)  # Importing and tracing make many objects and little garbage.
    # These models are too small to gain from an accelerator, and the libraries' logs are not for users.
    for name, value in ("JAX_PLATFORMS", "cpu"), ("TF_CPP_MIN_LOG_LEVEL", "3"), ("OPENBLAS_NUM_THREADS", "1"):
        os.environ.setdefault(name, value)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)


def main(words: Sequence[str], *, set_up: bool = False) -> int:
    """Run the command on these arguments, and return its exit code.

    Args:
        words: what follows ``jaxss``.
        set_up: whether the process is the command's own, so that it may turn on the cache and quieten the libraries.
    """
    try:
        return _outcome(words, set_up)
    except BrokenPipeError:
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        console.say(f"jaxss: error: {explained(error)}")
        return 2 if isinstance(error, UsageMistake) else 1


def run() -> NoReturn:
    """The `jaxss` command."""
    console.stop_at_once_on_interrupt()
    code = main(sys.argv[1:], set_up=True)
    gc.freeze()  # Python would otherwise search every object once more as it exits.
    sys.exit(code)
