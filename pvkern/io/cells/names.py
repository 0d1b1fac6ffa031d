"""What the names of columns and files say: the channel, the unit, the device, the time."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from pvkern.errors import ReadError, option
from pvkern.io.options import STATUS, ReadOptions
from pvkern.io.source import Source, listing

_PLAIN_UNIT = (
    r"[km]?(?:w|var|wh|varh|va)|k[va]|k?[va]rms|(?:kilo|mega)?watts?|deg(?:rees?)?|°|rad(?:ians?)?|w/m\^?[2²]"
)
UNIT = f"{_PLAIN_UNIT}|v|a"  # at the end of a name, A is more often a phase
HISTORIAN_TAG = re.compile(r"\[([^\]]+)\] (.+)")
"""How openHistorian names a column: [id] tag."""
INDEX_KEYS = ("index", "indexlevel0", "unnamed0")
"""What pandas calls an index that has no name."""

_CHANNEL = re.compile(
    r"(?<![a-z0-9])(?:([lc])[-_ ]?([123])[-_ ]*(mag|ang)(?:nitude|le)?|l(?:ock)?[-_ ]?state)(?![a-z0-9])",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"\((min|mean|max|count)\)$", re.IGNORECASE)
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]$")
_UNIT_SUFFIX = re.compile(rf"(?:^|[-_ ./])(?:in )?({_PLAIN_UNIT})$", re.IGNORECASE)
# In names such as ActivePowerMW only the case parts the unit from the rest.
_JOINED_UNIT = re.compile(r"(?<=[a-z\d])((?:[kKM]?W|[kKM]?V(?:ar|AR|Ar)|[kM]var)h?)$")
_TIME_WORD = (
    r"(iso|unix|utc|local)?(date|time|datetime|dateandtime|timestamp|datetimestamp|epoch|ts|t|utc|unix)"
)
_TIME_NAME = re.compile(rf"{_TIME_WORD}(utc|gmt|local|[mun]?s)?")


@dataclass(frozen=True)
class Name:
    """A column's name, taken apart."""

    stem: str
    """The name without its unit."""
    unit: str
    """In lower case, or ""."""
    statistic: str
    """"min", "mean", "max" or "count" in an export of windows, else ""."""

    @property
    def key(self) -> str:
        """The stem's letters and digits, in lower case."""
        return re.sub(r"[\W_]", "", self.stem.casefold())

    @property
    def channel(self) -> tuple[str, str] | None:
        """The device and the channel that it names, as in sunshine/PMU1/L1MAG."""
        found = channel_in(self.stem)
        return (found[0].strip("/\\_-.:! "), found[1]) if found and not found[2] else None


@lru_cache(4096)
def parse_name(name: str) -> Name:
    stem, unit, statistic = name.strip()[:500], "", ""
    if found := _STATISTIC.search(stem):
        stem, statistic = stem[: found.start()].rstrip(), found[1].lower()
    stem = re.sub(r",? ver\.? \d+$", "", stem, flags=re.IGNORECASE)
    if found := _BRACKETS.search(stem):
        stem, unit = stem[: found.start()].rstrip(), found[1]
    if found := _UNIT_SUFFIX.search(stem) or _JOINED_UNIT.search(stem):
        stem, unit = stem[: found.start()], unit or found[1]
    return Name(stem, unit.strip().lower(), statistic)


def channel_in(text: str) -> tuple[str, str, str] | None:
    """The last channel that some text names, between what comes before and after it."""
    for found in reversed(list(_CHANNEL.finditer(text))):
        channel = "".join(found.groups()).upper() if found[1] else STATUS
        return text[: found.start()], channel, text[found.end() :]
    return None


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(parse_name(name).key))


def says_utc(name: str) -> bool:
    return bool(re.search(r"(utc|gmt)(?! ?[-+−]\d|[a-z])", name, re.IGNORECASE))


