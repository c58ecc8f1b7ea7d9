"""One number as people write it: 1.234,50 €, (12), 7%, yes."""

import math
import re
import unicodedata
from typing import NamedTuple

from waitstream.intake.options import Mark

_YES = (
    "true t yes y wahr vrai verdadero verdadeiro vero waar sant sand prawda истина "
    "oui ja sí si sì sim tak ano evet kyllä igen da да так ναι 是 はい 예 네"
)
_NO = (
    "false f no n falsch faux falso onwaar falskt falsk fałsz ложь "
    "non nein nee nej nei não nao nie ne hayır hayir ei nem nu нет ні όχι 否 いいえ 아니요 아니오"
)
_WORDS = {
    **dict.fromkeys(_YES.split(), 1.0),
    **dict.fromkeys(_NO.split(), 0.0),
    **dict.fromkeys(["inf", "+inf", "infinity", "+infinity"], math.inf),
    **dict.fromkeys(["-inf", "-infinity"], -math.inf),
    "nan": math.nan,
}
_CURRENCY = (
    r"(?:[a-z]{0,2}\$|[¢-¥\u20a0-\u20c0฿元円]|kr\.?|zł|kč|rs\.?|usd|eur|gbp|jpy|chf|cad|aud|nzd|cny"
    r"|inr|brl|mxn|sek|nok|dkk|pln|czk|huf|rub|krw|sgd|hkd|zar|try)"
)
_NUMBER = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<open>\()?(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>e[-+]?[0-9]{1,4})?"
    rf"(?P<last>-?)(?(open)\)) ?(?P<after>{_CURRENCY}|%)?"
)
_ACCOUNTANTS_ZERO = re.compile(rf"({_CURRENCY}) *-|- *({_CURRENCY})")
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*"
    r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
)
_TWO_WAYS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_SIGNS = str.maketrans("−–’", "--'")
MARKS: dict[str, Mark] = {".": "point", ",": "comma"}
_LONGEST = 400


class Spelled(NamedTuple):
    value: float
    mark: Mark | None = None
    """The decimal mark under which it has this value. None if it has it under both."""
    otherwise: float | None = None
    """Its value under the other mark, if it has one."""
    unit: str | None = None


def read_number(text: str) -> Spelled | None:
    """
    >>> read_number("1.234,50 €")
    Spelled(value=1234.5, mark='comma', otherwise=None, unit='€')
    >>> read_number("1,234")
    Spelled(value=1.234, mark='comma', otherwise=1234.0, unit=None)
    """
    if len(text) > _LONGEST:
        return None
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):
            return None  # Normalising would turn 10² into 102.
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = text.strip().lower().removeprefix("'")
    if text in _WORDS:
        return Spelled(_WORDS[text])
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if zero := _ACCOUNTANTS_ZERO.fullmatch(text):
        return Spelled(0.0, unit=zero[1] or zero[2])
    bracketed = text.startswith("(") and text.endswith(")")
    found = _NUMBER.fullmatch(text[1:-1].strip() if bracketed else text)
    if not found or (found["before"] and found["after"]):
        return None
    signs = found["sign"] + found["inner"] + found["last"]
    signs += "-" * (bracketed + bool(found["open"]))
    if len(signs) > 1:
        return None
    unit = found["before"] or found["after"]
    power = int((found["exponent"] or "e0")[1:]) - 2 * (unit == "%")
    digits = found["digits"]

    def value(plain: str) -> float:
        return float(f"{signs}{plain}e{power}")

    if _TWO_WAYS.fullmatch(digits):
        thousands = None if found["exponent"] else value(digits[:-4] + digits[-3:])
        return Spelled(value(digits.replace(",", ".")), MARKS[digits[-4]], thousands, unit)
    split = _split(digits)
    return None if split is None else Spelled(value(split[0]), split[1], None, unit)


def _split(digits: str) -> tuple[str, Mark | None] | None:
    """Digits as Python spells them, and the decimal mark that their spelling proves."""
    if digits.isdigit():
        return digits, None
    if _GROUPED.fullmatch(digits):
        proven: Mark | None = "comma" if "." in digits else "point" if "," in digits else None
        return re.sub(r"\D", "", digits), proven
    place = max(digits.rfind("."), digits.rfind(","))
    whole, sign, fraction = digits[:place], digits[place], digits[place + 1 :]
    if place < 0 or sign in whole or (fraction and not fraction.isdigit()):
        return None
    if whole and not whole.isdigit() and not _GROUPED.fullmatch(whole):
        return None
    return re.sub(r"\D", "", whole) + "." + fraction, MARKS[sign]
