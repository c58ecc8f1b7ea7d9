import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("POLARS_MAX_THREADS", "1")  # As in the server, and quicker on small data.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

pytest_plugins = ["tests.support.databases", "tests.support.servers"]

_STARTS_PROCESSES = {"postgres", "own_postgres", "live_server", "browser"}


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """Slow tests often wait for a server, which leaves room for one more worker."""
    return (yield) + (config.option.markexpr != "not slow")


def pytest_collection_modifyitems(items):
    """Whatever needs PostgreSQL, a real server or a browser is `slow` without saying so."""
    for item in items:
        params = item.callspec.params.values() if hasattr(item, "callspec") else ()
        on_postgres = any(isinstance(value, str) and value == "postgresql" for value in params)
        if on_postgres or _STARTS_PROCESSES.intersection(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    """Other people's experiments, which are not ours to ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real experiments are not on this machine")
    return folder
