"""A real nginx in front of a server, configured as docs/production.md says."""

import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.databases import free_port, unavailable, wait_for_port

_MANUAL = Path(__file__).resolve().parents[2] / "docs/production.md"
_CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    {temporary}
    server {{
        listen 127.0.0.1:{port};
        {location}
    }}
}}
"""


@contextmanager
def nginx_before(server):
    """Gives the proxy's URL, with its prefix and a final slash."""
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    if program is None:
        unavailable("nginx is not installed")
    [location] = re.findall(r"```nginx\n(.*?)```", _MANUAL.read_text(), re.S)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    port = free_port()
    config = _CONFIG.format(
        temporary="".join(f"{kind}_temp_path {kind};" for kind in kinds),
        port=port,
        location=location.replace("http://127.0.0.1:8000", server.url),
    )
    with tempfile.TemporaryDirectory(prefix="waitstream-nginx-") as folder:
        Path(folder, "nginx.conf").write_text(config)
        with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
            try:
                wait_for_port(port, nginx)
                yield f"http://127.0.0.1:{port}/waitstream/"
            finally:
                nginx.terminate()
