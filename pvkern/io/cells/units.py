"""Units: where a name states one, what it measures, and how large it is."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

Quantity: TypeAlias = Literal[
    "power",
    "energy",
    "reactive power",
    "reactive energy",
    "apparent power",
    "voltage",
    "current",
    "degrees",
    "radians",
    "irradiance",
    "temperature",
    "ratio",
    "other",
    "unknown",
    "unstated",
]


class Unit(NamedTuple):
    quantity: Quantity
    scale: float = 1.0
    """To kW, kWh, kvar, kvarh, volts, amps or °C."""
    zero: float = 0.0
    """What a thermometer reads at 0 °C."""


ENERGY = ("energy", "reactive energy")
ACTIVE = ("power", "energy")
REACTIVE = ("reactive power", "reactive energy")

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6, "g": 1e9, "giga": 1e9, "milli": 1e-3}
_PREFIX = "(kilo|mega|giga|milli|k|m|g|)"
_HOURS = r"[-·. ]?(?:hours?|hrs?|h)"
_SCALED: dict[Quantity, tuple[str, float]] = {
    "power": ("w|watts?", 1e-3),
    "energy": (f"(?:w|watt){_HOURS}", 1e-3),
    "reactive power": ("vars?", 1e-3),
    "reactive energy": (f"var{_HOURS}", 1e-3),
    "apparent power": ("vah?", 1e-3),
    "voltage": ("v|volts?", 1.0),
    "current": ("a|amps?|amperes?", 1.0),
}
_DEGREE = r"(?:[°º]|deg(?:rees?)?\.?)"
_AREA = r"(?:[/_ ]|[_ ]per[_ ])?(?:c?m(?:\^|\*\*)?-?[2²]|sq\.? ?m)"
_IRRADIANCE = rf"(?:k?wh?|watts?|[km]?j){_AREA}"
_FIXED = {
    _IRRADIANCE: Unit("irradiance"),
    rf"{_DEGREE}?[ _]?(c|celsius|centigrade)": Unit("temperature"),
    rf"{_DEGREE}?[ _]?(f|fahrenheit)": Unit("temperature", 5 / 9, 32.0),
    rf"{_DEGREE}?[ _]?(k|kelvin)": Unit("temperature", 1.0, 273.15),
    _DEGREE: Unit("degrees"),
    r"rad(ians?)?": Unit("radians"),
    r"%|percent|pct|p\.?u\.?|per[- _]unit|k?wh?/kwp?": Unit("ratio"),
    r"hz|hp|[kmg]?j|(mm|k)?btu(/hr?)?|therms?|[cm]cf|m[3³]|m/s|km/h|mph|hpa|mbar|mm|[$€£].*": Unit("other"),
}
_QUALIFIER = (
    r"ac|dc|el?|rms|avg|ave|average|mean|min|max|peak|inst|net|sum|tot|total|[13]-?ph?|l-?[lng]|[lp]2[np]|"
    r"del|rec|imp|exp|in|out|pri|sec"
)
_LONG = (
    rf"{_IRRADIANCE}|(?:kilo|mega|giga)?watt(?:{_HOURS}|s)?|[kmg]?var(?:h|s)?|[kmg]?wh|[kmg]w|[km]vah?|"
    r"k?[va]rms|kv|ka|volts|amps|amperes|deg(?:rees?)?[ _]?[cfk]|[°º] ?[cfk]|celsius|fahrenheit|kelvin|"
    r"deg(?:rees?)?|[°º]|rad(?:ians?)?|pu|per[- _]unit|percent|pct|%"
)
_EDGE, _END = r"(?<![^\W_])", r"(?![^\W_])"
_PER = r"(?:(?:/| per )(?:hh|h|hr|hour|day|d|kwp?|interval|\d+ ?min)" + _END + ")?"
_IN_NAME = re.compile(
    # A word of its own; set apart by its case, as in ActivePowerMW; at the end of a word; or a last W.
    rf"(?i:{_EDGE}(?:in )?(?P<word>(?:{_LONG}){_PER})(?P<tail>{_QUALIFIER})?{_END})"
    r"|(?:(?<=[a-z\d])|" + _EDGE + r")(?P<cased>(?:[kKM]W|[kKM]V(?:ar|AR|Ar)|[kM]var|[kKM]VA|W(?=h))[hH]?)"
    r"(?![a-z])(?![A-Z]{2})"
    r"|(?<=[A-Z]{2})(?P<upper>[KM](?:W|VAR)H?)(?![A-Za-z])|(?<=[a-z]{2})(?P<lower>[km](?:w|var)h?)(?![A-Za-z])"
    rf"|(?:(?<=[a-z\d])|{_EDGE})(?P<bare>W)(?=$|[-_ .](?i:{_QUALIFIER}|ph\w*){_END})"
    rf"|{_EDGE}(?P<last>w|(?<=[-_ ./])(?i:va))$"
)
_LABEL = (
    r"actual|gross|raw|real|active|true|value|new|old|north|south|east|west|main|(ex|im)port|forecast|"
    r"\w{3,}ed|\w*ly|\d+ ?(s|sec|min|h)"
)
_FACTOR = re.compile(rf"(?:{_EDGE}x|[×*]) ?(?:10+|0\.0*1)(?![\w.])", re.IGNORECASE)
_SIZED = re.compile(r"\d[\d.,]* ?[km]?(w|v|va|wp|wh|wac|wdc)", re.IGNORECASE)
"""In brackets, 5 MW may be the size of a plant or a multiple of the unit."""
_RATING = re.compile(rf"{_EDGE}\d[\d.]*$")


@lru_cache(1024)
def unit_of(text: str) -> Unit:
    """What the text of a unit means. Words such as "avg", "rms" and "L-N" may stand beside it."""
    if not text.strip():
        return Unit("unstated")
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).rstrip(".")
    words = [word for word in re.split(r"[\s,_]+", text) if not re.fullmatch(_QUALIFIER, word, re.I)]
    bare = " ".join(words).strip()
    for spelling in (bare, re.sub(rf"[-.]?({_QUALIFIER}|ln|ll|p)$", "", bare, flags=re.I)):
        if unit := _plain(spelling):
            return unit
    energy, _, period = bare.lower().replace(" per ", "/").partition("/")
    if (unit := _plain(energy)) and unit.quantity in ENERGY:
        if period in ("h", "hr", "hour"):
            return Unit("power" if unit.quantity == "energy" else "reactive power", unit.scale)
        if re.fullmatch(r"hh|half[- ]hour|interval|\d+ ?min", period):
            return unit
    return Unit("unknown")


def _plain(text: str) -> Unit | None:
    for pattern, unit in _FIXED.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return unit
    for quantity, (base, scale) in _SCALED.items():
        if found := re.fullmatch(f"{_PREFIX}(?:{base})", text, re.IGNORECASE):
            prefix = found[1].lower()
            if prefix == "m" and (quantity == "current" or (quantity == "voltage" and text[0] == "m")):
                prefix = "milli"
            elif text in ("mW", "mWh"):
                return None  # as often a slip for MW as a milliwatt
            return Unit(quantity, _PREFIXES[prefix] * scale)
    return None


def is_unit(text: str) -> bool:
    return unit_of(text).quantity not in ("unstated", "unknown")


def split_unit(name: str) -> tuple[str, str]:
    """A name without its unit, and the unit as it is written, or "". One in brackets comes first."""
    name = re.sub(rf"{_EDGE}([kKM]) (?=(W|Wh|(?i:varh?)){_END})", r"\1", name)
    if factor := _FACTOR.search(name):
        stem, unit = split_unit(name[: factor.start()] + name[factor.end() :])
        return stem, f"{unit} {factor[0]}".strip()  # which is not known, and so is refused
    brackets = list(re.finditer(r"\s*[\[({]([^\[\](){}]*)[\])}]", name))
    for found in reversed(brackets):
        inside = found[1].strip()
        if _SIZED.fullmatch(inside) or (inside in ("A", "B", "C") and _among_words(name)[1]):  # or a phase
            continue
        if unit := inside if is_unit(inside) else _among_words(inside, whole="/" in inside)[1]:
            return _among_words(name[: found.start()] + name[found.end() :])[0].strip(), unit
    last = brackets[-1] if brackets and brackets[-1].end() == len(name) else None
    stem, unit = _among_words(name[: last.start()] if last else name)
    if last and not unit and _looks_like_a_unit(last[1].strip(), square=name.endswith("]")):
        unit = last[1].strip()
    return stem, unit


def _among_words(text: str, *, whole: bool = False) -> tuple[str, str]:
    """Of several units the last counts, but a voltage or the like may only say which feeder is meant."""
    found = [match for match in _IN_NAME.finditer(text) if not _RATING.search(text[: match.start()])]
    if not found:
        return text, ""

    def unit(match: re.Match[str]) -> str:
        return next(filter(None, match.groups()))

    best = max(reversed(found), key=lambda match: unit_of(unit(match)).quantity in (*ACTIVE, *REACTIVE))
    if whole and text[best.end() :].startswith("/"):
        return text, text  # a rate that is not known, which must not pass for its numerator
    rest = f"{text[: best.start()].rstrip('-_ ./')} {best['tail'] or ''}{text[best.end() :]}"
    return rest.strip(), unit(best)


def _looks_like_a_unit(text: str, *, square: bool) -> bool:
    """Brackets also hold labels, such as (North), (Feeder 4), (F12) and the i of G(i)."""
    if re.fullmatch(rf"{_QUALIFIER}|{_LABEL}|[-\d\W]*|.|[A-Z]+-?\d+", text, re.IGNORECASE):
        return False
    if _SIZED.fullmatch(text):
        return text[-1] not in "vV"
    return not re.match(r"[A-Z][a-z]{2,}( |$)", text) and (square or " " not in text)
