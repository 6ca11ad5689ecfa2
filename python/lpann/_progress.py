"""Progress bars for calls that turn out to be long."""

import sys
import time
from collections.abc import Callable
from typing import Any

QUIET_SECONDS = 1.0


class Bar:
    """Shows each phase of one call, once the call has lasted `delay` seconds."""

    def __init__(self, delay: float) -> None:
        self._visible_from = time.monotonic() + delay
        self._phase: tuple[str, int] | None = None
        self._bar: Any = None

    def update(self, phase: str, done: int, total: int) -> None:
        if not phase or time.monotonic() < self._visible_from:
            return
        if (phase, total) != self._phase or done < self._bar.n:
            # Imported late, because it takes longer than most calls do.
            from tqdm import tqdm

            self.close()
            self._phase = (phase, total)
            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            self._bar = tqdm(
                desc=f"lpann {phase}", total=total, initial=done, leave=False, bar_format=layout
            )
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def bar_maker(progress: bool | None) -> Callable[[], Bar] | None:
    """True always shows a bar and False never; None shows one for long work, if someone watches."""
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    if progress:
        return lambda: Bar(0.0)
    if progress is None and _is_watched():
        return lambda: Bar(QUIET_SECONDS)
    return None


def _is_watched() -> bool:
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # standard error is missing or closed
        return False
