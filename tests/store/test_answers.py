"""Answers that are stored as differences come back byte for byte."""

from contextlib import suppress

import numpy as np
from sqlalchemy import func, select

from waitstream.store import answers, bulk, codec, tables
from waitstream.store.answers import StoredResponse

TEXT = np.random.default_rng(1).bytes(800).hex().encode()


def store(database, connection, bodies):
    new = {key: StoredResponse(b"request", body) for key, body in bodies.items()}
    bulk.insert(connection, tables.answers, database.answers.rows(connection, {1: new}))


def stored(database, keys):
    with database.read() as connection:
        found = answers.read(connection, [(1, key) for key in keys])
        return {key: response.body for (_, key), response in found}


def test_like_answers_take_little_room(database):
    bodies = {b"%d" % n: b"short" if n % 10 == 5 else TEXT + b"%d" % n for n in range(80)}
    for start in range(0, 80, 4):
        with database.write() as connection:
            store(database, connection, dict(list(bodies.items())[start : start + 4]))
    assert stored(database, [*bodies, b"other"]) == bodies
    assert stored(database, [b"34"]) == {b"34": TEXT + b"34"}
    with database.read() as connection:
        size = connection.scalar(select(func.sum(func.length(tables.answers.c.packed))))
    assert size < 80 * len(codec.compress(TEXT)) / 8


def test_an_answer_that_was_rolled_back_is_no_base(database):
    for retry in ({}, {b"undone": TEXT[::-1]}):
        with suppress(ZeroDivisionError), database.write() as connection:
            store(database, connection, {b"undone": TEXT})
            raise ZeroDivisionError
        key = b"next %d" % len(retry)
        with database.write() as connection:
            for digest, body in retry.items():  # Stored by another replica.
                bulk.insert(connection, tables.answers, [(1, digest, b"", codec.compress(body))])
            store(database, connection, {key: TEXT + b"!"})
        assert stored(database, [key]) == {key: TEXT + b"!"}
