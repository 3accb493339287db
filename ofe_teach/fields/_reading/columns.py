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
    r"deg(rees?)?|decimal degrees|°|m|met(er|re)s?|(us[ -]?)?(ft|feet|foot)|kg|lbs?|bu|t|%|"
    r"in|inch(es)?|[cm]m|s|secs?|mph|kph",
    re.IGNORECASE,
)

_YIELD = "yield|yld|ertrag|rendement|rendimi?ento|rinde|produtividade|opbrengst"
_OF_YIELD = (
    "crop|grain|korn|vr|dry|dr|d|trocken|seco|sec|wet|we|w|volume|vol|vl|v|mass|mas|mss|ms|m|"
    r"corn|maize|wheat|barley|canola|soy|soybeans?|\d"
)
_LESS_PLAIN = (  # Words that are usual, but give way to those above.
    "rend|rendimient|rendiment|rendto|rdto|rto|produtivid|productividad|producao|colheita|cosecha"
)
_BESIDE = "kg|lbs?|tn|ton|t|qq|bu|bpa|sc|ha|l|de|masa|massa|volumen|seca|h?umedo|umido|grano|graos?"
_INPUT = "nitrogen|nitrogeno|nitro|stickstoff|azote|fertili[sz]er|fert|urea|uan|n"
_MORE_INPUTS = (
    "nitrogenio|ureia|fertilizante?|abono|adubo|adubacao|p2o5|k2o|potash|lime|calcario|seeds?|"
    "seeding|semillas?|sementes?|population|poblacion|populacao|fertilizacion|sidedress|topdress"
)
_NUTRIENT = "phosphorus|phosphate|fosforo|potassium|potass?io|sul(f|ph)ur|azufre|enxofre|p|k|s"
_RATE = "rate|rt|dose|dosis|dosage|tasa|taxa|aufwandmenge|menge|gabe|applied|appld|apd"
_OF_RATE = (
    f"{_INPUT}|{_RATE}|as|application|appl?|actual|act|product|input|seeding|seed|p|k|s|de|"
    r"trt|treatment|mass|mas|ma|ms|m|volume|vol|vl|liquid|liq|lq|li|l|count|cnt|ct|\d"
)
_MORE_OF_RATE = (
    f"{_MORE_INPUTS}|{_NUTRIENT}|kg|lbs?|ha|aplicad[ao]|aplicacion|aplicacao|aplic|apl|real|siembra"
)
_PLANNED = (
    "target|tgt|rx|prescription|prescribed|planned|plan|control|ctrl|soll|objetivo|alvo|prescrita"
)
# Columns that name different inputs are never two records of one application.
_INPUTS = {
    "seed": "seed|semill|sement|siembra|popul|poblac",
    "nitrogen": "nitro|stickstoff|azote|urei?a|uan",
    "phosphorus": "phosph|fosfor|p2o5",
    "potassium": "potas|k2o",
    "sulphur": "sul[fp]|azufre|enxofre",
    "lime": "lime|calcario",
}
_LETTERS = {"n": "nitrogen", "p": "phosphorus", "k": "potassium", "s": "sulphur"}
_LENGTH = "(m|meters?|metres?|f|ft|feet|in|inch|inches|cm|mm)?"
_NUMBERED = "(id|no|nr|nm|num|number|code|name)?"
_DEGREES = "(gps|gnss)?({})(dd|deg|degrees|wgs84)?"
_GRID = "(utm|point|pos|coords?|gps)?_?({})(utm|coord|coordinate|pos|m|ft)?"
_ANY_YIELD = f"({_OF_YIELD}|{_BESIDE})*({_YIELD}|{_LESS_PLAIN})({_OF_YIELD}|{_BESIDE})*"

