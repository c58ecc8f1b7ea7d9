"""The root of waitstream's exception tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from waitstream.reading_options import Remedy


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input. `row` counts data rows from 1, `line` a file's lines."""

    message: str
    field: str | None = None
    row: int | None = None
    line: int | None = None

    def as_dict(self) -> dict[str, str | int]:
        """As answers show it, without the places that are unknown."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def __str__(self) -> str:
        places = [f"row {self.row}"] if self.row is not None else []
        places += [f"line {self.line}"] if self.line is not None else []
        places += [self.field] if self.field else []
        return f"{', '.join(places)}: {self.message}" if places else self.message


class WaitstreamError(Exception):
    """Base of every error that waitstream raises on purpose. Its text is fit to show a user."""


class SourceUnavailable(WaitstreamError):
    """A warehouse could not be read. Nothing changed."""


class InvalidInput(WaitstreamError, ValueError):
    """The input was refused, and nothing changed."""

    def __init__(
        self, message: str, problems: Sequence[Problem] = (), remedies: Sequence[Remedy] = ()
    ) -> None:
        super().__init__(message)
        self.problems = tuple(problems)
        self.remedies = tuple(dict.fromkeys(remedies))

    @classmethod
    def at(cls, field: str, rule: str) -> Self:
        """The error for one field that breaks a rule."""
        return cls(f"{field}: {rule}.", [Problem(rule, field)])


class InvalidConfig(InvalidInput):
    """A configuration or a parameter cannot be used."""


class InvalidObservations(InvalidInput):
    """Rows cannot be read or scored."""


class LimitExceeded(InvalidInput):
    """The input is larger than a stated limit."""
