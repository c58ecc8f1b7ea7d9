import re
from pathlib import Path

from waitstream.settings import Settings

PAGE = Path(__file__).resolve().parents[2] / "docs/production.md"


def test_the_table_has_every_setting_with_its_default():
    rows = re.findall(r"^\| `WAITSTREAM_(\w+)` \| (?:`(.*?)` )?\| \S", PAGE.read_text(), re.M)
    assert {name.lower(): default for name, default in rows} == {
        name: "" if field.default is None else str(field.default).lower()
        for name, field in Settings.model_fields.items()
    }
