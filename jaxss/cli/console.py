"""The standard streams and Ctrl-C."""

import codecs
import contextlib
import errno
import os
import signal
import sys
from collections.abc import Callable, Iterator

Tell = Callable[[str], None]
"""Takes a line of progress."""


def say(message: str) -> None:
    """One line on standard error, whatever its code page. Nothing is lost with it, so a closed stream is no fault."""
    line = "".join(char if char.isprintable() else " " for char in message)
    with contextlib.suppress(OSError, AttributeError):
        encoding = sys.stderr.encoding or "utf-8"
        sys.stderr.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        sys.stderr.flush()


def show(content: bytes) -> None:
    """UTF-8 text or a workbook on standard output: as it is for a pipe or a file, and in a terminal's own code page.

    Raises:
        BrokenPipeError: if nothing reads it any more.
    """
    out = sys.stdout
    if out is None:
        raise BrokenPipeError
    try:
        if out.isatty() or not hasattr(out, "buffer"):
            encoding = out.encoding or "utf-8"
            out.write(content.removeprefix(codecs.BOM_UTF8).decode().encode(encoding, "replace").decode(encoding))
        else:
            out.flush()
            rest = memoryview(content)
            while rest:  # An unbuffered stream may take only a part.
                rest = rest[out.buffer.write(rest) :]
        out.flush()
    except OSError as error:
        # Python would try once more as it exits, and print that failure.
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), out.fileno())
        if error.errno in (errno.EPIPE, errno.EINVAL):  # The second is how Windows reports a closed pipe.
            raise BrokenPipeError from None
        raise OSError(error.errno, error.strerror, "standard output") from None


def stop_at_once_on_interrupt() -> None:
    """Let Ctrl-C end the process. Python would wait for the compiler, and JAX's callbacks may swallow its exception."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def tidying_on_interrupt() -> Iterator[None]:
    """While there are draft files to remove, Ctrl-C raises an exception as usual."""
    abrupt = signal.getsignal(signal.SIGINT) is signal.SIG_DFL
    if abrupt:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        if abrupt:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
