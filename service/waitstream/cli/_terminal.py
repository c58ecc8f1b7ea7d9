"""Text, tables and progress bars for a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


def plain_console(piped_width: int) -> Console:
    """Standard output, on which users' text is never taken for markup."""
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = piped_width
    return console


@contextmanager
def progress_bar(label: str, total: float | None = 1) -> Iterator[Callable[..., None]]:
    """A bar on standard error, if that is a terminal. With no `total`, it only shows activity.

    It gives the function to call with how much is done, and optionally a new `label`.
    """
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done, label=None: progress.update(task, completed=done, description=label)
