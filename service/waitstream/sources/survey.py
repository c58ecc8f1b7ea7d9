"""What a source's tables hold as a whole: the spellings of names, and counts for the checks."""

from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from waitstream.analysis.names import fold_event
from waitstream.analysis.state import Progress
from waitstream.errors import InvalidConfig
from waitstream.events.enrolment import MOST_UNKNOWN_ARMS, exposure_codes
from waitstream.events.plan import EventPlan
from waitstream.intake.wording import listing
from waitstream.sources.engines import Warehouse
from waitstream.sources.queries import LABELS, Queries
from waitstream.sources.tables import EventTable, whole_seconds

_OF_EXPOSURES = ("exposures", "without_id")
_OF_FIELDS = ("matched", "no_number", "ownerless")
_COUNTED = (*_OF_EXPOSURES, *_OF_FIELDS, "unknown_arm", "skipped_exposures", "skipped")
_MOST_SPELLINGS = 200


class Survey:
    """It goes on from where the experiment's last survey stopped, unless it is of the `whole`."""

    def __init__(self, plan: EventPlan, progress: Progress, whole: bool) -> None:
        self._plan, source = plan, progress["source"]
        self._surveyed = -1 if whole else source["surveyed"]
        self._settled = Counter({} if whole else source["settled"])
        self._recent = Counter[str]()
        """Those after the time that is final are counted again by the next survey."""
        self._spellings = {label: {*source["spellings"].get(label, ())} for label in LABELS}
        self._unknown_arms = set() if whole else {*progress["unknown_arms"]}
        self._last = progress["last_event_at"]
        self._seen: dict[str, set[str]] = {"event": set(), "experiment": set()}

    @property
    def spellings(self) -> dict[str, list[str]]:
        return {label: sorted(own)[:_MOST_SPELLINGS] for label, own in self._spellings.items()}

    def read(self, warehouse: Warehouse, queries: Queries, through: int, until: int) -> None:
        """Count the events before one time for good, and those until another for now."""
        settled = max(whole_seconds(through), self._surveyed, 0)
        for table in queries.tables.every:
            for groups in warehouse.rows(queries.survey(table, self._surveyed, settled, until)):
                self._add(table, groups.iter_rows(named=True))
        self._surveyed = settled

    def _add(self, table: EventTable, groups: Iterable[dict[str, Any]]) -> None:
        """Take in the result of `Queries.survey`."""
        plan = self._plan
        for group in groups:
            event = table.event or group["event"] or ""
            counts = self._recent if group["part"] == "recent" else self._settled
            if not group["events"]:
                continue
            self._seen["event"].add(event)
            folded = fold_event(event)
            if "exposures" in group and folded == fold_event(plan.config.exposure.event):
                self._spellings["event"].add(event)
                self._add_exposures(group, counts)
            for place, field in enumerate(plan.fields):
                if f"matched_{place}" in group and folded == fold_event(field.config.event):
                    self._spellings["event"].add(event)
                    if group["part"] == "untimed":
                        counts[f"skipped:{field.name}"] += group[f"matched_{place}"]
                        continue
                    self._note_time(group["last"])
                    for what in _OF_FIELDS:
                        counts[f"{what}:{field.name}"] += group.get(f"{what}_{place}", 0)

    def _add_exposures(self, group: dict[str, Any], counts: Counter[str]) -> None:
        plan, arm = self._plan, group["arm"]
        if arm is None and plan.has_own_exposure:
            return
        if name := (group.get("experiment") or "").strip():
            self._seen["experiment"].add(name)
            if name != (plan.experiment or name):
                return
            self._spellings["experiment"].add(group["experiment"])
        elif "experiment" in group and not plan.takes_unnamed:
            return
        if group["part"] == "untimed":
            counts["skipped_exposures"] += group["exposures"]
            return
        counts.update({what: group[what] for what in _OF_EXPOSURES})
        self._note_time(group["last"])
        if arm is not None and exposure_codes(plan.engine.arms, [arm])[arm] is not None:
            self._spellings["arm"].add(arm)
        elif group["exposures"]:
            counts["unknown_arm"] += group["exposures"]
            self._unknown_arms.add((arm or "")[:128])

    def _note_time(self, time: int | None) -> None:
        self._last = max(filter(None, (self._last, time)), default=None)

    def only_experiment(self) -> str:
        """With no id to go by, the experiment is the one that the exposures name."""
        names = sorted(self._seen["experiment"] - {""})
        if len(names) > 1:
            raise InvalidConfig(
                f"The exposures name the experiments {listing(names)}. Say which is meant with "
                '"experiment" in the configuration\'s "events".'
            )
        return names[0] if names else ""

    def write(self, progress: Progress) -> None:
        """Put what was found in the experiment's progress."""
        source, counts = progress["source"], progress["counts"]
        for what in [*counts]:
            if what.partition(":")[0] in _COUNTED:
                del counts[what]
        counts.update(self._settled + self._recent)
        source["settled"], source["surveyed"] = {**+self._settled}, self._surveyed
        source["spellings"] = self.spellings
        progress["unknown_arms"] = sorted(self._unknown_arms)[:MOST_UNKNOWN_ARMS]
        progress["last_event_at"], progress["cursor"] = self._last, progress["cursor"] + 1
        progress["nearest"] |= self._nearest(counts)

    def _nearest(self, counts: dict[str, int]) -> dict[str, str]:
        """What was probably meant by each name that nothing has matched."""
        plan, events, found = self._plan, self._seen["event"], {}
        wanted = {f.config.event: events for f in plan.fields if f"matched:{f.name}" not in counts}
        if "exposures" not in counts:
            wanted[plan.exposure_name] = (
                events if plan.has_own_exposure else self._seen["experiment"]
            )
        for name, seen in wanted.items():
            for nearest in get_close_matches(name, seen, n=1, cutoff=0.5):
                found[name] = (
                    name if fold_event(nearest) == fold_event(name) and seen is events else nearest
                )
        return found
