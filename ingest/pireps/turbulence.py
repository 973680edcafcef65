"""Decode the /TB (turbulence) group of a pilot report into intensities and heights."""

import math
import re
from typing import NamedTuple

_INTENSITIES = {
    0: r"NEG(?:ATIVE)?|NIL|NONE|SMTH|SMO+THE?|NO (?:TB|TURB[A-Z]*|CHOP|CAT|BUMPS)",
    2: r"LGT|LT|L+IGHT|LGHT?|LITE?|LTE|LIG",
    4: r"MODT?|MDT?|MDRT|MODE?RATE?",
    6: r"SEV|SVR|SEVERE?",
    8: r"EXTRM|EXTM|EXTREME|XTRM",
}
_INTENSITY = "|".join(_INTENSITIES.values())
_FREQUENCY = r"OCNL|CONS|CONT|INTMT"
_ICING = r"RIME|MIX|MXD|MIXED|IC|ICE|ICING|CLR"
_NOT_TURBULENCE = rf"{_ICING}|MTW|MWAVE|(?:MTN |MT |MOUNTAIN )?(?:WAVES?|WV)|LLWA?S|WS|WIND ?SHEAR|(?:UP|DOWN) ?DRAFTS?"
_HEIGHT = r"(?:\d+(?: FT)?|SFC)"

# These are applied in order. They leave only words and heights, with single spaces between them.
_REPLACEMENTS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?:\+ ?(?:/|OR)? ?-|- ?/ ?\+|\+|PLUS (?:OR )?MINUS) ?\d+ ?(?:FT|FEET|FPM|KTS?)?", " "),
        (r"\b(?:RWY|RY|RUNWAY) ?\d+[LCR]?\b|\b(?!FL)[A-EG-Z]\d+\b", " "),
        (r"[\d/.-]*\d ?(?:KTS?|KNOTS?|FPM|NM|SM|DME|MILES?|MIN[A-Z]*|SEC[A-Z]*|DEG[A-Z]*|[NSEWZ]|[NS][EW])\b", " "),
        (r"\b(\d\d?)[ ,](\d00)\b(?<![1-4]00)", r"\1\2"),  # the archive turns 7,500 into 7 500
        (r"(?<=[A-Z])(?=\d)|(?<=\d)(?=[A-Z])", " "),
        (
            rf"\b({_FREQUENCY})(?=LGT|MOD|SEV)|\b(LGT|MOD|SEV|CHOP)(?=CHOP|TURB|BLO|ABV|LGT|MOD|SEV|{_FREQUENCY})",
            r"\1\2 ",
        ),
        (r"\bFEET\b|'", " FT "),
        (r"\b(?:FL|F|MSL)\b|[^A-Z\d/ -]", " "),
        (r"([/-])", r" \1 "),
        (r" +", " "),
        (r"\b(?:BELOW|BLW|BL|AOB|UNDER|UP TO)\b", "BLO"),
        (r"\b(?:ABOVE|AOA)\b", "ABV"),
        (r"(?:- )?\b(BLO|ABV)\b(?: -(?= \d))?", r"\1"),
        (r"\b(?:SURFACE|SURF|GND)\b", "SFC"),
        (rf"\b({_INTENSITY}) (?:TO|/|OR) (?=(?:{_INTENSITY})\b)", r"\1 - "),
        (r"\b(SMOOTH|SMTH|NEG) (?:WITH )?(?:OC[A-Z]+|INTMT) (?=CHOP|BUMP|TURB)", r"\1 - LGT "),
        (rf"\b({_HEIGHT}) (?:TO|THRU|THROUGH|AND|/) (?={_HEIGHT}\b)", r"\1 - "),
        (rf"\b(?:(?:{_INTENSITY}) (?:- )?)+(?:{_NOT_TURBULENCE})\b", "OTHER"),
    )
]
_PHRASE = re.compile(
    rf"\b(?P<first>{_INTENSITY})\b(?: (?:- )?(?P<second>{_INTENSITY})\b)?"
    rf"|\b(?P<before>BLO|ABV) (?P<bound>{_HEIGHT})\b"
    rf"|\b(?P<one>{_HEIGHT})\b(?: - (?P<other>{_HEIGHT})\b| (?:AND |OR )?(?P<after>BLO|ABV)\b(?! \d))?"
    r"|\b(?:BLO|ABV)\b"
)
# "NOT SMOOTH" and "NO WORSE THAN MOD" name an intensity that the pilot did not find.
_NEGATION = re.compile(rf"\b(?:NOT|NO|NEVER|NOTHING|THAN|FCST|FORECAST)(?: [A-Z]+)? (?:{_INTENSITY})\b")
_HIGHEST_FT = 60_000


