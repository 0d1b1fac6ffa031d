import gc
import weakref

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pvkern
from pvkern import FitError, InputError, PvkernWarning, ReadError, disaggregate, disaggregate_devices
from pvkern.archive import averaging
from pvkern.pipeline import fitting
from tests.pipeline import feeders
from tests.pipeline.feeders import SIZES, TZ, assert_same_split, save

PAIR = feeders.feeder().time, feeders.feeder().proxy
CSGE = {"method": "csge", "tz": TZ}
RAW = {"device_folders": True, "capbank": None}
EXPECTED = {name: disaggregate(*feeders.feeder(name).inputs, **CSGE) for name in SIZES}


def tables(folder, pattern):
    for name in SIZES:
        save(feeders.scada(name), folder / pattern.format(name))
    return folder


def store(folder):
    pvkern.reduce_devices(feeders.raw_fleet(folder / "raw"), store=folder / "sums", **RAW)
    return folder / "sums"


FLEETS = {
    "raw": lambda folder: (feeders.raw_fleet(folder), RAW),
    "raw, by a glob": lambda folder: (feeders.raw_fleet(folder) / "*" / "2024" / "*.parquet", RAW),
    "raw, by the shell": lambda folder: (sorted(feeders.raw_fleet(folder).iterdir()), RAW),
    "raw into a store": lambda folder: (feeders.raw_fleet(folder / "raw"), RAW | {"store": folder / "sums"}),
    "store": lambda folder: (store(folder), {"capbank": None}),
    "long table": lambda folder: (save(feeders.long_table(), folder / "all.csv"), {}),
    "long frame": lambda _: (feeders.long_table(), {}),
    "folders of tables": lambda folder: (tables(folder, "{}/scada.csv"), {"device_folders": True}),
    "a file each": lambda folder: (tables(folder, "{}.csv"), {}),
    "dict": lambda folder: ({name: tables(folder, "{}.csv") / f"{name}.csv" for name in SIZES}, {}),
}


def assert_same_fleet(fleet, names=SIZES):
    assert list(fleet) == list(names)
    for name, result in fleet.items():
        assert_same_split(result, EXPECTED[name])


@pytest.mark.parametrize("kind", FLEETS)
def test_each_feeder_gets_the_answer_that_it_would_alone(kind, tmp_path):
    source, keywords = FLEETS[kind](tmp_path)
    calls = []
    fleet = disaggregate_devices(
        source, proxy=PAIR, progress=lambda *at: calls.append(at), **CSGE, **keywords
    )
    assert_same_fleet(fleet)
    assert calls == [(0, 3), (1, 3), (2, 3), (3, 3)]


