import numpy as np
import pytest

from waitstream.store import codec
from waitstream.store.codec import Rows
from waitstream.store.errors import UnusableDatabase


@pytest.mark.parametrize("repeats", [1, 500])
def test_rows_come_back_bit_for_bit(repeats):
    values = np.tile([0.1, np.nan, -0.0, 5e-324, 1e100], repeats)
    arms = np.tile(np.array([0, 1, 49, 1, 0], np.int16), repeats)
    fired = np.fromiter([(1, 2), (3, 4), (), (10**15,), (7, 8)] * repeats, object)
    ids = ["007", None, "a\0b", "é😀", ""] * repeats

    back = codec.unpack_rows(codec.pack_rows(Rows({"arm": arms, "é": values, "fired": fired}, ids)))

    assert list(back.columns) == ["arm", "é", "fired"]
    assert back.columns["é"].tobytes() == values.tobytes()
    assert back.columns["arm"].dtype == np.int16
    assert back.columns["arm"].tolist() == arms.tolist()
    assert back.columns["fired"].tolist() == fired.tolist()
    assert back.ids == ids


def test_the_first_stored_format_is_still_read():
    header = b'[2,{"arm":"<i2","value":"<f8"},["u1",null]]'
    values = bytes.fromhex("000000000000f83f00000000000000c0")
    rows = codec.unpack_rows(b"\0" + bytes([len(header), 0, 0, 0]) + header + b"\1\0\0\0" + values)
    assert rows.columns["arm"].tolist() == [1, 0]
    assert rows.columns["value"].tolist() == [1.5, -2]
    assert rows.ids == ["u1", None]

    times, heights = codec.unpack_records(bytes.fromhex("000700000000000000000000000000f83f"))
    assert (times.tolist(), heights.tolist()) == ([7], [1.5])


def test_an_unknown_format_is_refused():
    with pytest.raises(UnusableDatabase, match="unknown format"):
        codec.unpack_rows(b"\x09abc")


def test_conversions_take_little_room():
    converted = (np.random.default_rng(1).random(10_000) < 0.1).astype(float)
    assert len(codec.pack_rows(Rows({"value": converted}))) < 10_000


def test_joined_rows_keep_each_id_beside_its_row():
    joined = codec.join_rows([Rows({"value": np.ones(2)}), Rows({"value": np.zeros(1)}, ["c"])])
    assert joined.columns["value"].tolist() == [1, 1, 0]
    assert joined.ids == [None, None, "c"]
