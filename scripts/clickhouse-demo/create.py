"""Makes the demo experiment: create.py SERVER KEY_FILE. It is safe to repeat."""

import sys
from pathlib import Path

import httpx

server, key_file = sys.argv[1:]
response = httpx.put(
    f"{server}/v1/experiments/clickhouse-demo",
    content=Path(__file__).with_name("experiment.json").read_bytes(),
    headers={"Authorization": f"Bearer {Path(key_file).read_text().strip()}"},
    timeout=60,
)
sys.exit(None if response.is_success else response.text)