def test_workers_read_merge_and_fit_and_agree_with_threads(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sources = [FLEETS[kind](tmp_path / str(k)) for k, kind in enumerate(FLEETS)]
    proxies = dict.fromkeys(SIZES, save(feeders.proxy(), tmp_path / "pv.csv").name)
    monkeypatch.setattr(averaging, "in_time_order", None)
    monkeypatch.setattr(fitting, "train", None)
    for source, keywords in sources:
        assert_same_fleet(disaggregate_devices(source, proxy=proxies, scheduler=client, **CSGE, **keywords))
    (tmp_path / "0" / "east" / "2024" / "a.parquet").write_bytes(b"PAR1")
    with pytest.warns(PvkernWarning, match="east: no result"):
        fleet = disaggregate_devices("0", proxy=PAIR, scheduler=client.scheduler.address, **CSGE, **RAW)
    assert_same_fleet(fleet, ["north", "west"])


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("damage", [slice(None), slice(2000, 6000)])
def test_a_damaged_file_fails_its_feeder_alone(tmp_path, stored, damage):
    path = feeders.raw_fleet(tmp_path / "raw") / "east" / "2024" / "b.parquet"
    content = bytearray(path.read_bytes())
    content[damage] = b"\xff" * len(content[damage])
    path.write_bytes(content)
    keywords = RAW | {"store": tmp_path / "sums" if stored else None}
    with pytest.warns(PvkernWarning, match=r"east: no result: .*b\.parquet"):
        fleet = disaggregate_devices(tmp_path / "raw", proxy=PAIR, **CSGE, **keywords)
    assert_same_fleet(fleet, ["north", "west"])
    assert isinstance(fleet.failures["east"], ReadError)
    with pytest.warns(PvkernWarning, match="east: skipped 1"):
        fleet = disaggregate_devices(tmp_path / "raw", proxy=PAIR, on_error="skip", **CSGE, **keywords)
    assert (len(fleet["east"]), fleet.failures) == (100, {})


def test_feeders_that_cannot_be_read_or_fitted_are_reported():
    odd = feeders.scada().assign(p_kw=np.nan, device="empty"), feeders.scada()[:3].assign(device="brief")
    with pytest.warns(PvkernWarning, match="no result"):
        fleet = disaggregate_devices(pd.concat([feeders.long_table(), *odd]), proxy=PAIR, **CSGE)
    assert_same_fleet(fleet)
    assert {name: type(error) for name, error in fleet.failures.items()} == {
        "brief": FitError,
        "empty": ReadError,
    }
    assert "brief failed: " in str(fleet)


def test_a_broken_table_among_a_file_for_each(tmp_path):
    (tables(tmp_path, "{}.csv") / "a.parquet").write_bytes(b"PAR1")
    with pytest.warns(PvkernWarning, match="a: no result"):
        assert_same_fleet(disaggregate_devices(tmp_path, proxy=PAIR, **CSGE))


def test_what_fails_every_feeder_is_an_error():
    with pytest.raises(InputError, match="all 3 feeders failed; east: method must be"):
        disaggregate_devices(feeders.long_table(), proxy=PAIR, method="best")


@pytest.mark.parametrize("as_table", [False, True])
def test_a_proxy_for_each(as_table):
    proxy = {name: feeders.proxy(SIZES[name]) for name in ("east", "north")}
    if as_table:
        proxy = pd.concat([table.assign(device=name) for name, table in proxy.items()])
    with pytest.warns(PvkernWarning, match="west: no result: .* only for 'east', 'north'"):
        fleet = disaggregate_devices(feeders.long_table(), proxy=proxy, **CSGE)
    assert [round(result.model.coefficients["c_eff"], 1) for result in fleet.values()] == [-1, -1]


def test_keywords_by_device_and_a_name_that_is_no_device():
    methods, zones = {"east": "le", "north": "csge", "south": "le"}, {"east": "UTC", "west": TZ}
    with pytest.warns(PvkernWarning, match="names 'south', and the source has no such device"):
        fleet = disaggregate_devices(feeders.long_table(), proxy=PAIR, method=methods, tz=zones)
    assert [result.model.method for result in fleet.values()] == ["le", "csge", "adaptive"]
    assert fleet.summary()["start"].type.tz == "UTC"
    assert len(fleet.to_arrow()) == 3 * 288


def test_a_fleet_as_tables_and_ranked():
    fleet = disaggregate_devices(feeders.long_table(), proxy=PAIR, **CSGE)
    assert isinstance(fleet, dict)
    assert fleet.summary().drop(["device"])[1:2].equals(EXPECTED["north"].summary())
    assert fleet.summary("day")["device"].to_pylist() == np.repeat(list(SIZES), 4).tolist()
    np.testing.assert_allclose(fleet.to_pandas().query("device == 'west'")["pv_kw"], EXPECTED["west"].pv_kw)
    assert pa.RecordBatchReader.from_stream(fleet).read_all().num_rows == 3 * 288
    assert [line.split()[0] for line in str(fleet).splitlines()[2:]] == ["north", "west", "east"]


def test_a_proxy_among_the_feeders_files_is_no_feeder(tmp_path):
    proxy = save(feeders.proxy(), tables(tmp_path, "{}/scada.csv") / "pv.csv")
    assert_same_fleet(disaggregate_devices(tmp_path, proxy=proxy, device_folders=True, **CSGE))
    with pytest.raises(ReadError, match="--device-folders"):
        disaggregate_devices(tmp_path, proxy=proxy, **CSGE)


def test_iterating_keeps_no_result(tmp_path):
    held = []
    for _, result in pvkern.iter_devices(feeders.raw_fleet(tmp_path), proxy=PAIR, **CSGE, **RAW):
        gc.collect()
        assert not any(earlier() for earlier in held)
        held.append(weakref.ref(result))
    assert len(held) == 3
