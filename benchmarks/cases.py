"""Feeders whose PV is known, and how an estimate of it is scored."""

import csv
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

import pvkern
from pvkern.simulate import Feeder

DAY = np.timedelta64(1, "D")
PLACES = {
    "America/Los_Angeles": (32.88, -117.23),
    "Europe/London": (53.0, -2.27),
    "Europe/Zurich": (47.4, 8.1),
    "Europe/Berlin": (52.4, 11.5),
}
"""San Diego, Keele, the Aargau, and a guess at where the German profiles are from."""
DEVON = 50.4, -4.0
SERIES = ("time", "p_kw", "q_kvar", "proxy", "pv_kw", "daylight", "temperature_c")


@dataclass(frozen=True)
class Case:
    name: str
    constructed: bool
    tz: str
    capacity_kw: float
    time: np.ndarray
    p_kw: np.ndarray
    q_kvar: np.ndarray | None
    proxy: np.ndarray
    pv_kw: np.ndarray
    daylight: np.ndarray
    temperature_c: np.ndarray | None = None

    @property
    def family(self):
        """Of its load. The one Swiss meter counts with the campuses, as it is in the same folder."""
        return (
            "Devon" if self.name.startswith("devon") else "German" if self.tz == "Europe/Berlin" else "campus"
        )

    @property
    def place(self):
        latitude, longitude = DEVON if self.family == "Devon" else PLACES[self.tz]
        return {"latitude": latitude, "longitude": longitude}

    @property
    def label(self):
        return f"`{self.name}`" + " †" * self.constructed

    def split(self, **keywords):
        return pvkern.disaggregate(self.time, self.p_kw, self.q_kvar, self.proxy, tz=self.tz, **keywords)

    def split_by_clear_sky(self, **keywords):
        return replace(self, proxy=None).split(**self.place, **keywords)

    def score(self, result, rows=True):
        """The RMSE of PV by day, in percent of capacity. A missing estimate counts as zero."""
        error = (np.nan_to_num(result.pv_kw) - self.pv_kw)[self.daylight & rows]
        return 100 * np.sqrt(np.mean(error**2)) / self.capacity_kw

    def energy_error(self, result):
        """In percent of the true energy."""
        return 100 * np.nansum(np.nan_to_num(result.pv_kw) - self.pv_kw) / np.nansum(self.pv_kw)

    def held(self, result):
        return ((result.pv_low_kw <= self.pv_kw) & (self.pv_kw <= result.pv_high_kw))[self.daylight]

    def width(self, result):
        return 100 * (result.pv_high_kw - result.pv_low_kw)[self.daylight] / self.capacity_kw

    def windows(self, days):
        """Every whole window of so many days, one after another."""
        end = self.time[-1] + np.timedelta64(1, "h")
        for number in range((end - self.time[0]) // (days * DAY)):
            rows = slice(*self.time.searchsorted(self.time[0] + days * DAY * np.array([number, number + 1])))
            series = {name: getattr(self, name) for name in SERIES}
            yield replace(
                self, **{name: values[rows] for name, values in series.items() if values is not None}
            )

    def without_pv(self):
        """The true load alone. Its scores are in percent of its peak."""
        load_kw = self.p_kw + self.pv_kw
        return replace(self, p_kw=load_kw, pv_kw=np.zeros(len(load_kw)), capacity_kw=np.nanmax(load_kw))


def feeder_cases(folder, kind="feeders"):
    """Those of the subfolder `feeders`, `towns` or `years`."""
    with (folder / kind / "cases.csv").open(newline="") as listing:
        entries = list(csv.DictReader(listing))
    cases = []
    for entry in entries:
        name = entry["case"]
        stored = pq.read_table(folder / kind / f"{name}.parquet")
        columns = {column: stored[column].to_numpy() for column in stored.column_names}
        columns["pv_kw"] = columns.pop("pv_true_kw")
        series = {column: columns.get(column) for column in SERIES}
        cases.append(
            Case(name, not name.startswith("swiss"), entry["tz"], float(entry["capacity_kw"]), **series)
        )
    return cases


def further_cases(folder):
    """Another building in another season, less each of two arrays at two sizes, with the other as proxy."""
    tz = "America/Los_Angeles"

    def read(name):
        meter = pd.read_csv(folder / "as_saved" / f"ucsd_{name}.csv", encoding="utf-8-sig")
        meter.index = pd.DatetimeIndex(pd.to_datetime(meter["DateTime"])).tz_localize(tz, ambiguous="NaT")
        return meter[meter.index.notna()].sort_index()

    building = read("MusicBuilding")
    time = building.index.to_numpy("datetime64[ns]")
    load_kw, q_kvar = building["RealPower"].to_numpy(), building["ReactivePower"].to_numpy()
    arrays = [
        read(name)["RealPower"].reindex(building.index) for name in ("GarageFleetsPV", "HopkinsParkingPV")
    ]
    cases = []
    for array, proxy in (arrays, arrays[::-1]):
        for share in (0.4, 1.5):
            capacity_kw = share * load_kw.max()
            pv_kw = capacity_kw * array.clip(lower=0).to_numpy() / array.max()
            series = time, load_kw - pv_kw, q_kvar, proxy.to_numpy(), pv_kw, pv_kw > 0.01 * capacity_kw
            cases.append(Case("music_autumn", True, tz, capacity_kw, *series))
    return cases


def simulated_case(days, seed):
    feeder = Feeder(days=days, seed=seed)
    truth = feeder.truth()
    daylight = truth.pv_kw > 0.01 * feeder.capacity_kw
    return Case("simulated", True, feeder.tz, feeder.capacity_kw, *truth[:4], truth.pv_kw, daylight)