# For each role, the patterns from the most to the least preferred.
_PATTERNS = {
    "yield": [
        f"({_YIELD})(volume|vol|vl)(dry|dr|d)",
        f"(?=.*(dry|dr$|trocken|sec|(ss|as|ms)d$))({_OF_YIELD})*({_YIELD})({_OF_YIELD})*",
        f"(?!.*(wet|we?$))({_OF_YIELD})*({_YIELD})({_OF_YIELD})*",
        f"({_OF_YIELD})*({_YIELD})({_OF_YIELD})*",
        f"(?!.*(wet|umed|umid)){_ANY_YIELD}|(massa|volume)deprod(seca|seco)",
        _ANY_YIELD,
    ],
    "rate": [
        f"(?=.*({_RATE}))({_OF_RATE})+",
        f"({_INPUT})+",
        f"(?=.*({_RATE}))({_OF_RATE}|{_MORE_OF_RATE})+|"
        f"(kg|lbs?|total)?({_INPUT}|{_MORE_INPUTS})+(kg|lbs?|l|gal|app|aplicad[ao])?|"
        "densidade?(de)?(siembra|semeadura|plantio)",
        f"(?=.*({_PLANNED}))(?=.*({_RATE}|{_INPUT}|rx))({_OF_RATE}|{_MORE_OF_RATE}|{_PLANNED})+",
    ],
    "nutrient": [f"({_NUTRIENT})(kg|lbs?)?"],  # A rate, or else a soil test.
    "treatment": [
        f"(treatments?|treat|trt|tmt|trat|tratami?ento?|traitement|behandlung){_NUMBERED}"
    ],
    "longitude": [_DEGREES.format("longitude|longitud|long|lon|lng|langengrad")],
    "latitude": [_DEGREES.format("latitude|latitud|lat|breitengrad")],
    "x": [_GRID.format("x|eastings?|east|l?este|rechtswert|(?<=utm)e")],
    "y": [_GRID.format("y|northings?|north|norte|hochwert|(?<=utm)n")],
    "shape": ["wkt|wktgeom|geometry|geom"],
    "simulated": ["(is)?simulated"],
    "batch": ["year|season|crop|product|ano|safra|campana|cultivo|cultura|produc?to"],
    "time": [
        "isotime|timestamp|datetime|fechahora|datahora",
        "(gps|utc|local)?time(s|utc)?|hora|tiempo",
    ],
    "date": ["(gps|utc|local|harvest)?(date|day)|fecha|data|datum|dia"],
    "heading": ["(heading|hdng|track|trck|course|bearing|rumbo|rumo|curso|direcao)(d|dg|deg)?"],
    "width": [
        f"((swath|swth|header|cut|working)(width|wdth|wid|w)|swath|width){_LENGTH}",
        f"(ancho|anchura|anch|largura|larg)(de)?(faja|fja|faixa|corte|labor|trabajo)?{_LENGTH}",
    ],
    "pass": [f"(pass|pasada|passada){_NUMBERED}|num(de)?pass?ada"],
    "machine": [
        f"(machine|combine|harvester|maquina|cosechadora|colhedora|serial){_NUMBERED}",
        f"(vehicle|equipment|device|monitor|equipo|equipamento){_NUMBERED}",
    ],
    "variety": [f"(variety|hybrid|cultivar|variedade?|hibrido|sorte){_NUMBERED}"],
    "distance": [f"(distance|distancia|dstnc|dist){_LENGTH}"],
    "flow": [
        "(crop|crp|grain|mass|wet)?(flow|flw|flujo|fluxo|caudal|vazao)(rate|mass|m|de|grano|graos|lbs|kgs)*",
        "mass",
    ],
    "interval": [
        "(logg?(ed|ing)?)?(interval|intervalo|duration|durtn|duracion|duracao|seconds|cycles)s?"
    ],
    "speed": ["(ground)?(speed|spd|velocidade?)(mph|kph|kmh)?"],
    "moisture": ["(grain)?(moisture|moistur|moist|mostr|humedad|umidade|feuchte)(pct)?"],
    "bookkeeping": [
        "(f|gps|obj)?id|(row|col|column|rep|block|plot|strip|zone|section|load|field|farm|header|"
        f"elevation|elev|altitude|alt|sats|satellites|status){_NUMBERED}"
    ],
}
_OF_A_TABLE = ("yield", "rate", "longitude", "latitude", "x", "y", "shape")
_FOR_FLOW = {"flow", "interval", "speed", "moisture"}
_FLOW_UNIT = re.compile(r"(kg|lbs?|t|tonnes?|bu) ?/ ?(s|sec|min|h|hr)", re.IGNORECASE)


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


