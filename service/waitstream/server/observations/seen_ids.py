"""Which ids have been seen, for all the batches of one transaction."""

from typing import NamedTuple

import numpy as np

from waitstream.intake.identity import first_occurrences
from waitstream.pipeline import SeenIds
from waitstream.stats.fields import Ints
from waitstream.store.ids import Digests, Found
from waitstream.store.unit_of_work import UnitOfWork


class BatchIds(NamedTuple):
    """One batch's ids. Batches of one analysis share `found`, so each sees what the others add."""

    keys: Digests
    places: Ints
    """Where each row's id is in `found`."""
    found: Found

    def seen(self) -> SeenIds:
        return SeenIds(self.keys, self.found.present[self.places], self.found.values[self.places])

    def add(self, rows: Ints, contents: Ints) -> None:
        places = self.places[rows]
        self.found.present[places] = True
        self.found.values[places] = contents


def look_up(work: UnitOfWork, batches: list[tuple[int, Digests | None]]) -> list[BatchIds | None]:
    """One look-up for all, given each batch's analysis and the digests of its ids."""
    groups: dict[int, dict[int, Digests]] = {}
    for number, (key, digests) in enumerate(batches):
        if digests is not None and key in work.locked:
            groups.setdefault(key, {})[number] = digests
    wanted = {key: np.concatenate([*group.values()]) for key, group in groups.items()}
    results: list[BatchIds | None] = [None] * len(batches)
    for key, found in work.look_up_ids(wanted).items():
        places, start = np.arange(len(wanted[key])), 0
        if len(groups[key]) > 1:
            repeats, firsts = first_occurrences(wanted[key])
            places[repeats] = firsts
        for number, keys in groups[key].items():
            results[number] = BatchIds(keys, places[start : start + len(keys)], found)
            start += len(keys)
    return results
