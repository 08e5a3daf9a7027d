"""Units and currencies as headings and titles write them."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache

from app.domain.money import Currency

MONEY, RATIO, YEAR, SCALE_ALONE = "money", "ratio", "year", ""


@dataclass(frozen=True, slots=True)
class Unit:
    """`factor` times the product's own unit of what it `measures`, over each of `per`."""

    measures: str
    factor: Fraction = Fraction(1)
    per: frozenset[str] = frozenset()
    currency: str | None = None
    """A code, or a sign that several currencies share."""
    text: str = field(default="", compare=False)


def _prefixed(base: str, own: str, spellings: str = "") -> dict[str, Unit]:
    prefixes = {"": Fraction(1, 10**6), "k": Fraction(1, 1000), "m": Fraction(1), "g": Fraction(1000)}
    names = (base, *spellings.split())
    return {prefix + name: Unit(own, factor) for prefix, factor in prefixes.items() for name in names}


def _spelt(spellings: str, measures: str, factor: Fraction | int = 1) -> dict[str, Unit]:
    return dict.fromkeys(spellings.split(), Unit(measures, Fraction(factor)))


_BASES = {
    **_prefixed("w", "MW"),
    **_prefixed("wh", "MWh", "whr"),
    **_prefixed("var", "Mvar"),
    **_prefixed("varh", "Mvarh"),
    **_prefixed("va", "MVA"),
    **_spelt("maw megawatt megawatts", "MW"),
    **_spelt("kilowatt kilowatts", "MW", Fraction(1, 1000)),
    **_spelt("megawatthour megawatthours megawattstunden", "MWh"),
    **_spelt("kilowatthour kilowatthours kilowattstunden", "MWh", Fraction(1, 1000)),
    **_spelt("twh", "MWh", 10**6),
    **_spelt("gj", "MWh", Fraction(10, 36)),
    **_spelt("kv", "kV"),
    **_spelt("v", "kV", Fraction(1, 1000)),
    **_spelt("km kilometre kilometres kilometer kilometers", "km"),
    **_spelt("m metres meters", "km", Fraction(1, 1000)),
    **_spelt("mi mile miles", "km", Fraction(1_609_344, 10**6)),
    **_spelt("ft feet", "km", Fraction(3048, 10**7)),
    **_spelt("pu p.u", RATIO),
    **_spelt("% percent pct prozent", RATIO, Fraction(1, 100)),
    **_spelt("deg degree degrees °", "deg"),
    **_spelt("ohm ohms ω", "ohm"),
    **_spelt("h hr hour hours", "h"),
}
_PER_TIME = _spelt("a y yr year annum jahr", YEAR) | _spelt("month monat", YEAR, Fraction(1, 12))
_SCALES = {
    **dict.fromkeys(
        ["k", "t", "tsd", "tausend", "thousand", "thousands", "000", "000s", "1000", "1000s"], 1000
    ),
    **dict.fromkeys(["m", "mn", "mm", "mio", "million", "millions", "millionen"], 10**6),
    **dict.fromkeys(["bn", "mrd", "billion", "billions"], 10**9),
}
_CURRENCIES = {
    **dict.fromkeys(["€", "euro", "euros"], "EUR"),
    **dict.fromkeys(["£", "pound", "pounds"], "GBP"),
    **dict.fromkeys(["$", "dollar", "dollars"], "$"),
    **{"us$": "USD", "a$": "AUD", "au$": "AUD", "c$": "CAD", "ca$": "CAD", "nz$": "NZD", "r$": "BRL"},
    **{"¥": "¥", "kr": "kr", "₹": "INR", "zł": "PLN", "₩": "KRW", "₺": "TRY"},
}
_CENTS = {"ct": None, "c": None, "¢": None, "cent": None, "cents": None, "p": "GBP", "pence": "GBP"}
_SHARED_SIGNS = {
    "$": "USD AUD CAD NZD SGD HKD TWD MXN CLP COP ARS UYU BRL JMD TTD NAD",
    "¥": "JPY CNY",
    "kr": "SEK NOK DKK ISK",
}
# In running text, most codes and short units are ordinary words as well.
_PLAIN_CODES = "eur usd gbp chf aud cad nzd jpy cny inr brl sek nok dkk pln czk huf zar"
_TOO_SHORT_FOR_TEXT = {
    "m",
    "w",
    "v",
    "h",
    "hr",
    "hour",
    "hours",
    "mi",
    "va",
    "var",
    "meters",
    "maw",
    "kr",
    *_CENTS,
}
_ANY_SCALE = "|".join(sorted(_SCALES, key=len, reverse=True))
_SCALED = (
    re.compile(rf"x?(?P<scale>{_ANY_SCALE})(?:of)?(?P<base>.*)"),
    re.compile(rf"(?P<base>.+?)(?:in|x)?(?P<scale>{_ANY_SCALE})"),
)
_PER = re.compile(r"/|\b(?:per|pro|je)\b(?! ?cent)|-(?=year|yr|month)")
_PER_PERIOD = re.compile(r"\d+min\w*|period|interval|halfhour|hh|viertelstunde")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")  # noqa: RUF001
_WORD = re.compile(r"[^\s_:;=()\[\]{}]+")
_AMOUNT = re.compile(r"(?!(?:19|20)\d\d$)\d+(?:[.,]\d+)?")
_LONGEST_UNIT, _MOST_WORDS, _LONGEST_TEXT = 40, 5, 500


