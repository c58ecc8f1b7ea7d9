import re
from pathlib import Path

from waitstream.reading_options import OPTIONS

PAGE = Path(__file__).resolve().parents[2] / "docs/files.md"


def test_the_table_of_options_has_the_words_of_the_help():
    section = PAGE.read_text().partition("## Options")[2].partition("\n## ")[0]
    assert dict(re.findall(r"^\| `(\w+)` \| (.*) \|$", section, re.M)) == OPTIONS
