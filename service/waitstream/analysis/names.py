"""When two spellings are one name: of a column, a property, an event or an arm."""

import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


def fold(text: str) -> str:
    """What is left of a name without its letter case and stray spaces."""
    plain = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    return " ".join(plain.casefold().split())


def fold_header(text: str) -> str:
    """Like `fold`, and `Retention 7` is `retention_7`."""
    return fold(text).replace(" ", "_").replace("-", "_")


def fold_event(text: str) -> str:
    """Like `fold_header`, and `purchase.` is `purchase`."""
    return fold_header(text).strip("_.,;:!?")


def arm_key(name: str) -> str:
    """Equal for two spellings of one arm. A table that once had a gap writes 1 as 1.0."""
    key = fold(name)
    return key[:-2] if key[-2:] in (".0", ",0") and key[:-2].isdigit() else key
