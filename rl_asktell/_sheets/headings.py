"""What a column's heading says: a name, a unit, or that it holds the errors of another column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence

from rl_asktell._sheets.text import folded, quoted
from rl_asktell._sheets.units import KNOWN_UNIT, stated_unit

LONGEST_HEADING = 200
#: After a name, it heads the column of its standard errors.
ERROR = "_error"
#: Before a name, it heads a column of predictions, which are no results.
EXPECTED = "expected."

_BRACKET = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])")
_LAST_BRACKET = re.compile(_BRACKET.pattern + "$")
_JOINTS = re.compile(r"[\s_\-()\[\]]+")

# These match the words of a heading, with single spaces between them and @ for a column's name.
_PLAINLY = (
    r"(\u00b1 )?(1 ?)?((standard|std?) ?(dev(iation)?|err(or)?|unc(ertainty)?)s?( of( the)? mean)?"
    r"|s ?[de]( ?m)?|stdv?|esd|unc(ert(ainty|ainties)?)?|err(or)? ?bars?)|\u00b1|1 ?(sigma|\u03c3)"
)
# Without a name, the further words may head an output of their own.
_ERRORS = rf"{_PLAINLY}|(\u00b1 )?(abs(olute)? ?)?(err(or)?s?|sig(ma)?|\u03c3)"
_INTERVAL = r"\d+ ?(ci|confidence( interval)?)|ci ?\d+"
_OTHER_FORMS = (
    rf"({_INTERVAL}|ci|({_ERRORS})(?=.))( ?(lo|hi|up|plus|minus|rel|pct|percent)\w*)?|var(iance)?|rsd|cv|iqr"
    rf"|(rel(ative)?|pct|percent|[23]) ?({_ERRORS})"
)
_OF_A_NAME = r"@ ?({0})|({0})( |(?<=\u03c3))((of|in|on) )?@"
_WITH_A_UNIT = rf"({_ERRORS}) (?i:{KNOWN_UNIT})( .*)?"  # which is not told from a name for sure
# Each has the headings that may be those of a column by their name, and those that may be so by their place.
_DOUBTFUL_IN_RESULTS = (
    _OF_A_NAME.format(rf"{_OTHER_FORMS}|{_WITH_A_UNIT}"),
    rf"{_ERRORS}|{_INTERVAL}|{_WITH_A_UNIT}",
)
_DOUBTFUL_IN_DATA = (
    _OF_A_NAME.format(rf"{_OTHER_FORMS}|{_WITH_A_UNIT}|weights?|noise|precision|\b[es]\b")
    + r"|(d|delta|\u03b4|u) ?@",
    rf"{_OTHER_FORMS}|{_WITH_A_UNIT}|weights?",
)


def _bare(heading: str) -> str:
    """The unit of `t / s` and `t, s` goes into brackets."""
    text = unicodedata.normalize("NFKC", heading[:LONGEST_HEADING]).lstrip("#").strip().strip("'")
    name, *unit = re.split(r" / |, ", text, maxsplit=1)
    return f"{name} ({unit[0]})" if unit and stated_unit(unit[0]) else text


def without_unit(heading: str) -> str:
    return _LAST_BRACKET.sub("", _bare(heading))


def bracket(heading: str) -> str:
    """What `heading` says after its name, which is often a unit."""
    found = _LAST_BRACKET.search(_bare(heading))
    return found[1][1:-1] if found else ""


def unit_of(heading: str) -> str:
    """SPICE's v(in) is not in inches."""
    is_probe = re.match(r"[vi](db|[pmri])?\((?!.?[VA]\)|.?m/s)", heading)
    return "" if is_probe else stated_unit(bracket(heading))


def key_of(heading: str) -> str:
    """`Max stress`, `max_stress` and `MaxStress` have one key, and so have `v(out)` and `v_out`."""
    return _JOINTS.sub("", folded(_bare(heading)))


def as_name(heading: str) -> str:
    return re.sub(r"[^\w.\-]+", "_", _bare(heading)).strip("_")


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|\u00b1", re.sub(r"\+/?-", "\u00b1", folded(text))))


def is_of_errors(heading: str) -> bool:
    """As is `y (sd)`, which is therefore not the column `y`."""
    return bool(re.fullmatch(_ERRORS, _words(bracket(heading).split(",")[0])))


def may_be_errors(name: str) -> bool:
    """Whether a column of this name could be taken for the errors of another."""
    return bool(re.search(rf"\b({_ERRORS}|{_OTHER_FORMS})\b|err$", _words(name)))


def _says(heading: str, pattern: str, name: str = "") -> bool:
    """Whether `pattern` matches `heading` with its units or without, and with `name` at either end."""
    heading = re.sub(r"\.\d+$", "", _bare(heading))  # by which pandas tells two equal headings apart
    plain = _BRACKET.sub(lambda each: each[0].split(",")[0] * is_of_errors(each[0]), heading)
    texts = set(map(_words, (heading, without_unit(heading), plain)))
    if own := " ?".join(_words(name).split()):
        texts = {re.sub(end, "@", text) for text in texts for end in (f"^{own}", f"{own}$")}
    return any(re.fullmatch(pattern, text) for text in texts)


def error_headings(
    headings: Sequence[str], names: Collection[str], free: Collection[str], is_data: bool
) -> dict[str, str]:
    """For each of `names`, the one of the `free` headings that has its standard errors, if any has.

    A heading that names no column belongs to the one on its left. What may be errors in another form, or
    those of another column, is refused: to pass it over would weight the results wrongly.
    """
    named, beside = _DOUBTFUL_IN_DATA if is_data else _DOUBTFUL_IN_RESULTS
    found: dict[str, str] = {}
    doubts: dict[str, str] = {}
    words = {name: _words(name).replace(" ", "") for name in names}
    for before, heading in (pair for pair in zip(["", *headings], headings, strict=False) if pair[1] in free):
        left, text = [before] * (before in names), _words(heading).replace(" ", "")
        meant = [name for name in names if words[name] in text]
        owners = [name for name in meant if _says(heading, _OF_A_NAME.format(_ERRORS), name)]
        owners = [name for name in owners if name in heading] or owners  # `T_sd` is not of `t`
        if not owners and _says(heading, _ERRORS if is_data else _PLAINLY):
            owners = left
            doubts |= dict.fromkeys(() if left else names, heading)
        elif not owners:
            doubts |= dict.fromkeys([name for name in meant if _says(heading, named, name)], heading)
            doubts |= dict.fromkeys(left * _says(heading, beside), heading)
        for name in owners:
            if found.setdefault(name, heading) != heading:
                raise ValueError(f"both {found[name]} and {heading} could be the errors of {name}; keep one")
    for name in (each for each in doubts if each not in found):
        raise ValueError(
            f"the column {quoted(doubts[name])} may say how uncertain {name} is; give standard errors "
            f"under {name}{ERROR}, or rename the column if it is something else"
        )
    return found
