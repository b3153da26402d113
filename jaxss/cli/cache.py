"""JAX's compilation cache, kept in the user's cache folder so that a second run compiles nothing."""

import contextlib
import os
import re
from collections.abc import MutableMapping
from pathlib import Path

_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
_MOST_BYTES = 500_000_000
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


def own_folder() -> Path:
    """Where the cache is, unless the user has named another place."""
    import platformdirs

    return platformdirs.user_cache_path("jaxss", appauthor=False) / "compiled"


def enable(environment: MutableMapping[str, str]) -> None:
    """Set the variables that JAX reads when it is imported. The user's own values stay.

    Where the folder cannot be made, there is no cache, and the command is only slower.
    """
    if _VARIABLE not in environment:
        try:
            folder = own_folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # Its files are machine code.
        except (OSError, RuntimeError, KeyError):  # The last two mean that there is no home folder.
            return
        prune(folder, _MOST_BYTES)
        environment[_VARIABLE] = str(folder)
    environment.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    environment.setdefault("JAX_PERSISTENT_CACHE_MIN_ENTRY_SIZE_BYTES", "-1")


def prune(folder: Path, most_bytes: int) -> None:
    """Remove the programs that were used longest ago, until the rest take at most `most_bytes`."""
    with contextlib.suppress(OSError):
        entries = [(path, path.stat()) for path in folder.glob("*-cache")]
        for path, facts in sorted(entries, key=lambda entry: -max(entry[1].st_atime, entry[1].st_mtime)):
            most_bytes -= facts.st_size
            if most_bytes < 0:
                path.unlink()


def absorbs(warning: str) -> bool:
    """Whether this is one of JAX's warnings about the cache, which never bear on a result.

    JAX neither writes an entry atomically nor replaces one, so an entry cut short by Ctrl-C or a full disk would fail
    for ever. In our own folder, the entries of that name are removed, and JAX writes them again.
    """
    if not (found := _FAULT.match(warning)):
        return False
    if found[1] == "reading" and _VARIABLE in os.environ:
        with contextlib.suppress(OSError, RuntimeError, KeyError):
            if (folder := Path(os.environ[_VARIABLE])) == own_folder():
                for path in folder.iterdir():
                    if path.name.startswith(f"{found[2]}-"):
                        path.unlink()
    return True
