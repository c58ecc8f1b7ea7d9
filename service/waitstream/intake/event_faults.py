"""What makes an event unusable, and the markers that stand in the log for skipped ones."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from waitstream.events import frames, identity
from waitstream.events.columns import SHORT, present
from waitstream.intake.options import ReadOptions
from waitstream.reading_options import option
from waitstream.stats.fields import Fault, faults_where

MOST_PROPERTIES = 500
LARGEST_PROPERTIES = 32_768
"""Bytes of one event's values."""
LONGEST_NAME = 128
_MARKED_PROPERTIES, _MARKED_BYTES = 100, 256


def faults_in(frame: pl.DataFrame, options: ReadOptions) -> list[Fault]:
    """Of events that have their keys."""
    return _missing(frame, options) + _oversized(frame)


def _missing(frame: pl.DataFrame, options: ReadOptions) -> list[Fault]:
    def empty(column: str) -> Any:
        return ~present(frame[column]) if column in frame else np.ones(len(frame), bool)

    is_exposure = frame["name"].to_numpy() == frames.name_key(frames.EXPOSURE)
    faults, must = [], "an exposure must name one; give it, or set"
    for bad, name, message in (
        (empty("event"), "event", "is empty; every event needs a name"),
        (
            empty("unit") & empty("anonymous_id"),
            "unit",
            "is empty or names nobody, as does `anonymous_id`",
        ),
        (
            is_exposure & empty(frames.EXPERIMENT),
            "experiment",
            f"{must} {option('experiment_name', 'NAME')}",
        ),
        (is_exposure & empty(frames.ARM), "arm", f"{must} {option('arm', 'COLUMN')}"),
    ):
        faults += faults_where(bad, name, message, refuses=options.missing != "skip")
    rule = f"must have at most {LONGEST_NAME} characters, and no control characters"
    faults += faults_where(_are_odd_names(frame["event"]), "event", rule)
    if frames.EXPERIMENT in frame:
        odd = _are_odd_names(frame[frames.EXPERIMENT])
        faults += faults_where(odd & is_exposure, "experiment", rule)
    return faults


def _are_odd_names(names: pl.Series) -> Any:
    seen = set(names.to_list()) if len(names) <= SHORT else names.unique().to_list()
    odd = [name for name in seen if name and (len(name) > LONGEST_NAME or not name.isprintable())]
    return names.is_in(odd).fill_null(False).to_numpy() if odd else np.zeros(len(names), bool)


def _oversized(frame: pl.DataFrame) -> list[Fault]:
    properties = pl.DataFrame([*map(frame.get_column, frames.property_columns(frame.columns))])
    faults = []
    if properties.width > MOST_PROPERTIES:
        counts = properties.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
        message = f"an event has at most {MOST_PROPERTIES} properties"
        faults += faults_where(counts.to_numpy() > MOST_PROPERTIES, "properties", message)
    if properties.estimated_size() > LARGEST_PROPERTIES:
        sizes = properties.select(pl.sum_horizontal(pl.all().str.len_bytes())).to_series()
        message = f"an event's properties hold at most {LARGEST_PROPERTIES:,} bytes"
        faults += faults_where(sizes.to_numpy() > LARGEST_PROPERTIES, "properties", message)
    return faults


def markers_of_each(skipped: pl.DataFrame) -> pl.DataFrame:
    return skip_markers(skipped, _of_each)


def _of_each(skipped: pl.DataFrame) -> pl.Series:
    """An id for each event's marker, which is the same when its request is sent again."""
    known = skipped.with_columns(pl.col("time").fill_null(0))
    digests = pl.Series(
        [bytes(each).hex() for each in identity.identities(known).tolist()], dtype=pl.String
    )
    number = pl.int_range(pl.len()).over("digest").cast(pl.String)
    return digests.to_frame("digest").select(pl.col("digest") + "-" + number).to_series()


def skip_markers(
    skipped: pl.DataFrame, ids_of: Callable[[pl.DataFrame], pl.Series]
) -> pl.DataFrame:
    """Events that stand in the log for skipped ones, so that an experiment can count its losses.

    Those that get the same id share a marker. One without a unit or a name gets none.
    """
    skipped = skipped.filter((pl.col("key") != 0) & pl.col("event").is_not_null())
    experiment = (
        pl.col(frames.EXPERIMENT) if frames.EXPERIMENT in skipped else pl.lit(None, pl.String)
    )
    # Any short property may be what was randomised.
    own = (frames.EXPERIMENT, frames.PROPERTY + "name", frames.PROPERTY + "count")
    others = [name for name in frames.property_columns(skipped.columns) if name not in own]
    kept = pl.col([name for name in others if present(skipped[name]).any()][:_MARKED_PROPERTIES])
    markers = (
        skipped.with_columns(id=ids_of(skipped), of=experiment.str.head(LONGEST_NAME))
        .group_by("id", maintain_order=True)
        .agg(
            pl.col("unit", "anonymous_id", "time").first(),
            pl.when(kept.str.len_bytes() <= _MARKED_BYTES).then(kept).first(),
            pl.col("event").first().str.head(LONGEST_NAME).alias(frames.PROPERTY + "name"),
            pl.col("of").first().alias(frames.EXPERIMENT),
            pl.len().cast(pl.String).alias(frames.PROPERTY + "count"),
        )
    )
    return frames.with_keys(markers.with_columns(event=pl.lit(frames.SKIPPED)))