def mapped_column(source: Source, key: str, options: ReadOptions) -> int | None:
    """The column that the user gave for one of our names, if they gave one and the table has it."""
    wanted = (options.columns or {}).get(key)
    if wanted is None:
        return None
    exact = [k for k, name in enumerate(source.names) if name == wanted]
    loose = (k for k, name in enumerate(source.names) if wanted.strip().casefold() in _spellings(name))
    found = exact or list(loose)
    if len(found) > 1:
        raise ReadError(f"{source.label} has several columns called {wanted!r}; rename all but one")
    return found[0] if found else None


def _spellings(name: str) -> set[str]:
    parsed, tag = parse_name(name), HISTORIAN_TAG.fullmatch(name)
    short = [parsed.stem] if parsed.statistic in ("", "mean") else []
    return {spelling.strip().casefold() for spelling in (name, *short, *(tag.groups() if tag else ()))}


def required_column(source: Source, key: str, options: ReadOptions) -> int | None:
    """Like `mapped_column`, but a column that the user gave must be there."""
    column = mapped_column(source, key, options)
    if column is None and options.columns and key in options.columns:
        raise ReadError(
            f"{source.label} has no column {options.columns[key]!r}, which {option('columns')} gives for "
            f"{key}; its columns are {listing(source.names)}"
        )
    return column


def time_columns(source: Source, options: ReadOptions) -> tuple[int, ...]:
    """The column of stamps, or the column of dates and that of clock times."""
    if (column := required_column(source, "time", options)) is not None:
        return (column,)
    names, kinds = source.names, source.kinds
    keys = [re.sub("utc|gmt|local", "", parse_name(name).key) for name in names]
    if keys.count("date") == keys.count("time") == 1 and kinds[keys.index("time")] == "text":
        return keys.index("date"), keys.index("time")
    everything = range(len(names))
    named = [k for k in everything if is_time_name(names[k])]
    for found in (
        [k for k in named if keys[k] not in ("date", "t") or (keys[k] == "t" and kinds[k] == "time")],
        [k for k in everything if kinds[k] == "time"],
        named,
        [k for k in everything if re.search("time|date", keys[k])],
        [k for k in everything if keys[k] in (*INDEX_KEYS, "", "column1")][:1],
    ):
        if len(found) > 1:
            found = [k for k in found if says_utc(names[k])] or found
        if len(found) > 1:
            raise ReadError(
                f"{source.label} has several columns of stamps, {listing(names[k] for k in found)}; choose "
                f"one with {option('columns')}, as time=NAME"
            )
        if found:
            return (found[0],)
    raise ReadError(
        f"{source.label} has no column of stamps among {listing(names)}; name it with {option('columns')}, "
        "as time=NAME"
    )


def device_column(source: Source, options: ReadOptions) -> int | None:
    if (column := required_column(source, "device", options)) is not None:
        return column
    keys = [parse_name(name).key for name in source.names]
    return next((k for k, key in enumerate(keys) if key in ("device", "deviceid", "devicename")), None)


def file_stem(path: Path) -> str:
    """A file's name without its endings, such as .csv.gz."""
    return re.sub(r"(\.(csv|tsv|txt|dat|parquet|pq|arrows?|feather|ipc))?(\.gz)?$", "", path.name, flags=re.I)


def device_in_path(path: Path, options: ReadOptions) -> str:
    """The device that a file's path names, or ""."""
    from urllib.parse import unquote

    text = path.absolute().as_posix()
    if options.device_pattern and (found := re.search(options.device_pattern, text)):
        return (found[1] if found.re.groups else found[0]) or ""
    stem = file_stem(path)
    channel = channel_in(stem)
    if found := re.search(r"LBNL_(.+)_$", channel[0] if channel else "", re.IGNORECASE):
        return found[1]
    if found := re.fullmatch(r"(.+)_raw_data", stem, re.IGNORECASE):
        return found[1]
    folders = re.findall(r"/device=([^/]*)(?=/)", text)
    return unquote(folders[-1]) if folders else ""
