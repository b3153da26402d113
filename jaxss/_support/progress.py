"""Progress bars."""

from typing import Any


def progress_bar(total: int, description: str, show: bool | None) -> Any:
    """A tqdm bar on standard error. If `show` is None, it appears only in a terminal or a notebook."""
    from tqdm.auto import tqdm

    return tqdm(total=total, desc=description, disable=None if show is None else not show)
