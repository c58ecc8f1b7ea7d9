import asyncio
import gzip
import threading
from hashlib import blake2b

import pytest

from waitstream.errors import LimitExceeded
from waitstream.intake.limits import check_allowance
from waitstream.server.observations import uploads
from waitstream.server.observations.uploads import Upload, UploadReader
from waitstream.settings import Settings

CSV = b"arm,value\ncontrol,1\n"


def form(boundary, content=CSV):
    part = b'Content-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n' + content
    body = b"--%b\r\n%b\r\n--%b--\r\n" % (boundary, part, boundary)
    return Upload(body, content_type=f"multipart/form-data; boundary={boundary.decode()}")


def test_a_repeat_is_known_whatever_it_is_packed_in():
    repeats = [Upload(CSV), form(b"one"), form(b"two"), form(b"one", gzip.compress(CSV))]
    repeats += [Upload(gzip.compress(CSV, mtime=time)) for time in (1, 2)]
    assert len({upload.digest() for upload in repeats}) == 1
    assert form(b"one", CSV + b"control,0\n").digest() != repeats[0].digest()
    assert repeats[0].digest() == blake2b(b"[]" + CSV, digest_size=16).digest()


@pytest.fixture
def reader():
    own = UploadReader(Settings())
    yield own
    own.close()


def endless(started):
    check_allowance(10**9)  # Past what a short read may unpack.
    started.release()
    while not threading.Event().wait(0.005):
        check_allowance()


def test_long_reads_hold_up_no_short_one_and_stop_when_their_clients_leave(reader):
    started = threading.Semaphore(0)

    async def scene():
        left = asyncio.Event()

        async def until_abandoned():
            await left.wait()
            raise ConnectionAbortedError

        upload = Upload(CSV, until_abandoned=until_abandoned)
        long = [asyncio.create_task(reader.run(upload, lambda: endless(started))) for _ in range(5)]
        for _ in range(2):
            assert await asyncio.to_thread(started.acquire, timeout=20)
        assert (await reader.preview(Upload(CSV)))["row_count"] == 1
        left.set()
        errors = await asyncio.gather(*long, return_exceptions=True)
        assert list(map(type, errors)) == [ConnectionAbortedError] * 5
        assert await reader.run(Upload(bytes(2**23)), lambda: "free") == "free"

    asyncio.run(asyncio.wait_for(scene(), 30))


def test_a_read_has_a_time_limit(reader, monkeypatch):
    monkeypatch.setattr(uploads, "LONGEST_READ_SECONDS", 0.05)
    with pytest.raises(LimitExceeded, match="seconds to read"):
        asyncio.run(reader.run(Upload(CSV), lambda: endless(threading.Semaphore())))
