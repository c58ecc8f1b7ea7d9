import hashlib
import json
import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tests.intake.helpers import AB, read
from waitstream.intake.identity import content_digests, first_occurrences, id_keys


def digests(row, **options):
    batch = read(json.dumps(row), **options)
    return id_keys(batch.ids).tolist()[0], int(content_digests(AB, batch.columns)[0])


def plain_term(name, number):
    word = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")
    word ^= int.from_bytes(struct.pack("<d", number), "little")
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def test_stored_digests_never_change():
    key, content = digests({"id": "abc", "arm": "treatment", "value": 2.5})
    assert key.hex() == "cf4ab791c62b8d2b2109c90275287816"  # printf abc | b2sum -l 128
    assert content % 2**64 == (plain_term("arm", 1) + plain_term("value", 2.5)) % 2**64


def test_spelling_and_allocation_do_not_make_a_new_row():
    first = digests({"id": 1, "arm": "control", "value": 0})
    assert digests({"id": "1", "arm": "Control", "value": False}) == first
    assert digests({"id": 1.0, "arm": "control", "value": -0.0, "treatment_share": 0.2}) == first
    assert (
        digests({"id": 1, "arm": "control", "value": 0}, allocation="control:9,treatment:1")
        == first
    )


def test_another_arm_or_value_is_a_conflict():
    rows = [{"id": 1, "arm": arm, "value": value} for arm in AB.arms for value in (0, 1, 5e-324)]
    assert len({digests(row)[1] for row in rows}) == len(rows)


@given(st.lists(st.none() | st.sampled_from("abcdef")))
def test_first_occurrences(ids):
    expected = [(i, ids.index(id)) for i, id in enumerate(ids) if id and ids.index(id) < i]
    assert list(zip(*first_occurrences(id_keys(ids)), strict=True)) == expected


def test_ids_that_share_half_a_digest_stay_apart():
    keys = np.array([[5, 1], [5, 2], [5, 1]], np.uint64).view("V16").ravel()
    assert [found.tolist() for found in first_occurrences(keys)] == [[2], [0]]
