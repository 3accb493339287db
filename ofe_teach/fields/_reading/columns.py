"""Recognise columns by their names, and the units written in them.

A name is recognised only if every part of it is known, so "yield goal" and "fuel rate" are never
chosen, though the user can still ask for them.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from ofe_teach.fields._reading.source import Request, Source, listed, quoted

NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # From East Asian keyboards.
_AMOUNT = r"(?:1000 ?)?(?:kgs?|lbs?|bu|bushels?|tonnes?|tons?|mg|mt|dt|qq?|t|l|gal|cwt|k?seeds|sc)"
_AREA = r"(?:hectare|ha|acre|ac|a|m2|m²)"
_PER_AREA = re.compile(
    r"(?:(?<![a-z])|(?<=yield)|(?<=rate))"
    rf"({_AMOUNT}(?:[ _]?[npks])?)[ _.]?(?:/|per)?[ _]?({_AREA})(?:\^?-1|⁻¹)?[ _.]*$",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_PLAIN_UNIT = re.compile(
    r"deg(rees?)?|decimal degrees|°|m|met(er|re)s?|(us[ -]?)?(ft|feet|foot)|kg|lbs?|bu|t|%",
    re.IGNORECASE,
)

_YIELD = "yield|yld|ertrag|rendement|rendimi?ento|rinde|produtividade|opbrengst"
_OF_YIELD = (
    "crop|grain|korn|vr|dry|dr|d|trocken|seco|sec|wet|we|w|volume|vol|vl|v|mass|mas|mss|ms|m|"
    r"corn|maize|wheat|barley|canola|soy|soybeans?|\d"
)
_INPUT = "nitrogen|nitrogeno|nitro|stickstoff|azote|fertili[sz]er|fert|urea|uan|n"
_RATE = "rate|rt|dose|dosis|dosage|tasa|taxa|aufwandmenge|menge|gabe|applied|appld|apd"
_OF_RATE = (
    f"{_INPUT}|{_RATE}|as|application|appl?|actual|act|product|input|seeding|seed|p|k|s|de|"
    r"trt|treatment|mass|mas|ma|ms|m|volume|vol|vl|liquid|liq|lq|li|l|count|cnt|ct|\d"
)
_PLANNED = "target|tgt|rx|prescription|prescribed|planned|plan|control|ctrl|soll"
_DEGREES = "(gps|gnss)?({})(dd|deg|degrees|wgs84)?"
_GRID = "(utm|point|pos|coords?|gps)?_?({})(utm|coord|coordinate|pos|m|ft)?"

# For each role, the patterns from the most to the least preferred.
_PATTERNS = {
    "yield": [
        f"({_YIELD})(volume|vol|vl)(dry|dr|d)",
        f"(?=.*(dry|dr$|trocken|sec|(ss|as|ms)d$))({_OF_YIELD})*({_YIELD})({_OF_YIELD})*",
        f"(?!.*(wet|we?$))({_OF_YIELD})*({_YIELD})({_OF_YIELD})*",
        f"({_OF_YIELD})*({_YIELD})({_OF_YIELD})*",
    ],
    "rate": [
        f"(?=.*({_RATE}))({_OF_RATE})+",
        f"({_INPUT})+",
        f"(?=.*({_PLANNED}))(?=.*({_RATE}|{_INPUT}|rx))({_OF_RATE}|{_PLANNED})+",
    ],
    "longitude": [_DEGREES.format("longitude|longitud|long|lon|lng|langengrad")],
    "latitude": [_DEGREES.format("latitude|latitud|lat|breitengrad")],
    "x": [_GRID.format("x|eastings?|east|rechtswert|(?<=utm)e")],
    "y": [_GRID.format("y|northings?|north|hochwert|(?<=utm)n")],
    "shape": ["wkt|wktgeom|geometry|geom"],
    "simulated": ["(is)?simulated"],
    "batch": ["year|season|crop|product"],
}


def is_unit(text: str) -> bool:
    """Whether the text is a unit. Only such text becomes a label, so no label holds markup."""
    text = text.strip(" ()[]")
    ratio = re.fullmatch(r"\w[\w .]{0,20}/ ?[^\W\d][\w .]{0,12}", text)
    known = ratio or _PER_AREA.fullmatch(text) or _PLAIN_UNIT.fullmatch(text)
    return bool(known) and text.lower() != "n/a"


def split_unit(name: str) -> tuple[str, str]:
    """A column's name and its unit.

    Examples
    --------
    >>> split_unit("Yld Vol(Dry)(bu/ac)"), split_unit("rate_kg_ha")
    (('Yld Vol(Dry)', 'bu/ac'), ('rate_', 'kg/ha'))
    """
    name = name.translate(NARROW)
    if (found := _BRACKETS.search(name)) and is_unit(found[1]):
        return name[: found.start()], found[1].strip()
    if found := _PER_AREA.search(name):
        return name[: found.start()], f"{found[1].replace('_', ' ')}/{found[2]}"
    return name, ""


def _key(name: str) -> str:
    """The name without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


@lru_cache(maxsize=4096)
def rank(name: str, role: str) -> int | None:
    """How well a name suits a role, 0 being best, or None if it does not."""
    key = _key(split_unit(name)[0]) if len(name) <= 80 else ""
    if len(key) <= 30:
        for place, pattern in enumerate(_PATTERNS[role]):
            if re.fullmatch(pattern, key):
                return place
    return None


def is_planned(name: str) -> bool:
    return rank(name, "rate") == len(_PATTERNS["rate"]) - 1


def _is_called(name: str, wanted: str) -> bool:
    return name == wanted or (_key(wanted) or None) in (_key(name), _key(split_unit(name)[0]))


def roles_in(names: Iterable[str], request: Request) -> set[str]:
    """The roles that these names could fill. A name that the user gave fills the file's own."""
    names = list(names)
    roles = {role for role in _PATTERNS if any(rank(name, role) is not None for name in names)}
    named = {wanted for wanted in request.named if any(_is_called(n, wanted) for n in names)}
    return (roles - {"batch", "simulated"}) | named | ({request.role} if named else set())


def may_be_needed(name: str, request: Request) -> bool:
    return any(rank(name, role) is not None for role in _PATTERNS) or any(
        _is_called(name, wanted) for wanted in request.named
    )


def candidates(source: Source, role: str) -> list[int]:
    """The columns whose names suit a role, the best first."""
    ranks = {column: rank(name, role) for column, name in enumerate(source.header)}
    return [column for _, column in sorted((r, c) for c, r in ranks.items() if r is not None)]


def has_column(source: Source, wanted: str) -> bool:
    return any(_is_called(name, wanted) for name in source.header)


def named_column(source: Source, wanted: str, option: str) -> int:
    """The column that the user named, in any letter case and with or without its unit."""
    names = list(enumerate(source.header))
    found = [column for column, name in names if name == wanted] or [
        column for column, name in names if _is_called(name, wanted)
    ]
    if not found:
        raise ValueError(
            f"No column is called {quoted(wanted)}. Set {option}= to one of "
            f"{listed(filter(None, source.header))}."
        )
    if found[1:]:
        raise ValueError(
            f"{option}={quoted(wanted)} fits {len(found)} columns: "
            f"{listed(source.header[c] for c in found)}. Give the name exactly, or rename a column "
            "if two share it."
        )
    return found[0]
