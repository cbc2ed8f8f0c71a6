"""What the label of a row says, however a paper sets it. Nothing here knows a problem."""

import re
import unicodedata
from typing import Any, NamedTuple

from jaxopf.opf.features import control_features, known_figures

UNITS = {"mw": "MW", "kw": "kW", "mvar": "MVAr", "kvar": "kVAr", "pu": "p.u.", "share": "share"}
UNITS |= {"%": "%", "°": "deg", "deg": "deg", "degree": "deg", "degrees": "deg", "rad": "rad"}
UNITS |= {"bus": "bus", "branch": "branch"}
# Each way to begin a control's name, and the way that it is meant.
_PREFIXES = {
    spelling: prefix.lower()
    for kind in control_features()
    for prefix, others in kind.prefixes.items()
    for spelling in (prefix.lower(), *others)
}
_CONTROL = re.compile(rf"({'|'.join(_PREFIXES.values())})\d[\d#-]*")
_RESULTS = {name: figure.spelling for name, figure in known_figures().items()}
_RESULTS["objective"] = r"objective(function|value)?"
_GENERATOR = re.compile(
    r"(?P<quantity>[pqv])(g|gen|(?P<thermal>tg?|thg?)|(?P<wind>w[sgft]?|wind)"
    r"|(?P<solar>s[sg]|s(?=\d)|pv|solar))(?P<number>\d+(#\d+)?)?"
)
# What a label may say of a device, and what that adds to the name of its control.
_PARTS = {"size": "", "rating": "", "setting": "", "pf": "angle", "powerfactor": "angle"}
_PARTS |= {"site": "site", "location": "site", "bus": "site", "branch": "site"}
_PART = f"(?P<part>{'|'.join(_PARTS)})"
_DEVICE = r"(?P<device>[^\W\d]+)(?P<number>\d+)"
_UNIT_BRACKETS = re.compile(r"[(\[]+(?![\d\s,-]+[)\]])([^()\[\]]+)[)\]]+\s*$")
_UNIT_AFTER = re.compile(r"[\s,/]+([^\s,/]+)$")


class Entry(NamedTuple):
    """A name as its source wrote it, its value in each period, and where it stands."""

    name: str
    values: list[Any]  # numbers, or branches such as "6-9"; none for other text
    place: str
    decimals: int  # to which the values are printed
    units: tuple[str, ...] = ()  # that a heading above it names


class GeneratorLabel(NamedTuple):
    """Such as PTG3, Qws1 or Vg5."""

    quantity: str  # "p", "q" or "v"
    plant: str  # "thermal", "wind", "solar", or empty if it does not say
    number: str  # of a bus or of a generator; empty for the only plant of its kind


def unit_of(text: str) -> str | None:
    return UNITS.get(re.sub(r"[\s.()\[\]]", "", text.lower()))


def units_in(heading: str) -> tuple[str, ...]:
    """Those that a heading names, as in "Value (p.u.)", "Size [kW/kVAr]" or "all in p.u."."""
    text = re.sub(r"per[ -]unit", "pu", unicodedata.normalize("NFKC", heading).lower())
    said = re.findall(r"[(\[]([^()\[\]]+)[)\]]|(?:\bin |[,/]) *(\S+)$", text)
    text = " ".join(map("".join, said))
    found = map(unit_of, re.split(r"[\s,/]+", text))
    return tuple(unit for unit in found if unit and unit not in ("bus", "branch"))


def parse_name(name: str) -> tuple[str, str]:
    """A name's key, such as `t6-9` for `$T_{6–9}$ (p.u.)`, and the unit that it states."""
    text = unicodedata.normalize("NFKC", name).lower()
    text = re.sub(r"\\[a-z]*|</?\w+>|[${}*]|\((slack|swing)( bus)?\)", "", text).strip()
    text = re.sub(r"[‐-―−]", "-", text)
    # In "T11 (6-9)" and "PG3 (bus 5)", the brackets say which one is meant.
    text = re.sub(r"\d+\s*\((?:bus\s*(\d+)|(\d+\s*-\s*\d+))\)", r"\1\2", text)
    # "SVC1 bus no." is the control that sites SVC1.
    text = re.sub(r"(\d+)[\s_]*(bus|branch|site|location)( no\.?| number)?$", r"\2\1", text)
    unit = ""
    if brackets := _UNIT_BRACKETS.search(text):
        text, unit = text[: brackets.start()], brackets[1]
    elif (after := _UNIT_AFTER.search(text)) and unit_of(after[1]):
        text, unit = text[: after.start()], after[1]
    text = re.sub(r"(?<=\d)\s*[-_,]+\s*(?=\d)", "-", text)
    text = re.sub(r"[\s_,:()\[\]]", "", text)
    text = re.sub(r"^[τφ](?=tc[sp])", "", text)  # a symbol before its device, as in τTCSC1
    text = _device_part(text, unit)
    key = re.sub(r"^([^\W\d]+)-?(?=\d)", lambda start: _PREFIXES.get(start[1], start[1]), text)
    return key, unit


def _device_part(text: str, unit: str) -> str:
    """Turns "dg1size" and "sizeofdg1" into "dg1", and "dg1" in the unit "bus" into "dgsite1"."""
    named = text + unit if unit in ("bus", "branch") and text[-1:].isdigit() else text
    found = re.fullmatch(_DEVICE + _PART, named) or re.fullmatch(f"{_PART}of{_DEVICE}", named)
    if not found or found["device"] not in _PREFIXES:
        return text
    prefix = _PREFIXES[found["device"]] + _PARTS[found["part"]]
    return prefix + found["number"] if prefix in _PREFIXES else text


def generator_label(key: str) -> GeneratorLabel | None:
    found = _GENERATOR.fullmatch(key)
    if not found or not (found["number"] or found["wind"] or found["solar"]):
        return None
    plant = next((kind for kind in ("thermal", "wind", "solar") if found[kind]), "")
    return GeneratorLabel(found["quantity"], plant, found["number"] or "")


def result_named(key: str) -> str | None:
    """The figure, or "objective", that a key such as `totalcost` stands for."""
    return next((name for name, form in _RESULTS.items() if re.fullmatch(form, key)), None)


def looks_like_control(name: str) -> bool:
    """Or like a generator's output, which stands among the controls in most tables."""
    key = parse_name(name)[0]
    return bool(_CONTROL.fullmatch(key) or generator_label(key))
