"""What can go wrong with the database."""

from waitstream.errors import WaitstreamError


class DatabaseUnavailable(WaitstreamError):
    """The database is down, full or too busy. The same request may work later."""


class CommitUnconfirmed(DatabaseUnavailable):
    """The database failed while it committed: all of the change was stored, or none of it."""


class UnusableDatabase(WaitstreamError):
    """The URL or the database's contents are not something this release can work with."""


class RowsMissing(WaitstreamError):
    """Observations are not where they should be: deleted meanwhile, or the database is damaged."""


def reason_in(error: BaseException | None) -> str:
    """The first line of a driver's error, to quote within a sentence."""
    return str(error).partition("\n")[0].rstrip(".")


def unusable_option(error: Exception) -> UnusableDatabase:
    """For a driver's complaint about what follows the ? of a URL."""
    reason = reason_in(error)
    return UnusableDatabase(
        f"The database's URL has an option that cannot be used ({reason}). Correct or remove it."
    )
