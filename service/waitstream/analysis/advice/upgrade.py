"""Adds what the first release did not keep to one of its states, from a replay of its rows."""

from typing import Any

_ADDED = ("facts", "harm")


def with_replayed(stored: Any, replayed: Any) -> Any:
    """`stored` keeps all that it has. Both states must be after the same rows."""
    if "comparisons" not in stored:
        upgraded = _test(stored, replayed)
    else:
        pairs = zip(stored["comparisons"], replayed["comparisons"], strict=True)
        upgraded = {**stored, "comparisons": [_test(*pair) for pair in pairs]}
    return {**upgraded, "recommendation": replayed["recommendation"]}


def _test(stored: Any, replayed: Any) -> Any:
    test = {**stored, **{name: replayed[name] for name in _ADDED if name in replayed}}
    decided, again = stored["decided"], replayed["decided"]
    if decided and again and decided["view"]["effect"] and again["view"]["effect"]:
        effect = again["view"]["effect"] | decided["view"]["effect"]
        test["decided"] = {**decided, "view": {**decided["view"], "effect": effect}}
    return test
