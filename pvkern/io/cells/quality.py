"""Columns of quality and status: which rows they mark as bad."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pyarrow as pa

from pvkern._arrays import Bools, Ints
from pvkern.errors import option
from pvkern.io.cells.numbers import read_names

STAT_INVALID = 0xC000
"""The bits of C37.118's STAT by which a PMU says that its values must not be used."""
STAT_UNSYNCED = 0x2000

_NAME = re.compile(
    r"(?P<of>.*?)(?:data|reading|value)?"
    r"(?:(?P<quality>quality|qual|qc|qualität)|(?P<status>status|stat|flags?)|"
    r"(?:is)?(?:(?P<good>valid|good)|(?P<bad>questionable|invalid|bad)))(?:code|flags?|word|bits)?"
)
_BAD = re.compile(
    r"bad|invalid|not[ _]?(good|valid|conn|renew)|fail|err|fault|questionable|suspect|uncertain|doubtful|"
    r"missing|no[ _]?data|offline|off[ _]scan|timeout|stale|lost|unavailable|^(n|null)$",
    re.IGNORECASE,
)
_GOOD = re.compile(
    r"good|ok|valid|normal|actual|measured|estim|subst|interpol|manual|final|verified|provisional|raw|"
    r"no[ _]?(err|fault)|^[aefsv]?\d*$|^-$|^n/?a$|^none$",
    re.IGNORECASE,
)
_TRUTHS = {"true": 1, "yes": 1, "y": 1, "false": 0, "no": 0}
_OPC_GOOD = 0xC0


def _parts_of(name: str) -> re.Match[str] | None:
    return _NAME.fullmatch(re.sub(r"[\W_]", "", name.casefold()))


@lru_cache(16384)
def quality_of(name: str) -> str | None:
    """If a name is that of a column of quality, the key of the column that it is about, or "" for any."""
    found = _parts_of(name)
    return found["of"] if found else None


def _codes(words: Sequence[str]) -> list[int | None]:
    """Words as numbers. They are hexadecimal if any of them can only be that, or is a STAT's top bits."""
    hexadecimal = any(
        re.fullmatch(r"0[\da-f]{3}|[2468ace][048c]00|[\da-f]{2} [\da-f]{2}", w, re.I) for w in words
    )

    def code(word: str) -> int | None:
        if re.fullmatch(r"0x[\da-f]{1,8}", word, re.I) or (
            hexadecimal and re.fullmatch(r"[\da-f]{2} ?[\da-f]{2}", word, re.I)
        ):
            return int(word.replace(" ", ""), 16)
        word = re.sub(r"(?<=\d)[,.'\s](?=\d{3}$)", "", word)  # a mark between thousands
        return int(float(word)) if re.fullmatch(r"-?\d{1,10}(\.0*)?", word) else _TRUTHS.get(word.lower())

    return list(map(code, words))


def _is_bad(word: str) -> bool:
    return bool(_BAD.search(word)) and not re.match(r"no[ _]?(err|fault)", word, re.IGNORECASE)


def status_words(cells: pa.Array, name: str) -> Ints:
    """A PMU's column of status as C37.118's STAT, whether it holds numbers, hexadecimal or words."""
    words, rows = read_names(cells)
    codes, found = _codes(words), _parts_of(name)
    if found and not found["status"] and max(code or 0 for code in codes) < STAT_UNSYNCED:
        return bad_rows(words, rows.astype(np.int64), name, chosen=False)[0] * np.int64(STAT_INVALID)
    stats = [
        STAT_INVALID * _is_bad(w) if c is None else c & 0xFFFF for w, c in zip(words, codes, strict=True)
    ]
    return np.array(stats, np.int64)[rows]


def bad_rows(words: Sequence[str], rows: Ints, name: str, *, chosen: bool) -> tuple[Bools, str]:
    """Which rows of a meter's table are marked as bad, and a doubt about the others, or "".

    A column of status may tell of an inverter's mode as well as of faults, so its codes count only where
    they are rare, or the user has `chosen` it.
    """
    counts = np.bincount(rows, minlength=len(words))
    codes = _codes(words)
    found = _parts_of(name)
    status = bool(found and found["status"]) and not chosen
    zeros = sum(count for count, code in zip(counts, codes, strict=True) if code == 0)
    unflagged = zeros + sum(count for count, word in zip(counts, words, strict=True) if not word)
    bad, unknown = [], []
    for word, code, count in zip(words, codes, counts, strict=True):
        if code is None:
            bad.append(_is_bad(word))
            unknown += [word] * bool(count and not (bad[-1] or status or _GOOD.search(word)))
        elif found and (found["good"] or found["bad"]):
            bad.append(bool(code) == bool(found["bad"]))
        elif _OPC_GOOD in codes:
            bad.append(code & _OPC_GOOD != _OPC_GOOD)
        elif chosen or unflagged >= (0.8 if status else 0.5) * len(rows):
            bad.append(code != 0)
        else:
            bad.append(False)
            unknown += [word] * bool(0 < count < len(rows))
    doubt = (
        f"column {name!r} has the codes {', '.join(map(repr, unknown[:5]))}, which are not known, so their "
        f"rows were used; with {option('columns')}, quality={name} drops the rows of every number but 0, and "
        "quality= ignores the column"
    )
    return np.array(bad)[rows], doubt * bool(unknown)
