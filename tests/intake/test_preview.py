import polars as pl
import pytest

from tests.intake.helpers import sample, saved
from waitstream.intake import Body, preview_body
from waitstream.intake.preview import plain_control


def previewed(body):
    return preview_body(Body(body))


@pytest.mark.parametrize(
    ("arms", "control"),
    [
        (["test", "Control"], "Control"),
        (["B", "A", "C"], "A"),
        (["a", "ctrl"], "ctrl"),
        (["Control Group", "Exposed"], "Control Group"),
        (["checkout_control", "checkout_new"], "checkout_control"),
        (["control", "cruise control"], "control"),
        (["gate_30", "gate_40"], None),
        (["control_1", "control_2"], None),
        (["0", "1"], None),
        (["A", "old"], None),
        (["variant_a", "current"], None),
    ],
)
def test_the_control_is_found_only_when_its_name_is_plain(arms, control):
    assert plain_control(arms) == control


@pytest.mark.parametrize("kind", ["csv", "ndjson", "parquet"])
def test_a_preview_shows_the_columns_and_guesses_their_roles(kind):
    frame = sample(300, arms=("ctrl", "new")).rename({"id": "user_id", "arm": "cell"})
    frame = frame.with_columns(day=pl.lit("2026-03-04"))
    found = previewed(saved(frame, kind))
    assert found["guess"] == {"arm": "cell", "control": "ctrl", "value": "value", "id": "user_id"}
    assert (found["row_count"], len(found["rows"])) == (300, 10)
    assert found["rows"][0] == list(map(str, frame.row(0)))
    assert [column["type"] for column in found["columns"][1:]] == ["text", "number", "time"]
    counts = {item["value"]: item["count"] for item in found["columns"][1]["values"]}
    assert counts == dict(frame["cell"].value_counts().rows())
    assert found["columns"][2]["values"] is None


@pytest.mark.parametrize("name", ["segment", "userSegment", "ab.groups"])
def test_conversion_is_not_taken_for_a_version(name):
    guess = previewed(f"conversion,{name}\n0,red\n1,blue\n".encode())["guess"]
    assert (guess["arm"], guess["value"]) == (name, "conversion")


def test_a_whole_name_is_the_better_guess():
    assert previewed(b"history_segment,segment\nlow,red\nhigh,blue\n")["guess"]["arm"] == "segment"


def test_an_id_that_most_rows_share_with_others_is_not_the_units():
    rows = "".join(f"{number % 30},{number}\n" for number in range(300))
    assert previewed(f"campaign_id,user_id\n{rows}".encode())["guess"]["id"] == "user_id"


@pytest.mark.parametrize("kind", ["csv", "ndjson", "parquet"])
def test_whole_columns_are_judged(kind):
    size = 6000
    arms = ["control", "new"] * (size // 2)
    arms[1000], arms[2000:2030] = "NULL", [f"typo{number}" for number in range(30)]
    frame = pl.DataFrame(
        {
            "store_id": [number % 400 for number in range(size)],
            "variant": arms,
            "revenue": [None] * 5000 + [number / 4 for number in range(1000)],
            "code": ["1"] * 300 + ["x"] * 5700,
        }
    )
    found = previewed(saved(frame, kind))
    assert found["guess"] == {
        "arm": "variant",
        "control": "control",
        "value": "revenue",
        "id": None,
    }
    stores, variant, revenue, code = found["columns"]
    assert [arm["value"] for arm in variant["arms"]] == ["new", "control"]
    assert (revenue["type"], revenue["empty"]) == ("number", 5000)
    assert (code["type"], stores["arms"]) == ("text", None)
