"""The keywords of `fit`: checked, and resolved to one method."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from pvkern._arrays import ArrayInput, Floats, as_floats, positive_number
from pvkern._time import Duration, duration_ns, zone
from pvkern.errors import InputError
from pvkern.estimate.estimator import Settings
from pvkern.estimate.methods import CHOICES, METHODS
from pvkern.estimate.record.days_off import checked_days_off
from pvkern.estimate.record.measurements import Measurements
from pvkern.estimate.record.preparation import Preparation

PROXY_WINDOW = "5min"
_NO_SUN = (
    "with neither a proxy nor a location, PV was estimated from Q alone by PFBE, which is far the least "
    "accurate "
    'method; add a proxy (--proxy), or latitude and longitude, or pass method="pfbe" if that is meant'
)


@dataclass(frozen=True)
class Options:
    settings: Settings
    causal: bool
    preparation: Preparation
    warnings: tuple[str, ...] = ()


def checked_options(measured: Measurements, keywords: Mapping[str, Any]) -> Options:
    """Check each of `fit`'s keywords, choose the method, and refuse what that method would ignore."""

    def given(name: str, check: Callable[..., Any], *limits: float) -> Any:
        return None if keywords[name] is None else check(keywords[name], name, *limits)

    method, tz = keywords["method"], keywords["tz"]
    if not isinstance(method, str) or method not in CHOICES:
        raise InputError(f"method must be one of {', '.join(map(repr, CHOICES))}, not {method!r}")
    if tz is not None:
        zone(tz)
    weights = _weights(keywords["alpha"], keywords["beta"])
    location = _location(keywords["latitude"], keywords["longitude"])
    factors = given("power_factor", _power_factors)
    window, shift = given("proxy_window", duration_ns), given("proxy_shift", _signed_duration) or 0
    threshold = given("night_below", _number, math.inf)
    sunlit = bool(measured.proxies or location)
    own = {
        name: [keyword for keyword in each.keywords if keywords[keyword] is not None]
        for name, each in METHODS.items()
    }
    if method == "auto":
        possible = (name for name, each in METHODS.items() if each.needs_sun == sunlit)
        method = next((name for name in reversed(own) if own[name]), None) or next(possible)
        if not sunlit and measured.q_kvar is None and factors is None:
            raise InputError(
                "net power alone cannot be split: give a proxy (--proxy), latitude and longitude, or q_kvar"
            )

    needs_sun = METHODS[method].needs_sun
    unused = {" and ".join(names): name != method for name, names in own.items() if names}
    if not needs_sun:
        unused["night_below"] = threshold is not None
        unused["proxy_window"] = window not in (None, duration_ns(PROXY_WINDOW))
        unused["proxy_shift"] = shift != 0
        unused["latitude and longitude"] = location is not None
    if ignored := [name for name, is_given in unused.items() if is_given]:
        raise InputError(f'method "{method}" does not use {" or ".join(ignored)}; leave out one or the other')
    if not needs_sun:
        if measured.q_kvar is None:
            raise InputError(f'method "{method}" needs q_kvar')
    elif not sunlit:
        raise InputError(
            f'method "{method}" needs a proxy (--proxy), or latitude and longitude for a clear sky'
        )
    elif location and measured.proxies and not METHODS[method].screens:
        raise InputError(
            f'in method "{method}", latitude and longitude stand in for a proxy; give one or the other'
        )
    elif shift and not measured.proxies:
        raise InputError("proxy_shift moves a measured proxy, and there is none")
    preparation = Preparation(
        tz, window if needs_sun else None, shift, location, threshold, screened=METHODS[method].screens
    )
    settings = Settings(
        method, factors, weights, given("holidays", checked_days_off), given("nameplate_kw", positive_number)
    )
    last_resort = keywords["method"] == "auto" and not needs_sun and factors is None
    return Options(
        settings, checked_flag(keywords["causal"], "causal"), preparation, (_NO_SUN,) * last_resort
    )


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


def _power_factors(power_factor: ArrayInput, name: str) -> Floats:
    factors = np.atleast_1d(as_floats(power_factor, name))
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
