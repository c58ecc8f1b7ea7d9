"""What can be checked without a Docker engine: the files, and their commands run outside it."""

import json
import os
import re
import shlex
import shutil
import subprocess

import pytest
import yaml
from sqlalchemy import make_url

from tests.shipping.installed import ROOT, borrow_dependencies, environment, output_of, serving
from tests.support.databases import unavailable

PREFIX = "/opt/waitstream"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())


def stages(prefix=PREFIX):
    """Each stage's instructions, as a dictionary of lists."""
    found = []
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "").replace(PREFIX, str(prefix))
    for line in text.splitlines():
        if line and not line.startswith("#"):
            word, _, rest = line.partition(" ")
            found += [{}] * (word == "FROM")
            found[-1].setdefault(word, []).append(rest)
    return found


def program(name):
    found = shutil.which(name, path=environment()["PATH"])
    if found is None:
        unavailable(f"{name} was not found")
    return found


def test_the_dockerfile_passes_hadolint():
    assert output_of([program("hadolint"), "Dockerfile"], ROOT) == ""


@pytest.mark.slow
def test_compose_needs_no_editing():
    as_plugin = shutil.which("docker") and not shutil.which("docker-compose")
    compose = ["docker", "compose"] if as_plugin else [program("docker-compose")]
    command = [*compose, "--env-file", os.devnull, "config", "--format", "json"]
    services = json.loads(output_of(command, ROOT))["services"]
    service, postgres = services["waitstream"], services["postgres"]
    [port] = service["ports"]
    assert (port["host_ip"], [str(port["target"])]) == ("127.0.0.1", stages()[-1]["EXPOSE"])
    assert os.path.samefile(service["build"]["context"], ROOT)
    assert volume_at(postgres, "/var/lib/postgresql/data") == "database"
    assert volume_at(service, stages()[-1]["WORKDIR"][0]) == "data"
    assert "ports" not in postgres
    url, account = make_url(service["environment"]["WAITSTREAM_DATABASE"]), postgres["environment"]
    assert services[url.host] is postgres
    assert url.username == url.database == account["POSTGRES_USER"]
    files = service["environment"]["PGPASSFILE"], account["POSTGRES_PASSWORD_FILE"]
    [folder] = set(map(os.path.dirname, files))
    assert volume_at(service, folder) == volume_at(postgres, folder) == "secrets"
    assert not [
        name
        for each in services.values()
        for name in each["environment"]
        if name.endswith("PASSWORD")
    ]


def volume_at(service, folder):
    [volume] = (each for each in service["volumes"] if each["target"] == folder)
    assert volume["type"] == "volume"
    return volume["source"]


def start_database(secrets):
    """Runs the database's entry point up to the image's own, and gives the password it made."""
    *shell, script = COMPOSE["services"]["postgres"]["entrypoint"]
    script = script.replace("$$", "$").replace("/secrets", str(secrets))
    script = script.replace(f"chown {stages()[-1]['USER'][0]}", f"chown {os.getuid()}")
    secrets.mkdir(exist_ok=True)
    assert output_of([*shell, script.replace("docker-entrypoint.sh", "true")], secrets) == ""
    return (secrets / "password").read_text()


def test_each_installation_gets_a_private_password_that_lasts(tmp_path):
    first, again, other = (start_database(tmp_path / name) for name in ("one", "one", "other"))
    assert first == again != other
    assert re.fullmatch("[0-9a-f]{48}", first)
    assert {file.stat().st_mode & 0o777 for file in tmp_path.glob("*/*")} == {0o600}


def test_the_image_installs_starts_and_turns_healthy(tmp_path, own_postgres):
    prefix, context = tmp_path / "opt", tmp_path / "source"
    build, final = stages(prefix)
    assert final["COPY"] == [f"--from=build {prefix} {prefix}"]
    assert f"--uid {int(final['USER'][0])} " in final["RUN"][0]
    admitted = (ROOT / ".dockerignore").read_text().split()
    context.mkdir()
    for *sources, target in map(str.split, build["COPY"]):
        for source in sources:
            assert f"!{source}" in admitted
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(
                ROOT / source, context / target
            )
    borrow_dependencies(prefix)
    for command in build["RUN"]:
        output_of(["sh", "-c", command], context)
    shutil.rmtree(context)

    path = environment()["PATH"]
    settings = dict(p.split("=") for p in shlex.split(final["ENV"][0].replace("$PATH", "PATH")))
    settings["PATH"] = f"{settings['PATH'].removesuffix('PATH')}{path}"
    given = COMPOSE["services"]["waitstream"]["environment"]["WAITSTREAM_DATABASE"]
    url = make_url(given).set(host="127.0.0.1", port=own_postgres.port)
    password = start_database(tmp_path / "secrets")
    own_postgres.execute(f"CREATE USER {url.username} PASSWORD '{password}'")
    own_postgres.require_password_of(url.username)
    own_postgres.execute(f"CREATE DATABASE {url.database} OWNER {url.username}")
    settings |= {"WAITSTREAM_DATABASE": str(url), "WAITSTREAM_PORT": "0"}
    settings["PGPASSFILE"] = str(tmp_path / "secrets/pgpass")
    start = json.loads(final["ENTRYPOINT"][0]) + json.loads(final["CMD"][0])
    assert shutil.which(start[0], path=settings["PATH"]).startswith(str(prefix))
    check = json.loads(final["HEALTHCHECK"][0].partition("CMD")[2])
    with serving(start, tmp_path, **settings) as client:
        key = tmp_path / settings["WAITSTREAM_FIRST_KEY_FILE"]
        assert key.stat().st_mode & 0o777 == 0o600
        assert "ws_" not in (tmp_path / "output").read_text()
        client.headers["Authorization"] = f"Bearer {key.read_text().strip()}"
        assert client.put("/v1/streams/s", json={}).status_code == 201
        assert client.get("/v1/streams/s", headers={"Authorization": ""}).status_code == 401
        asked = environment(**settings | {"WAITSTREAM_PORT": str(client.base_url.port)})
        assert subprocess.run(check, env=asked).returncode == 0
        own_postgres.stop()
        assert subprocess.run(check, env=asked).returncode == 1
