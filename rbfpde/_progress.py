"""Progress on standard error. Nothing of tqdm is loaded or started unless it is asked for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

_Item = TypeVar("_Item")


def _bar(*items: Iterable[Any], unit: str, **options: Any) -> Any:
    from tqdm import tqdm

    return tqdm(*items, unit=f" {unit}", leave=False, **options)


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
