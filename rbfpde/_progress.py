"""Progress on standard error. Nothing of tqdm is loaded or started unless it is asked for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

_Item = TypeVar("_Item")


@cache
def _bar_class() -> Any:
    """A subclass of tqdm's bar that leaves the process, and tqdm's own settings, as they were."""
    from tqdm.std import TqdmDefaultWriteLock, tqdm

    class Bar(tqdm):
        # tqdm's monitor is a thread that outlives the bar, and makes a later fork unsafe.
        monitor_interval = 0

    # The default lock includes a multiprocessing lock, and making one fixes the start method.
    # Its other half is enough to keep these bars and the caller's from writing at once.
    Bar.set_lock(TqdmDefaultWriteLock.th_lock)
    return Bar


def _bar(*items: Iterable[Any], unit: str, **options: Any) -> Any:
    # With no monitor, `miniters=1` keeps the bar moving when slow items follow fast ones.
    return _bar_class()(*items, unit=f" {unit}", leave=False, miniters=1, **options)


def with_progress(items: Iterable[_Item], progress: bool, **options: Any) -> Iterable[_Item]:
    """The items, counted if `progress` is set. The options are tqdm's."""
    return _bar(items, **options) if progress else items


@contextmanager
def watched_residuals(progress: bool) -> Iterator[Callable[[float], object]]:
    """A function to call with the residual of each step of a fit."""
    if not progress:
        yield lambda residual: None
        return
    with _bar(desc="fitting", unit="steps") as bar:

        def watch(residual: float) -> None:
            bar.set_postfix_str(f"residual {residual:.0e}", refresh=False)
            bar.update()

        yield watch


@contextmanager
def watched_time(progress: bool, end: float) -> Iterator[Callable[[float], object]]:
    """A function to call with the time that a run has reached."""
    if not progress:
        yield lambda time: None
        return
    layout = "{desc}: {percentage:3.0f}%|{bar}| t = {n:.4g} [{elapsed}<{remaining}]"
    with _bar(desc="stepping", unit="time", total=end, bar_format=layout) as bar:
        bar.miniters = 0
        yield lambda time: bar.update(min(time, end) - bar.n)