@lru_cache(maxsize=16_384)
def rank(name: str, role: str) -> int | None:
    """How well a name suits a role, 0 being best, or None if it does not."""
    stem, unit = split_unit(name) if len(name) <= 80 else ("", "")
    # A shapefile cuts names to ten characters, as in AppliedRat.
    key = _key(re.sub("(?i)(rat|_ra?) ?$", "rate", stem) if len(stem.strip()) == 10 else stem)
    # In DRY_BU_AC or Prod (t/ha), only the unit shows that it is a yield.
    bare = re.fullmatch("(dry|wet|seco|prod)(mass|vol)?|estimatedvolume(dry|wet)", key) or (
        not key and unit[:2].lower() == "bu"
    )
    if role == "yield" and bare and _PER_AREA.fullmatch(unit):
        return len(_PATTERNS[role]) - 1 + ("wet" in key)
    if not key and "seeds" in unit.lower():  # As in SeedsPerAc.
        key = "seeds"
    if len(key) <= 30 and key != "prtn":  # That is protein, not "P rate N".
        for place, pattern in enumerate(_PATTERNS[role]):
            if re.fullmatch(pattern, key):
                return place
    return None


def is_planned(name: str) -> bool:
    return rank(name, "rate") == len(_PATTERNS["rate"]) - 1


def is_flow(name: str) -> bool:
    """Whether a column holds grain for each second, as opposed to grain for each hectare."""
    unit = split_unit(name)[1]
    named = rank(name, "flow") is not None and not _PER_AREA.fullmatch(unit)
    return named or bool(_FLOW_UNIT.fullmatch(unit))


def input_of(name: str) -> str:
    """The input that a column's name speaks of, if any.

    Examples
    --------
    >>> input_of("N rate"), input_of("Semillas"), input_of("AppliedRate")
    ('nitrogen', 'seed', '')
    """
    key = _key(split_unit(name)[0])
    named = [kind for kind, pattern in _INPUTS.items() if re.search(pattern, key)]
    letter = re.sub(f"{_RATE}|{_PLANNED}|kg|lbs?|de", "", key)
    return named[0] if named else _LETTERS.get(letter, "")


def roles_of(name: str) -> set[str]:
    return {role for role in _PATTERNS if rank(name, role) is not None}


def _is_called(name: str, wanted: str) -> bool:
    return name == wanted or (_key(wanted) or None) in (_key(name), _key(split_unit(name)[0]))


def roles_in(names: Iterable[str], request: Request) -> set[str]:
    """The roles that these names could fill. A name that the user gave fills the file's own."""
    names = list(names)
    roles = {role for role in _OF_A_TABLE if any(rank(name, role) is not None for name in names)}
    named = {wanted for wanted in request.named if any(_is_called(n, wanted) for n in names)}
    return roles | named | ({request.role} if named else set())


def _is_asked_for(name: str, request: Request) -> bool:
    return any(_is_called(name, wanted) for wanted in request.named + request.also)


def may_be_needed(name: str, request: Request) -> bool:
    return bool(roles_of(name) - {"bookkeeping"}) or _is_asked_for(name, request)


def needed(header: list[str], request: Request) -> list[int]:
    """The columns worth holding. Leaving out the rest keeps a wide export small in memory."""
    roles = set().union(*map(roles_of, header))
    if request.seeks_rate and "rate" not in roles and len(header) <= 12:
        return list(range(len(header)))  # The rates may be under an unusual name.
    asked = [name for name in header if _is_asked_for(name, request)]
    yields = asked + [name for name in header if "yield" in roles_of(name)]
    idle = set() if "yield" not in roles or any(map(is_flow, yields)) else _FOR_FLOW
    return [
        column
        for column, name in enumerate(header)
        if name in asked or roles_of(name) - idle - {"bookkeeping"}
    ]


def candidates(source: Source, role: str) -> list[int]:
    """The columns whose names suit a role, the best first."""
    ranks = {column: rank(source.header[column], role) for column in source.table}
    return [column for _, column in sorted((r, c) for c, r in ranks.items() if r is not None)]


def called(source: Source, wanted: str) -> list[int]:
    return [column for column in source.table if _is_called(source.header[column], wanted)]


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
