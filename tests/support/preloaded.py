"""What every test server inherits from the process that it is forked from."""

import gc
from importlib import import_module

from tests.support.servers import create_app
from waitstream.cli.main import build_app
from waitstream.server import serving
from waitstream.settings import Settings

for module in ("server.events.service", "store.postgres"):
    import_module(f"waitstream.{module}")
import_module("scipy.special")
build_app()
create_app(Settings()).openapi()  # This builds the routes and their validators, which are kept.
serving.create_app = create_app
gc.freeze()