class ReportedLayer(NamedTuple):
    """A layer of a pilot report, with its intensity and its base and top.

    Intensity is 0 (smooth), 2 (light), 4 (moderate), 6 (severe) or 8 (extreme); odd values lie between these.
    `span_ft` is None if the layer is at the report's own level. An end is infinite if open, and NaN if unreadable.
    """

    intensity: int
    span_ft: tuple[float, float] | None = None


_UNREADABLE = (math.nan, math.nan)


def layers(text: str) -> list[ReportedLayer]:
    """Return the layers of a /TB group, or an empty list if it gives no clear intensity of turbulence."""
    text = text.upper()
    for pattern, replacement in _REPLACEMENTS:
        text = pattern.sub(replacement, text)
    if _NEGATION.search(text):
        return []
    return [layer for part in text.split("/") for layer in _pair_with_heights(part)]


def _pair_with_heights(part: str) -> list[ReportedLayer]:
    """Pair each intensity with the height that follows it, or that precedes it if the text starts with a height."""
    phrases = list(_PHRASE.finditer(part))
    unclear = "AGL" in part
    if phrases and not phrases[0]["first"]:
        intensities = sum(bool(phrase["first"]) for phrase in phrases)
        unclear = unclear or (intensities > 1 and not phrases[-1]["first"])  # heights at both ends
        phrases.reverse()
    found: list[ReportedLayer] = []
    waiting: list[int] = []
    for phrase in phrases:
        if not phrase["first"]:
            if waiting:
                found.append(ReportedLayer(max(waiting), _UNREADABLE if unclear else _span(phrase)))
            waiting = []
        elif (intensity := _intensity(phrase)) is None:
            return []
        elif waiting and intensity == 0:  # in "MOD CHOP NEG 350", only the smooth air is at FL350
            found.append(ReportedLayer(max(waiting)))
            waiting = [intensity]
        else:
            waiting.append(intensity)
    return [*found, ReportedLayer(max(waiting))] if waiting else found


def _intensity(phrase: re.Match[str]) -> int | None:
    """Return the intensity of a phrase. A range such as LGT-MOD is one step above its lower end.

    "NEG MOD" gives None, because it may be a range or may mean "not moderate".
    """
    words = [word for word in (phrase["first"], phrase["second"]) if word]
    ranks = [rank for word in words for rank, pattern in _INTENSITIES.items() if re.fullmatch(pattern, word)]
    low, high = min(ranks), max(ranks)
    return None if low == 0 and high > 2 else low + (high > low)


def _span(phrase: re.Match[str]) -> tuple[float, float]:
    """Return the base and top [ft] that a phrase gives."""
    heights = [_feet(phrase[name]) for name in ("bound", "one", "other") if phrase[name]]
    if not heights or not all(height <= _HIGHEST_FT for height in heights):
        return _UNREADABLE
    side = phrase["before"] or phrase["after"]
    return (-math.inf if side == "BLO" else min(heights), math.inf if side == "ABV" else max(heights))


def _feet(height: str) -> float:
    """Convert a height such as 350 (a flight level) or 7500 to feet. Return NaN if it is ambiguous."""
    if height == "SFC":
        return 0
    digits, _, unit = height.partition(" ")
    if len(digits) > 5:
        return math.nan
    if len(digits) == 3 and (not unit or digits[0] == "0"):
        return 100 * int(digits)
    # Two digits may be hundreds or thousands of feet, and 0803 is a time.
    return int(digits) if digits.endswith("00") and digits[0] != "0" else math.nan
