"""A saved adaptive model of format 1, as one season of today's."""

import numpy as np

from pvkern._saved import State

_RENAMED = {
    "busyness_kw": "midday_level_kw",
    "flicker_kw": "quick_kw",
    "midday_flicker_kw": "midday_quick_kw",
    "flicker_hours": "quick_hours",
    "jitter": "white",
    "haze_kw": "cloud_kw",
    "cloud_kw": "broken_cloud_kw",
}
_USUAL_CLEARNESS = 0.7
"""It kept only each hour's brightest sunshine. The usual is needed only where a proxy is missing."""
_EVERY_DAY = 10**6


def from_format_1(state: State) -> State:
    """It splits a clean record as it did. It looks for no faults, as its errors are too small to judge by."""
    shapes, errors, zeros = state["shapes"], state["errors"], np.zeros(24)
    of_load = {
        "load_kw": shapes["load_kw"],
        "scale": np.ones((2, 24)),
        "midday": np.tile(shapes["midday"], (2, 1)),
    }
    if shapes["k_eff"]:
        of_load |= {"usual_q": shapes["q_kvar"], "per_kvar": np.full((2, 24), shapes["k_eff"])}
    season = {
        "first_day": -_EVERY_DAY,
        "last_day": _EVERY_DAY,
        "middle_day": 0.0,
        "full_sun": 1.0,
        "capacity_kw": state["capacity_kw"],
        "capacity_error_kw": state["capacity_error_kw"],
        "load_size_kw": float(np.abs(shapes["load_kw"]).mean()),
        "of_load": of_load,
        "of_pv": dict.fromkeys(
            ("base", "per_clearness", "per_clearness2", "twilight", "twilight_kw", "error_kw"), zeros
        )
        | {
            "per_sun": shapes["gain_kw"],
            "error_per_sun": shapes["gain_error_kw"],
            "brightest": shapes["brightest"],
            "usual_sun": _USUAL_CLEARNESS * shapes["brightest"],
        },
        "q_spread_kvar": shapes["q_spread_kvar"],
        "clearness_hours": 1.0,
        "errors": {_RENAMED.get(name, name): value for name, value in errors.items()}
        | {"drift_kw": 0.0, "drift_hours": 2.0},
        "own_error": 1.0,
        "unseen_error_kw": state["unseen_error_kw"],
    }
    clock = state["clock"] | {"days_off": {"weekend": (5, 6), "holidays": ()}, "solar_tables": False}
    return {
        name: state[name] for name in ("step", "blend", "chance_of_pv", "load_is_positive", "warnings")
    } | {
        "almanac": {"clock": clock, "seasons": [season]},
        "capacities_kw": np.array([[max(state["capacity_kw"], 0.0), state["capacity_error_kw"]]]),
        "changes": [],
        "nameplate_kw": None,
        "proxy_sleeps": False,
        "clock_is_off": False,
        "checks": False,
    }
