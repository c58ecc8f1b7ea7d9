"""How a test has been fed, and the lasting warnings about it."""

from waitstream.analysis.names import fold_header
from waitstream.analysis.presentation.views import FeedProblem, FeedView
from waitstream.analysis.state import Feed, State
from waitstream.stats.results import DataWarning
from waitstream.stats.scores.ab_summary import COUNT_FELL

FEED_WARNINGS = ("repeated_units", "id_conflicts", "skipped_rows")
_REASONS_IN_MESSAGE = 2
_START_AGAIN = 'Create a new test with "require_ids": true, and send it the data with'


def read_feed(state: State) -> FeedView:
    feed = state.get("feed", Feed())
    return {
        "accepted": state["rows"],
        "duplicates": feed.get("duplicates", 0),
        "conflicts": feed.get("conflicts", 0),
        "skipped": feed.get("skipped", 0),
        "problems": feed.get("problems", []),
        "latest": feed.get("latest"),
    }


def feed_notices(state: State) -> list[DataWarning]:
    if not (feed := state.get("feed")):
        return []
    notices = repeated_units_notices(state)
    if "conflicts" in feed:
        cause = (
            "Some came in another arm, so check the assignment."
            if "changed_arms" in feed
            else "Most likely units are sent before their outcome is final, or the id names "
            "something other than one unit."
        )
        message = (
            f"Left out {_rows(feed['conflicts'])} whose id came before with another arm or value; "
            f"each id's first row stands. {cause} To replace rows, make a copy of this test "
            "without their ids, and send them to the copy."
        )
        notices.append(DataWarning(code="id_conflicts", message=message))
    if "skipped" in feed:
        reasons = " ".join(map(_reason, feed["problems"][:_REASONS_IN_MESSAGE]))
        sent = feed["skipped"] + state["rows"]
        message = f"Skipped {feed['skipped']:,} of {_rows(sent)}. {reasons}"
        if any(problem["message"] == COUNT_FELL for problem in feed["problems"]):
            message += (
                " Most likely these are totals of single days. If instead an earlier summary was "
                "too large, make a copy of this test through the `t` before it."
            )
        notices.append(DataWarning(code="skipped_rows", message=message))
    return notices


def repeated_units_notices(state: State, remedy: str = _START_AGAIN) -> list[DataWarning]:
    """`remedy` leads up to the parameter that names the column."""
    if "feed" not in state or "suspect" not in state["feed"]:
        return []
    column = state["feed"]["suspect"]["column"]
    message = (
        f'Values of "{column}" repeat, so some units count more than once and no guarantee holds. '
        f"Each unit must be one row, with its final outcome. {remedy} `id={fold_header(column)}`."
    )
    return [DataWarning(code="repeated_units", message=message)]


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def _reason(problem: FeedProblem) -> str:
    subject = f'"{problem["field"]}"' if "field" in problem else "A row"
    joint = " " if problem["message"].startswith(("is ", "cannot ")) else ": "
    return f"{subject}{joint}{problem['message'].rstrip('.')}."
