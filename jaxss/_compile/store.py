"""Compiled programs on disk, so that a later process neither traces nor compiles them.

A file is machine code. It is used only from a folder that is the user's alone, only if it is whole, and only by the
same source, versions, settings and CPU that made it. Whatever goes wrong here costs time and nothing else.
"""

import contextlib
import functools
import hashlib
import importlib.util
import os
import platform
import sys
import zlib
from pathlib import Path

from jaxss._support.cache_folder import MOST_BYTES, cache_folder, is_private, prune
from jaxss._support.files import replacing

_SUFFIX = ".program"


def folder() -> Path | None:
    """The store's folder, or None if there is to be none."""
    return cache_folder("programs")


def _processor() -> str:
    import numpy as np

    features = sorted(name for name, present in np._core._multiarray_umath.__cpu_features__.items() if present)  # type: ignore[attr-defined]
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
        first = lines.read(16_384).partition("\n\n")[0].splitlines()
        return repr([features, [line for line in first if line.startswith(("flags", "Features", "model", "CPU part"))]])
    return repr([features, platform.processor()])


@functools.cache
def _installation() -> bytes:
    """A digest of all that a program depends on and that cannot change while a process runs."""
    import jax
    import jaxlib
    import numpy as np

    versions = sys.version, sys.platform, platform.machine(), jax.__version__, jaxlib.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, _processor())).encode())
    # Each library states its version in these files, and reading them is much quicker than importing it.
    specs = [importlib.util.find_spec(name) for name in ("optax", "numpyro")]
    others = [
        Path(spec.origin).with_name(name)
        for spec in specs
        if spec and spec.origin
        for name in ("__init__.py", "version.py")
    ]
    own = sorted(Path(__file__).parents[1].rglob("*.py"))
    if not own:
        raise OSError("the source of jaxss cannot be read")
    for path in *own, *filter(Path.exists, others):
        digest.update(path.read_bytes())
    return digest.digest()


def _path(description: str) -> Path | None:
    place = folder()
    return place and place / (hashlib.sha256(_installation() + description.encode()).hexdigest()[:40] + _SUFFIX)


def _seal(path: Path, packed: bytes) -> bytes:
    """A checksum that also ties the content to its file's name."""
    return hashlib.sha256(path.name.encode() + packed).digest()


def holds(description: str) -> bool:
    """Whether there is a file for this `description` of a program. It may yet prove damaged."""
    with contextlib.suppress(OSError):
        return bool((path := _path(description)) and path.is_file())
    return False


def read(description: str) -> bytes | None:
    """What `write` stored for this `description` of a program, or None."""
    with contextlib.suppress(OSError, zlib.error):
        if (path := _path(description)) and path.is_file():
            with path.open("rb") as file:
                seal, packed = file.read(32), file.read(MOST_BYTES)
                if not is_private(os.fstat(file.fileno())) or seal != _seal(path, packed):
                    return None
            with contextlib.suppress(OSError):
                os.utime(path)  # The programs that were used longest ago are the first to go.
            return zlib.decompress(packed)
    return None


def write(description: str, content: bytes) -> None:
    """Store a program, all at once, so that another process finds either the whole of it or none."""
    with contextlib.suppress(OSError):
        if path := _path(description):
            packed = zlib.compress(content, 1)
            path.unlink(missing_ok=True)  # Whatever is there was of no use, and may be a link.
            with replacing(path, private=True) as file:
                file.write(_seal(path, packed) + packed)
            prune(path.parent, f"*{_SUFFIX}")
