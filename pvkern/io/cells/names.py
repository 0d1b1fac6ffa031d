"""What the names of columns and files say: the channel, the unit, the device, the time."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from pvkern.errors import ReadError, option
from pvkern.io.cells.channels import channel_in, vendor_channel_in
from pvkern.io.cells.units import Quantity, split_unit, unit_of
from pvkern.io.options import ReadOptions
from pvkern.io.source import Source, listing

HISTORIAN_TAG = re.compile(r"\[([^\]]+)\] (.+)")
"""How openHistorian names a column: [id] tag."""
INDEX_KEYS = ("index", "indexlevel0", "unnamed0")
"""What pandas calls an index that has no name."""

_STATISTIC = re.compile(r"\((min|mean|max|count)\)$", re.IGNORECASE)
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
    """As it is written, or ""."""
    statistic: str
    """"min", "mean", "max" or "count" in an export of windows, else ""."""

    @cached_property
    def key(self) -> str:
        """The stem's letters and digits, in lower case."""
        return re.sub(r"[\W_]", "", self.stem.casefold())

    @cached_property
    def quantity(self) -> Quantity:
        return unit_of(self.unit).quantity

    @cached_property
    def channel(self) -> tuple[str, str] | None:
        """The device and the channel that it names, as in sunshine/PMU1/L1MAG."""
        return _at_the_end(channel_in(self.stem))

    @cached_property
    def vendor_channel(self) -> tuple[str, str] | None:
        """The same in other vendors' words, as in Bus 4:VA:Magnitude."""
        return _at_the_end(vendor_channel_in(self.stem))


def _at_the_end(found: tuple[str, str, str] | None) -> tuple[str, str] | None:
    if not found or not re.fullmatch(r"([-_ ](a|v|rms|l-?[ln]))*", found[2], re.IGNORECASE):
        return None
    return found[0].strip("/\\_-.:! "), found[1]


@lru_cache(16384)
def parse_name(name: str) -> Name:
    stem, statistic = name.strip()[:500], ""
    if found := _STATISTIC.search(stem):
        stem, statistic = stem[: found.start()].rstrip(), found[1].lower()
    return Name(*split_unit(re.sub(r",? ver\.? \d+$", "", stem, flags=re.IGNORECASE)), statistic)


@lru_cache(16384)
def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(parse_name(name).key))


def mapped_column(source: Source, key: str, options: ReadOptions) -> int | None:
    """The column that the user gave for one of our names, if they gave one and the table has it."""
    wanted = (options.columns or {}).get(key)
    if wanted is None or (not wanted and key != "time"):  # an index has no name
        return None
    exact = [k for k, name in enumerate(source.names) if name == wanted]
    loose = (k for k, name in enumerate(source.names) if wanted.strip().casefold() in spellings(name))
    found = exact or list(loose)
    if len(found) > 1:
        raise ReadError(f"{source.label} has several columns called {wanted!r}; rename all but one")
    return found[0] if found else None


def spellings(name: str) -> set[str]:
    """How a user may name a column: also without its unit, or by its id or tag alone."""
    parsed, tag = parse_name(name), HISTORIAN_TAG.fullmatch(name)
    short = [parsed.stem, re.sub(r" *\[[^\]]*\]$", "", name)] if parsed.statistic in ("", "mean") else []
    return {spelling.strip().casefold() for spelling in (name, *short, *(tag.groups() if tag else ()))}


def required_column(source: Source, key: str, options: ReadOptions) -> int | None:
    """Like `mapped_column`, but a column that the user gave must be there."""
    column = mapped_column(source, key, options)
    if column is None and options.columns and options.columns.get(key):
        raise ReadError(
            f"{source.label} has no column {options.columns[key]!r}, which {option('columns')} gives for "
            f"{key}; its columns are {listing(source.names)}"
        )
    return column


def device_column(source: Source, options: ReadOptions) -> int | None:
    if (column := required_column(source, "device", options)) is not None:
        return column
    keys = [parse_name(name).key for name in source.names]
    return next((k for k, key in enumerate(keys) if key in ("device", "deviceid", "devicename")), None)


def file_stem(path: Path) -> str:
    """A file's name without its endings, such as .csv.gz."""
    return re.sub(
        r"(\.(csv|tsv|txt|dat|parquet|pq|arrows?|feather|ipc|xlsx))?(\.gz)?$", "", path.name, flags=re.I
    )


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
