from urllib.parse import quote

import pytest

from tests.support.databases import Postgres, free_port
from waitstream.store.database import Database
from waitstream.store.errors import UnusableDatabase
from waitstream.store.urls import parse_url


def answers(url):
    database = Database(url)
    try:
        with database.read() as connection:
            return connection.exec_driver_sql("SELECT 1").scalar() == 1
    finally:
        database.close()


def test_a_second_host_is_tried_when_the_first_is_down(postgres):
    url = postgres.url().replace("@", f"@127.0.0.1:{free_port()},")
    assert answers(f"{url}?target_session_attrs=read-write")


def test_a_socket_s_folder_may_stand_as_the_host(postgres):
    with Postgres(postgres.programs, unix_socket_directories=".") as own:
        assert answers(own.url().replace("127.0.0.1", quote(str(own.folder / "data"), safe="")))


def test_a_password_is_never_taken_for_hosts():
    url = parse_url("postgresql://ada:a,b%2Fc@one,two/tests")
    assert (url.password, url.query) == ("a,b/c", {"host": "one,two", "port": "5432,5432"})
    with pytest.raises(UnusableDatabase, match="%40"):
        parse_url("postgresql://ada:a@b,c@one,two/tests")
