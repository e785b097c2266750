"""Numbers as spreadsheets, Fortran programs and other countries write them."""

import re
import unicodedata
from collections.abc import Iterable

_BLANK = frozenset({"", "na", "n/a", "<na>", "nan", "null", "\\n", "#n/a"})
_MISSING = _BLANK | {"-", "--", ".", "?", "n.a.", "-nan", "-nan(ind)", "none", "missing", "fail"}
_MISSING |= {"failed", "#num!", "#value!", "#div/0!", "#ref!", "#name?", "#null!"}
_EXCEPTION = re.compile(r"<[\w.$]*(exception|error)>")  # as NetLogo marks a run that failed
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
_LONGEST = 400  # characters of a number: the largest float has 309 digits
_WORDS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_DASHES = str.maketrans("\u2212\u2010\u2013\u2014\u2019", "----'", "\u200b\u200e\u200f")
_CURRENCY = re.compile(r"\s*[$€£¥]\s*")
_DECORATED = re.compile(r"\((?P<owed>[\d.,' ]+)\)|(?P<trailing>[\d.,' ]+)-|(?P<percent>.+?) ?%")


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{grouping} '_])(?:\d{{2,3}}(?P=by))*\d{{3}}"
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>{grouped}|\d*)(?:[{mark}](?P<fraction>\d*))?"
        # Fortran writes D for E, and drops the letter before an exponent of three digits.
        r"(?:[ed](?P<power>[-+]?\d+)|(?(fraction)(?P<bare>[-+]\d{3})|(?!)))?"
    )


_NUMERAL = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(cell: str, mark: str) -> float | None:
    """The value of `cell` if its decimal `mark` is as given: NaN if missing, None if it is text."""
    text = _plain(cell)
    if text in _MISSING or not text.strip("*") or _EXCEPTION.fullmatch(text):
        return float("nan")
    if len(text) > _LONGEST:
        return None
    if text in _WORDS:
        return _WORDS[text]
    if text.lstrip("+-") in ("inf", "infinity"):
        return float("-inf" if text[0] == "-" else "inf")
    text, sign, shift = _CURRENCY.sub("", text), 1, 0
    if decorated := _DECORATED.fullmatch(text):
        text = decorated[decorated.lastgroup or 0]
        sign, shift = (1, -2) if decorated["percent"] else (-1, 0)
    if not (parts := _NUMERAL[mark].fullmatch(text)):
        return None
    whole = parts["whole"].replace(parts["by"] or " ", "")
    power = int((parts["power"] or parts["bare"] or "0")[:20]) + shift
    return sign * float(f"{parts['sign']}{whole}.{parts['fraction'] or ''}e{power}")


def is_number(cell: str) -> bool:
    """Whether `cell` holds digits that make a number, with either decimal mark."""
    if _PLAIN.fullmatch(cell):
        return True
    if cell[:1].isalpha() or cell.endswith(",") or not any(map(str.isdigit, cell)):
        return False
    return is_value(cell)


def is_value(cell: str) -> bool:
    """Whether `cell` is a number, or a word for one such as ``inf`` or ``yes``."""
    values = (parse(cell, mark) for mark in ".,")
    return any(value is not None and value == value for value in values)


def reads_as_nan(cell: str) -> bool:
    value = parse(cell, ".")
    return value is not None and value != value


def is_blank(cell: str) -> bool:
    """Whether `cell` is missing even among labels, where ``none`` or ``failed`` is one."""
    return _plain(cell) in _BLANK


def marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that `cells` prove: ``1,5`` proves a comma, and ``1,500`` nothing."""
    shown = set()
    for cell in cells:
        if "," in cell or ("." in cell and "." not in shown):
            possible = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(possible) == 1:
                shown.update(possible)
    return shown


def _plain(cell: str) -> str:
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return cell  # normalising would turn ten squared into 102
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    text = cell.strip().lower()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")
