import json
import re

import pytest

from tests.support.commands import run
from waitstream.server.access import keys


def listed(url):
    return json.loads(run("keys", "list", "--json", database=url).stdout)


@pytest.mark.slow
def test_a_key_is_printed_alone_listed_and_revoked(empty_database_url):
    made = run(
        "keys", "create", "--scope", "read", "--name", "[red]bi", database=empty_database_url
    )
    secret = made.stdout.strip()
    assert re.fullmatch("ws_[0-9a-f]{48}", secret)
    assert "is new" in made.stderr
    [key] = listed(empty_database_url)
    assert (key["scope"], key["name"], key["revoked_at"]) == ("read", "[red]bi", None)
    table = run("keys", "list", database=empty_database_url).stdout
    assert "[red]bi" in table
    assert secret not in table + made.stderr
    for which in (key["id"], "[red]bi", secret):
        revoked = run("keys", "revoke", which, database=empty_database_url)
        assert "nobody gets in" in revoked.stdout
        assert listed(empty_database_url)[0]["revoked_at"]


def test_no_part_of_a_secret_is_stored(tmp_path):
    secret = run("keys", "create", database=f"sqlite:///{tmp_path}/w.db").stdout.strip()
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert keys.digest_of(secret.encode()) in stored
    assert secret[3:15].encode() not in stored
    assert bytes.fromhex(secret[3:15]) not in stored


def test_a_doubtful_revocation_changes_nothing(database, database_url):
    for name in ("twin", "twin", ""):
        keys.create_key(database, "write", name)
    for which, reason in (("twin", "Several keys"), ("", "no such key"), ("\udcff", "no such key")):
        assert reason in str(run("keys", "revoke", which, database=database_url).exception)
    assert run("keys", "create", "--scope", "root", database=database_url).exit_code == 2
    assert run("keys", "create", "--name", "a\x1b[2J", database=database_url).exit_code == 1
    assert [key["revoked_at"] for key in listed(database_url)] == [None] * 3


def test_clearing_asks_first(database, database_url):
    keys.create_key(database, "admin")
    assert run("keys", "clear", database=database_url, input="n\n").exit_code == 1
    assert len(listed(database_url)) == 1
    assert run("keys", "clear", "--yes", database=database_url).exit_code == 0
    assert listed(database_url) == []
