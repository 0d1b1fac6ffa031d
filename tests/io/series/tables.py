"""Meters' tables as text, with a known power."""

import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pvkern import read_series

PACIFIC = "America/Los_Angeles"
QUARTER = timedelta(minutes=15)
START = datetime(2023, 6, 14, 7, tzinfo=UTC)
"""Midnight on the Pacific coast."""


def instants(count=192, step=QUARTER, start=START):
    return [start + k * step for k in range(count)]


def power(count=192):
    """In kW: a load that is outdone by PV at noon."""
    return np.round(300 + 500 * np.cos(np.arange(count) * np.pi / 48) + np.arange(count) % 7 * 8)


def clock(instant, pattern="%Y-%m-%d %H:%M", tz=PACIFIC):
    return instant.astimezone(ZoneInfo(tz)).strftime(pattern)


def text(header, rows):
    return "\n".join([header, *rows, ""])


def table(header, row, times=None, values=None):
    """`row` spells a line from an instant and its power."""
    times = times or instants()
    return text(header, map(row, times, power(len(times)) if values is None else values))


def read(content, **options):
    return read_series(io.StringIO(content), **{"tz": PACIFIC} | options)


def assert_gives(series, times=None, values=None):
    times = times or instants()
    np.testing.assert_array_equal(series.time, np.array([t.replace(tzinfo=None) for t in times], "M8[ns]"))
    np.testing.assert_allclose(series.p_kw, power(len(times)) if values is None else values, atol=1e-6)
