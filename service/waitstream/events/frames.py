"""The columns of a frame of events, and the keys that stand for their ids and names.

As read, events have `id`, `unit`, `anonymous_id` and `event` as text, `time`, and a column of text
for each property. Any but `event` may be null. A property that is a number as people write it, such
as 1.234,50 €, keeps that text, and has its plain spelling in a column beside it. `with_keys` adds:

- `key`: the key of the unit, or of the anonymous id where there is no unit;
- `anonymous`: the key of the anonymous id, or 0;
- `name`: the key of the event's name;
- `experiment`: for an exposure the key of its experiment's name, and otherwise 0.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import polars as pl

from waitstream.analysis.names import fold_header
from waitstream.events.columns import distinct
from waitstream.events.hashing import keys_of
from waitstream.stats.fields import Ints

EXPOSURE = "exposure"
SKIPPED = "$skipped"
"""The name of the marker that the log keeps in place of a unit's event that was skipped."""
RETRACTED = "retracted"
"""The column that marks, in what an experiment takes in, the copy of an event that has gone."""
TEXT_COLUMNS = ("id", "unit", "anonymous_id", "event")
PROPERTY = "p:"
"""Starts the name of a property's column, so that no property is taken for another column."""
_NUMBER = "n:"
EXPERIMENT, ARM = PROPERTY + "experiment", PROPERTY + "arm"
LINK_COLUMNS = dict.fromkeys(("key", "other", "time"), pl.Int64)
NO_LINKS = pl.DataFrame(schema=LINK_COLUMNS)

UNIT_SEED, ANONYMOUS_SEED, _NAME_SEED = 1 << 40, 2 << 40, 3 << 40


@lru_cache(maxsize=4096)
def name_key(name: str) -> int:
    return int(keys_of([name], _NAME_SEED)[0])


def property_column(name: str) -> str:
    """As with the columns of rows, `Order Total` is `order_total`."""
    return PROPERTY + fold_header(name)


def property_columns(columns: Iterable[str]) -> list[str]:
    return [column for column in columns if column.startswith(PROPERTY)]


def number_column(column: str) -> str:
    """The one beside a property's column."""
    return _NUMBER + column.removeprefix(PROPERTY)


def is_number_column(column: str) -> bool:
    return column.startswith(_NUMBER)


def stored_columns(columns: Iterable[str]) -> list[str]:
    return [*TEXT_COLUMNS, *(c for c in columns if c.startswith((PROPERTY, _NUMBER)))]


def with_keys(events: pl.DataFrame) -> pl.DataFrame:
    unit = keys_of(events["unit"], UNIT_SEED)
    anonymous = keys_of(events["anonymous_id"], ANONYMOUS_SEED)
    name = _name_keys(events["event"])
    experiment = _name_keys(events[EXPERIMENT]) if EXPERIMENT in events else 0
    keys = {
        "key": np.where(unit == 0, anonymous, unit),
        "anonymous": anonymous,
        "name": name,
        "experiment": np.where(name == name_key(EXPOSURE), experiment, 0),
    }
    return events.hstack([pl.Series(column, values) for column, values in keys.items()])


def _name_keys(names: pl.Series) -> Ints:
    """Names repeat, so each is hashed once."""
    texts, places = distinct(names)
    keys = list(map(name_key, texts)) if len(texts) < 20 else keys_of(texts, _NAME_SEED).tolist()
    return np.array([*keys, 0], np.int64).take(places)


def with_retracted(events: pl.DataFrame, gone: pl.DataFrame) -> pl.DataFrame:
    """What an experiment takes in: new events, and copies of those that have gone."""
    marked = (each.with_columns(**{RETRACTED: each is gone}) for each in (events, gone))
    return pl.concat(marked)


def links_in(key: Ints, anonymous: Ints, time: Ints) -> pl.DataFrame | None:
    """Each pair of ids that an event has both of, with its first time, under both its keys."""
    both = (anonymous != 0) & (anonymous != key)
    if not both.any():
        return None
    key, anonymous, time = key[both], anonymous[both], time[both]
    both_ways = [np.append(key, anonymous), np.append(anonymous, key), np.append(time, time)]
    return first_links(pl.DataFrame(both_ways, LINK_COLUMNS))


def first_links(links: pl.DataFrame) -> pl.DataFrame:
    return links.group_by("key", "other").agg(pl.col("time").min())
