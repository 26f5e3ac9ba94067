"""A progress bar that shows only once a run has proved long."""

import sys
import time
from typing import Any

_PATIENCE_SECONDS = 2.0


class ProgressBar:
    def __init__(self, mode: bool | str) -> None:
        delay = {True: 0.0, False: float("inf"), "auto": _PATIENCE_SECONDS}[mode]
        self._due = time.perf_counter() + delay
        self._bar: Any = None

    def show(self, label: str, samples: int, total: int | None) -> None:
        if self._bar is None:
            if time.perf_counter() < self._due or sys.stderr is None:
                return
            # Short runs are spared the import.
            from tqdm import tqdm

            # A log file keeps every redraw, so it gets few.
            interval = 0.2 if sys.stderr.isatty() else 2.0
            self._bar = tqdm(
                desc=label,
                total=total,
                initial=samples,
                unit=" samples",
                unit_scale=True,
                leave=False,
                mininterval=interval,
                miniters=0,
            )
        self._bar.set_description_str(label, refresh=False)
        self._bar.total = total
        self._bar.update(samples - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
