"""Checks on the split, and on how posted rows were sent."""

from collections.abc import Iterator

from waitstream.analysis.checks.catalog import (
    FEWEST_TO_VOID,
    TOLERATED_SHARE,
    Failure,
    Note,
    Noticed,
)
from waitstream.analysis.names import fold_header
from waitstream.analysis.presentation.views import FeedProblem, Split
from waitstream.analysis.state import Feed
from waitstream.reading_options import option
from waitstream.stats.scores.ab_summary import COUNT_FELL

SHARE_IN_TWO_ARMS = 0.1
_REASONS_IN_MESSAGE = 2


def split_failure(split: Split) -> Failure:
    """For a split check that has raised its alarm."""
    if split["totals_fit"]:
        message = (
            "The arms' totals fit the declared split, but their sizes over the first "
            f"{split['alarm_time']:,} units do not, so no result here can be trusted. That "
            "happens when one arm's rows come early or are repeated, when rows are sorted or "
            "ordered by their last visit, or when the split changed and that was not declared."
        )
    else:
        message = (
            "The arms' sizes do not match the declared split (noticed at "
            f"{split['alarm_time']:,} units), so no result here can be trusted. Check that "
            "the split is the true one, that no rows are lost, and that the arms are sent mixed."
        )
    return Failure("split_alarm", None, message)


def repeated_units(feed: Feed) -> list[Failure]:
    if "suspect" not in feed:
        return []
    column = feed["suspect"]["column"]
    message = (
        f'Values of "{column}" repeat, so some units count more than once and no guarantee holds. '
        "Each unit must be one row, with its final outcome. Analyse the data anew, with that "
        "column as the ids."
    )
    return [Failure("repeated_units", None, message, f"Set {option('id', fold_header(column))}.")]


def about_feed(feed: Feed, rows: int) -> Iterator[Noticed]:
    """What is wrong with how a test's `rows` rows were sent."""
    yield from repeated_units(feed)
    if crossed := feed.get("ids_in_two_arms", 0):
        message = (
            f"{crossed:,} of {rows:,} ids came again in another arm. Each counts in its first, "
            "which dilutes the effect. Check that the id is the one that was randomised."
        )
        fails = crossed >= FEWEST_TO_VOID and crossed > SHARE_IN_TWO_ARMS * rows
        yield (
            Failure("units_in_two_arms", None, message)
            if fails
            else Note("units_in_two_arms", message)
        )
    if restated := feed.get("restated_ids", 0):
        message = (
            f"{restated:,} of {rows:,} ids came again with another value, and each one's first row "
            "stands. Most likely units are sent before their outcome is final, or the id names "
            "something other than one unit. To replace rows, make a copy of this test without "
            "their ids, and send them to the copy."
        )
        fails = restated >= FEWEST_TO_VOID and restated > TOLERATED_SHARE * rows
        yield Failure("id_conflicts", None, message) if fails else Note("id_conflicts", message)
    if skipped := feed.get("skipped", 0):
        problems = feed.get("problems", [])
        reasons = " ".join(map(_reason, problems[:_REASONS_IN_MESSAGE]))
        sent = skipped + rows
        message = f"Skipped {skipped:,} of {sent:,} {'row' if sent == 1 else 'rows'}. {reasons}"
        if any(problem["message"] == COUNT_FELL for problem in problems):
            message += (
                " Most likely these are totals of single days. If instead an earlier summary was "
                "too large, make a copy of this test up to the one before it."
            )
        if (invalid := feed.get("invalid", 0)) > TOLERATED_SHARE * (invalid + rows):
            remedy = "Mend them, and send all the rows to a new test."
            yield Failure("skipped_rows", None, f"{message} {remedy}")
        else:
            yield Note("skipped_rows", message)


def _reason(problem: FeedProblem) -> str:
    subject = f'"{problem["field"]}"' if "field" in problem else "A row"
    joint = " " if problem["message"].startswith(("is ", "cannot ")) else ": "
    return f"{subject}{joint}{problem['message'].rstrip('.')}."
