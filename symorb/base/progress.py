"""How long work tells whoever is watching. The command line shows a bar; by default nobody watches."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Watcher = Callable[[str, float], None]
_watcher: contextvars.ContextVar[Watcher | None] = contextvars.ContextVar("watcher", default=None)


def report(activity: str, share_done: float) -> None:
    if watcher := _watcher.get():
        watcher(activity, share_done)


@contextlib.contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def called(activity: str) -> contextlib.AbstractContextManager[None]:
    """Report the work within under this name."""
    outer = _watcher.get()
    return watched_by(outer and (lambda _, share_done: outer(activity, share_done)))
