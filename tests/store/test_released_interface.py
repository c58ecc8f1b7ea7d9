"""Every route, flag, setting, field and export that a release documented is still there."""

from pathlib import Path

import pytest

from tests.store.releases.interface import facts

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.txt"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_nothing_that_was_released_is_gone(release):
    assert sorted(set(release.read_text().splitlines()) - facts()) == []
