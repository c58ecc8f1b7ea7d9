import json
import re
import sys
import venv
import zipfile

import pytest

from tests.shipping.installed import ROOT, borrow_dependencies, output_of, serving

ROWS = "group,spent\n" + "".join(f"a,{n % 7}\nb,{n % 5}\n" for n in range(300))


@pytest.mark.slow
def test_the_wheel_serves_and_analyses_outside_the_checkout(tmp_path):
    output_of([sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, ROOT], tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {
        place + path.relative_to(ROOT / folder).as_posix()
        for folder, place in (
            ("service", ""),
            ("migrations", "waitstream/store/migrations/"),
            ("clients/python/src/waitstream_client", "waitstream/_bundled_client/"),
        )
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and path.suffix != ".pyc"
    }

    prefix = tmp_path / "environment"
    venv.create(prefix, symlinks=True)
    borrow_dependencies(prefix)
    python, waitstream = prefix / "bin/python", prefix / "bin/waitstream"
    output_of([python, "-m", "pip", "install", "--no-deps", "--ignore-installed", wheel], tmp_path)
    where = "from importlib.util import find_spec; print(find_spec('waitstream').origin)"
    assert output_of([python, "-c", where], tmp_path).startswith(str(prefix))

    (tmp_path / "rows.csv").write_text(ROWS)
    flags = ["--arm", "group", "--value", "spent", "--control", "a", "--json"]
    analysed = json.loads(output_of([waitstream, "analyze", "rows.csv", *flags], tmp_path))
    with serving([waitstream, "serve", "--port", "0"], tmp_path) as client:
        client.put("/v1/streams/s", json=analysed["config"]).raise_for_status()
        sent = client.post("/v1/streams/s/observations?arm=group&value=spent", content=ROWS)
        assert sent.json()["stream"]["t"] == analysed["t"] == 600
        assert sent.json()["stream"]["arms"] == analysed["arms"]
        client.put("/v1/streams/sent", json=analysed["config"]).raise_for_status()
        target = ["--url", str(client.base_url), "--stream", "sent"]
        printed = output_of([waitstream, "send", "rows.csv", *flags[:4], *target], tmp_path)
        assert "600 rows: 600 accepted." in printed
        assets = re.findall(r'(?:src|href)="[./]*(assets/[^"]+)"', client.get("/").text)
        assert assets
        assert {client.get(f"/{asset}").status_code for asset in assets} == {200}
