"""The progress bar of long runs."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DELAY = 2.0  # seconds before a run counts as long


class Progress:
    """Counts steps, and shows them with a few figures if there is a bar."""

    def __init__(self, bar: Any = None) -> None:
        self._bar = bar

    def step(self, **figures: float) -> None:
        if self._bar is not None:
            self._bar.set_postfix(figures, refresh=False)
            self._bar.update()


@contextmanager
def progress(label: str, *, total: int | None = None, enabled: bool = True) -> Iterator[Progress]:
    """A bar that appears after two seconds, on a terminal or in a notebook, and leaves no trace."""
    if not (enabled and _someone_is_watching()):
        yield Progress()
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then draws a text bar
        from tqdm.auto import tqdm
    with tqdm(desc=label, total=total, delay=_DELAY, leave=False, unit=" steps") as bar:
        yield Progress(bar)


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
