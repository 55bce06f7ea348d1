"""Python's values as XQuery's atomic values, and back."""

import base64
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any, TypeAlias

Atomic: TypeAlias = str | bool | int | float | Decimal | date | datetime | time | timedelta | bytes
Variables: TypeAlias = Mapping[str, Atomic | Iterable[Atomic] | None]


class Node(str):
    """A node, as its XML. `kind` is "element", "attribute", "text", "document-node" and so on."""

    kind: str


def typed_text(value: object) -> tuple[str, str]:
    """The name of a value's type, and its lexical form."""
    match value:
        case str():
            return "xs:string", str(value)
        case bool():
            return "xs:boolean", str(value).lower()
        case numbers.Integral():
            return "xs:integer", str(int(value))
        case Decimal():
            return "xs:decimal", format(value, "f")
        case numbers.Real():
            text = repr(float(value))
            return "xs:double", {"inf": "INF", "-inf": "-INF", "nan": "NaN"}.get(text, text)
        case datetime():
            return "xs:dateTime", value.isoformat()
        case date():
            return "xs:date", value.isoformat()
        case time():
            return "xs:time", value.isoformat()
        case timedelta():
            seconds, microseconds = divmod(abs(value) // timedelta(microseconds=1), 1_000_000)
            sign = "-" if value < timedelta() else ""
            return "xs:dayTimeDuration", f"{sign}PT{seconds}.{microseconds:06}S"
        case bytes():
            return "xs:base64Binary", base64.b64encode(value).decode()
    raise TypeError(f"a variable cannot hold a value of the type {type(value).__name__}")


def bindings(variables: Variables | None) -> dict[str, list[tuple[str, str]]]:
    """None is the empty sequence, and any iterable but a string, bytes or a mapping a sequence."""

    def sequence(value: object) -> Iterable[object]:
        if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
            return value
        return () if value is None else (value,)

    return {
        name.removeprefix("$"): [typed_text(member) for member in sequence(value)]
        for name, value in (variables or {}).items()
    }


def _duration(text: str) -> timedelta:
    parts = {unit: Decimal(number) for number, unit in re.findall(r"([\d.]+)([DHMS])", text)}
    units = {"D": 86_400, "H": 3600, "M": 60, "S": 1}
    seconds = sum(number * units[unit] for unit, number in parts.items())
    return timedelta(microseconds=int(seconds * (-1_000_000 if text[0] == "-" else 1_000_000)))


_INTEGERS = [
    "integer",
    *("long", "int", "short", "byte"),
    *("unsignedLong", "unsignedInt", "unsignedShort", "unsignedByte"),
    *("positiveInteger", "negativeInteger", "nonPositiveInteger", "nonNegativeInteger"),
]
_READERS: dict[str, Callable[[str], Any]] = {
    **{f"xs:{name}": int for name in _INTEGERS},
    "xs:boolean": lambda text: text == "true",
    "xs:decimal": Decimal,
    "xs:double": float,
    "xs:float": float,
    "xs:date": lambda text: date.fromisoformat(text[:10]),
    "xs:dateTime": datetime.fromisoformat,
    "xs:dateTimeStamp": datetime.fromisoformat,
    "xs:time": time.fromisoformat,
    "xs:dayTimeDuration": _duration,
    "xs:base64Binary": base64.b64decode,
    "xs:hexBinary": bytes.fromhex,
}


def native(kind: str, text: str) -> Any:
    """A value that Python has no type for, such as a date after the year 9999, stays text."""
    if reader := _READERS.get(kind):
        try:
            return reader(text)
        except (ValueError, OverflowError):
            return text
    if kind.endswith("()"):
        node = Node(text)
        node.kind = kind.removesuffix("()")
        return node
    return text
