"""Every check, what its failure means, and how checks are shown."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from waitstream.analysis.presentation.views import Check, CheckCode
from waitstream.stats.results import DataWarning

TOLERATED_SHARE = 0.01
"""Of rows or events that were lost or restated."""
FEWEST_TO_VOID = 5
"""A share of fewer units than this does not make a test `broken`."""


class CheckKind(NamedTuple):
    passed: str
    """The message while it passes."""
    failure: str
    """A clause for the advice. `{}` stands for the metrics."""
    voids: bool = False
    """Whether its failure voids every comparison."""
    ship_only: bool = False
    """Whether its failure holds `ship` alone."""
    subject: str = "the outcome"
    """What `{}` stands for if the failure names no metric."""


CHECKS: dict[CheckCode, CheckKind] = {
    "split_alarm": CheckKind(
        "The arms' sizes fit the declared split.", "the arms do not fit the declared split", True
    ),
    "repeated_units": CheckKind(
        "No unit was seen to count twice.", "some units count more than once", True
    ),
    "units_in_two_arms": CheckKind(
        "Units keep to one arm.", "many units were in more than one arm", True
    ),
    "id_conflicts": CheckKind(
        "Rows keep their values.", "rows were sent before they were final", True
    ),
    "skipped_rows": CheckKind("Few or no rows were skipped.", "too many rows were skipped"),
    "field_unmatched": CheckKind("Every field has matched events.", "no event counts for {}"),
    "events_left_out": CheckKind(
        "Few or no events were left out.", "events of {} were left out", subject="its units"
    ),
    "late_events": CheckKind(
        "Events come in time.", "events of {} came late or were corrected", subject="its units"
    ),
    "links_differ": CheckKind(
        "Log-ins do not favour an arm.", "more log-ins in one arm distort {}"
    ),
    "source_unavailable": CheckKind(
        "The source answers.", "its source cannot be read", ship_only=True
    ),
    "rows_depend_on_arm": CheckKind(
        "Empty values do not depend on the arm.", "one arm lacks {} more often"
    ),
    "metric_shifted": CheckKind(
        "No metric has jumped in both arms.", "there is a jump in {} in both arms"
    ),
    "margin_too_wide": CheckKind("Each margin is a real limit.", "the margin on {} is no limit"),
    "revising": CheckKind("", "it is being scored again from its log"),
    "edited": CheckKind("", "the question was edited after a look at the results", ship_only=True),
    "carried_over": CheckKind("", "its result on {} from before an upgrade may mislead"),
}


class Failure(NamedTuple):
    """A failed check. With no `metric` it is about all of them."""

    code: CheckCode
    metric: str | None
    message: str
    setting: str = ""
    """How a program does what the message advises. The dashboard has a button in its place."""

    @property
    def in_full(self) -> str:
        return f"{self.message} {self.setting}".rstrip()


class Note(NamedTuple):
    """Something that was noticed in the data, and cannot turn the verdict."""

    code: str
    message: str


Noticed = Failure | Note


def as_warnings(noticed: Iterable[Noticed]) -> list[DataWarning]:
    distinct = dict.fromkeys(
        (each.code, each.in_full if isinstance(each, Failure) else each.message) for each in noticed
    )
    return [{"code": code, "message": message} for code, message in distinct]


def show_checks(
    codes: Sequence[CheckCode], failures: Sequence[Failure], pending: Sequence[str]
) -> list[Check]:
    """The failed checks, one for each metric, and then the others."""
    failed = {each.code for each in failures}
    shown: list[Check] = []
    for each in dict.fromkeys(failures):
        shown.append(
            {"code": each.code, "status": "failed", "metric": each.metric, "message": each.in_full}
        )
        if each.setting:
            shown[-1]["plain"] = each.message
    for code in codes:
        if code not in failed:
            waits = code in pending
            shown.append(
                {
                    "code": code,
                    "status": "not_yet" if waits else "passed",
                    "metric": None,
                    "message": "There is no data for it yet." if waits else CHECKS[code].passed,
                }
            )
    return shown
