"""The keywords of `fit`: checked, and resolved to one method."""

import math
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from pvkern._arrays import ArrayInput, Floats, as_floats, positive_number
from pvkern._time import Duration, duration_ns, zone
from pvkern.errors import InputError
from pvkern.estimate.measurements import Measurements
from pvkern.estimate.record import Preparation

METHODS = ("auto", "adaptive", "csge", "le", "pfbe")
PROXY_WINDOW = "5min"


@dataclass(frozen=True)
class Options:
    method: str
    causal: bool
    preparation: Preparation
    power_factor: Floats | None
    weights: tuple[float, float] | None
    """α and β."""


def checked_options(
    measured: Measurements,
    *,
    method: str = "auto",
    tz: str | None = None,
    night_below: float | None = None,
    proxy_window: Duration | None = PROXY_WINDOW,
    proxy_shift: Duration | None = None,
    power_factor: ArrayInput | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    causal: bool = False,
) -> Options:
    """Check each keyword, choose the method, and refuse what that method would ignore."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if tz is not None:
        zone(tz)
    weights, location = _weights(alpha, beta), _location(latitude, longitude)
    factors = None if power_factor is None else _power_factors(power_factor)
    window = None if proxy_window is None else duration_ns(proxy_window, "proxy_window")
    shift = 0 if proxy_shift is None else _signed_duration(proxy_shift, "proxy_shift")
    threshold = None if night_below is None else _number(night_below, "night_below", math.inf)
    sunlit = bool(measured.proxies or location)
    if method == "auto":
        method = "pfbe" if factors is not None else "csge" if weights else "adaptive" if sunlit else "pfbe"
        if not sunlit and measured.q_kvar is None and factors is None:
            raise InputError(
                "net power alone cannot be split: give a proxy (--proxy), latitude and longitude, or q_kvar"
            )

    unused = {"power_factor": factors is not None and method != "pfbe"}
    unused["alpha and beta"] = weights is not None and method != "csge"
    if method == "pfbe":
        unused["night_below"] = threshold is not None
        unused["proxy_window"] = window not in (None, duration_ns(PROXY_WINDOW))
        unused["proxy_shift"] = shift != 0
        unused["latitude and longitude"] = location is not None
    if ignored := [name for name, given in unused.items() if given]:
        raise InputError(f'method "{method}" does not use {" or ".join(ignored)}; leave out one or the other')
    if method == "pfbe":
        if measured.q_kvar is None:
            raise InputError('method "pfbe" needs q_kvar')
    elif not sunlit:
        raise InputError(
            f'method "{method}" needs a proxy (--proxy), or latitude and longitude for a clear sky'
        )
    elif location and measured.proxies:
        raise InputError("latitude and longitude stand in for a proxy; give one or the other")
    elif location and shift:
        raise InputError("proxy_shift moves a measured proxy, and there is none")
    preparation = Preparation(tz, None if method == "pfbe" else window, shift, location, threshold)
    return Options(method, checked_flag(causal, "causal"), preparation, factors, weights)


def checked_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _number(value: object, name: str, limit: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if abs(float(value)) > limit:
        raise InputError(f"{name} must be in degrees, from −{limit:g} to {limit:g}, not {value!r}")
    return float(value)


def _weights(alpha: float | None, beta: float | None) -> tuple[float, float] | None:
    if alpha is None and beta is None:
        return None
    if alpha is None or beta is None:
        raise InputError("give both alpha and beta, or neither: only their ratio matters")
    return positive_number(alpha, "alpha"), positive_number(beta, "beta")


def _location(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    if latitude is None and longitude is None:
        return None
    if latitude is None or longitude is None:
        raise InputError("give both latitude and longitude, or neither")
    return _number(latitude, "latitude", 90), _number(longitude, "longitude", 180)


def _power_factors(power_factor: ArrayInput) -> Floats:
    factors = np.atleast_1d(as_floats(power_factor, "power_factor"))
    if factors.ndim != 1 or not len(factors) or not ((np.abs(factors) < 1) & (factors != 0)).all():
        raise InputError(
            "power_factor must be a number, or one for each phase, between 0 and 1 and negative if leading "
            f"(at 1, Q says nothing of the load and PFBE is singular), not {power_factor!r}"
        )
    return factors


def _signed_duration(duration: Duration, name: str) -> int:
    sign = 1
    size: Any = duration
    if isinstance(duration, str):
        text = duration.strip()
        sign, size = -1 if text.startswith(("-", "−")) else 1, text[text.startswith(("+", "-", "−")) :]
        if size.startswith("0") and size.lstrip("0.") in ("", "s", "min", "h"):
            return 0
    elif isinstance(duration, timedelta | np.timedelta64):
        if duration == duration * 0:
            return 0
        sign, size = 1 if duration == abs(duration) else -1, abs(duration)
    try:
        return sign * duration_ns(size, name)
    except InputError:
        raise InputError(f'{name} must be a duration such as "45min" or "-1h", not {duration!r}') from None
