"""No text may take more than linear time. The caps are far above what a linear reader needs."""

import json
import random
import time
from contextlib import suppress

import pytest

from tests.intake.helpers import read, values
from waitstream.errors import InvalidInput
from waitstream.intake import Body, preview_body

HEADER = "arm,value,id,time\n"
FRAMES = [
    ("", ""),
    (HEADER, ""),
    (HEADER + "control,1,a,1\ncontrol,", ""),
    (HEADER + "control,1,a,", "\n"),
    ("[", "]"),
    ('{"arm":"control","value":1}\n', ""),
    ('{"columns":{"value":[', "]}}"),
    ('{"arm":"control","value":"', '"}'),
]
TOKENS = [*'"",;\t\n\r a1é\0\\[]{}:-.($e#</\'', "control", "0.5", '"a":', "null", "2026-01-01"]


def seconds_to(work, *arguments, **options):
    started = time.thread_time()
    with suppress(InvalidInput):
        work(*arguments, **options)
    return time.thread_time() - started


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_repeated_fragments_neither_crash_nor_stall_a_reader(seed):
    chance = random.Random(seed)
    for _ in range(25):
        start, end = chance.choice(FRAMES)
        unit = "".join(chance.choices(TOKENS, k=chance.randint(1, 6))) + chance.choice(["", "\n"])
        body = (start + unit * (60_000 // len(unit)) + end).encode()
        assert seconds_to(read, body, time="time", skip_invalid=True) < 4, (start, unit)
        assert seconds_to(preview_body, Body(body)) < 4, (start, unit)


def test_lines_that_each_leave_a_quotation_open():
    body = "id,arm,value\nu0,control,1\n" + 'u1","control","1\n' * 20_000 + "u2,treatment,2\n"
    assert seconds_to(read, body) < 4
    batch = read(body, skip_invalid=True)
    assert (values(batch), batch.skipped) == ([1, 2], 20_000)


def test_many_keys_in_two_spellings_among_many_rows():
    rows = [{f"{case}{n}": 0 for n in range(900)} for case in "kK"] + [{}] * 200_000
    assert seconds_to(read, json.dumps(rows)) < 4
