"""The folder in which compiled code is kept between processes. Nothing here imports JAX."""

import contextlib
import os
import time
from pathlib import Path

VARIABLE = "JAXSS_CACHE_DIR"
MOST_BYTES = 250_000_000
_STALE_SECONDS = 3600


def is_private(facts: os.stat_result) -> bool:
    """Whether nobody else can write to a file or a folder. On Windows the user's profile sees to that."""
    return not hasattr(os, "geteuid") or (facts.st_uid == os.geteuid() and not facts.st_mode & 0o022)


def cache_folder(name: str) -> Path | None:
    """The subfolder of this `name`, which is made if need be; or None if it is turned off or cannot be trusted."""
    chosen = os.environ.get(VARIABLE)
    if chosen is not None and chosen.strip().lower() in ("", "0", "off"):
        return None
    try:
        if chosen is None:
            import platformdirs

            chosen = platformdirs.user_cache_dir("jaxss", appauthor=False)
        (path := Path(chosen).expanduser()).mkdir(mode=0o700, parents=True, exist_ok=True)
        (path := path / name).mkdir(mode=0o700, exist_ok=True)
        return path if is_private(path.stat()) else None
    except (OSError, RuntimeError, KeyError, ValueError):  # The middle two mean that there is no home folder.
        return None


def prune(place: Path, pattern: str, most_bytes: int = MOST_BYTES) -> None:
    """Remove the files that were used longest ago until the rest take at most `most_bytes`, and abandoned drafts."""
    entries = []
    for path in *place.glob(pattern), *place.glob(".*.part"):
        with contextlib.suppress(OSError):  # Another process may have removed it.
            facts = path.stat()
            if path.suffix != ".part":
                entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, path))
            elif facts.st_mtime < time.time() - _STALE_SECONDS:
                path.unlink()
    for _, size, path in sorted(entries, reverse=True):
        if (most_bytes := most_bytes - size) < 0:
            with contextlib.suppress(OSError):
                path.unlink()