def _base(word: str, codes: bool) -> Unit | None:
    if word in _BASES:
        return _BASES[word]
    if word in _CENTS:
        return Unit(MONEY, Fraction(1, 100), currency=_CENTS[word])
    if word in _CURRENCIES:
        return Unit(MONEY, currency=_CURRENCIES[word])
    if len(word) == 1 and unicodedata.category(word) == "Sc":
        return Unit(MONEY, currency=word)
    if len(word) == 3 and (codes or word in _PLAIN_CODES.split()):
        with suppress(ValueError):
            return Unit(MONEY, currency=Currency.of(word.upper()).code)
    return None


def _scaled(word: str, codes: bool) -> Unit | None:
    if unit := _base(word, codes):
        return unit
    for match in filter(None, (pattern.fullmatch(word) for pattern in _SCALED)):
        unit = _base(match["base"], False) if match["base"] else Unit(SCALE_ALONE)
        # A letter or two scales only money: km is no thousand metres over again, and Mt no unit here.
        if unit and (unit.measures == MONEY or len(match["scale"]) > 2):
            return Unit(unit.measures, unit.factor * _SCALES[match["scale"]], currency=unit.currency)
    return None


@lru_cache(maxsize=4096)
def to_unit(text: str, *, codes: bool = True) -> Unit | None:
    """If the whole text is one. Without `codes`, only the usual currency codes count."""
    text = unicodedata.normalize("NFKC", text).strip()
    if not text or len(text) > _LONGEST_UNIT:
        return None
    tidy = re.sub(r"\bp\.? ?a\.?$", "/year", text.casefold()).removeprefix("in ")
    top, *under = (re.sub(r"[\s'’,·-]|\.(?!u)", "", part) for part in _PER.split(tidy))
    if (unit := _scaled(top, codes)) is None:
        return None
    factor, per = unit.factor, set()
    for word in under:
        if unit.measures in ("MWh", "Mvarh") and _PER_PERIOD.fullmatch(word):
            continue
        if (divisor := _PER_TIME.get(word) or _BASES.get(word)) is None:
            return None
        factor /= divisor.factor
        per.add(divisor.measures)
    if (unit.measures, per) == ("MWh", {"h"}):
        return Unit("MW", factor, text=text)
    return Unit(unit.measures, factor, frozenset(per), unit.currency, text.removeprefix("in "))


def split_unit(heading: str) -> tuple[str, Unit | None]:
    """'City [kWh]', 'City in kWh' and 'city_kwh' as the name and the unit. A name ends where its unit stands."""
    heading = heading.strip()[:_LONGEST_TEXT].translate(_WIDE_BRACKETS)
    for match in _BRACKETS.finditer(heading):
        if unit := to_unit(match[1]):
            return heading[: match.start()].strip() or heading[match.end() :].strip(), unit
    if heading.casefold() not in _TOO_SHORT_FOR_TEXT and (unit := to_unit(heading, codes=False)):
        return "", unit
    for word in list(_WORD.finditer(heading))[1:][-_MOST_WORDS:]:
        rest = heading[word.start() :].replace("_", " ").lstrip("/ ")
        if (rest.casefold() not in _TOO_SHORT_FOR_TEXT or rest == "mi") and (
            unit := to_unit(rest, codes=False)
        ):
            return heading[: word.start()].rstrip(" _,:/-"), unit
    return heading, None


def units_in(text: str) -> Iterator[Unit]:
    """Those that running text states. The MW of 'a 500 MW plant' is the size of something else."""
    text = text[:_LONGEST_TEXT]
    if alone := to_unit(text, codes=False) if text.strip().casefold() not in _TOO_SHORT_FOR_TEXT else None:
        yield from [alone] * (not text.strip().isdigit())
        return
    for match in _BRACKETS.finditer(text):
        if unit := to_unit(match[1], codes=match[1].isupper()):
            yield unit
    words = _WORD.findall(_BRACKETS.sub(lambda m: " | " if to_unit(m[1]) else m[0], text))
    place = 0
    while place < len(words):
        before = words[place - 1].casefold() if place else ""
        for count in range(min(_MOST_WORDS, len(words) - place), 0, -1):
            phrase = " ".join(words[place : place + count]).rstrip(".,")
            if phrase.casefold() not in _TOO_SHORT_FOR_TEXT and (unit := to_unit(phrase, codes=False)):
                if not _AMOUNT.fullmatch(before) and (
                    not phrase[0].isdigit() or phrase[:3] == "000" or before == "in"
                ):
                    yield unit
                break
        place += count


def is_currency(written: str, code: str) -> bool:
    return written == code or code in _SHARED_SIGNS.get(written, "").split()
