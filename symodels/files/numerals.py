"""Numbers as people type them."""

from __future__ import annotations

import math
import re
import unicodedata

from symodels.symbolic.grammar import DASHES


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group} '’_])(?:\d{{2,3}}(?P=g))*\d{{3}}"  # noqa: RUF001
    digits = rf"(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)"
    return re.compile(rf"[+-]?{digits}(?:[eE][+-]?\d+)?", re.ASCII)


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_PLAIN = re.compile(r"-?(?:\d+|0\.\d+|\d+\.(?:\d\d?|\d{4,}))", re.ASCII)
_CURRENCY = re.compile(r"\s*(?:[$€£¥₹]|\b(?:EUR|USD|GBP|CHF)\b)\s*")
_SIGNS = str.maketrans({**dict.fromkeys(DASHES, "-"), **dict.fromkeys("\u200b\u200e\ufeff", "")})
_GROUPS = str.maketrans("", "", " '\u2019_")


def readings(text: str) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if _PLAIN.fullmatch(text):
        return float(text), math.nan if "." in text else float(text)
    if len(text) > 400 or any(unicodedata.category(c) == "No" for c in text if c > "~"):
        return math.nan, math.nan  # normalising would turn 10² into 102
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    text = _CURRENCY.sub("", text).strip().removeprefix("'")
    scale = 1
    if text.endswith("%"):
        text, scale = text[:-1].rstrip(), 100
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    bare = text.translate(_GROUPS)
    point = float(bare.replace(",", "")) if _POINT.fullmatch(text) else math.nan
    comma = float(bare.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(text) else math.nan
    return point / scale, comma / scale
