"""Recorded streams as a file format."""

import gzip
import io
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvkern
from pvkern import PvkernWarning, ReadError
from pvkern.cli import main
from pvkern.io.phasors.c37118 import recording
from tests import records
from tests.io import reading
from tests.io.phasors.c37118.sender import FORMS, Pmu, Station, sealed

PMU, FRAMES = Pmu(), np.arange(90)
P_KW = 7.2 * np.array([100, 110, 120]) * np.cos(0.3)


@pytest.fixture
def saved(tmp_path):
    def save(data, name="pmu.bin"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


def as_parquet(pmu, frames, path):
    magnitudes, angles = (values.astype(np.float32).T for values in pmu.stations[0].signal(frames))
    columns = {"time": pa.array(pmu.stamps(frames), pa.timestamp("ns", "UTC"))}
    for k, name in enumerate(["L1", "L2", "L3", "C1", "C2", "C3"]):
        columns |= {f"{name}MAG": magnitudes[k], f"{name}ANG [rad]": angles[k]}
    pq.write_table(pa.table(columns), path)
    return path


@pytest.mark.parametrize("cfg3", [False, True])
@pytest.mark.parametrize("form", FORMS.values())
def test_every_format_gives_the_power(saved, form, cfg3):
    pmu = Pmu(cfg3=cfg3).with_station(form=form | 12 * cfg3, analogs=2, digitals=1)
    result = pvkern.reduce(saved(pmu.recording(FRAMES)))
    np.testing.assert_allclose(result.p_kw[:, 0], P_KW, 3e-4)
    np.testing.assert_allclose(result.q_kvar[:, 0], P_KW * np.tan(0.3), 3e-4)
    assert result.count[:, 0].tolist() == [90] * 3


@pytest.mark.parametrize(("rate", "time_base"), [(120, 16_777_215), (25, 100), (120, 1000), (-5, 1)])
def test_any_rate_and_time_base(saved, rate, time_base):
    pmu = Pmu(rate=rate, time_base=time_base)
    np.testing.assert_array_equal(reading.read(saved(pmu.recording(FRAMES))).time, pmu.stamps(FRAMES))
    quality = pvkern.reduce(saved(pmu.recording(FRAMES)), capbank=None).quality
    assert (quality.gaps, quality.rate_hz) == (0, pytest.approx(rate if rate > 0 else -1 / rate, 1e-3))


@pytest.mark.parametrize("options", [{}, {"ct_ratio": 2, "reverse_ct": 2, "pairing": (2, 3, 1)}])
def test_it_reduces_as_parquet_does(saved, tmp_path, monkeypatch, options):
    monkeypatch.setattr(recording, "_BLOCK_BYTES", 10_001)
    frames = np.arange(4000)
    with records.any_warning():
        expected = pvkern.reduce(as_parquet(PMU, frames, tmp_path / "pmu.parquet"), **options)
        records.assert_same(pvkern.reduce(saved(PMU.recording(frames)), **options), expected)


@pytest.mark.parametrize(
    ("station", "columns", "order"),
    [
        (Station(names=("IC", "IB", "IA", "VC", "VB", "VA"), kinds="IIIVVV"), None, [2, 1, 0]),
        (
            Station(
                names=("VALPM", "VBLPM", "VCLPM", "V1LPM", "IAWPM", "IBWPM", "ICWPM", "I1WPM"),
                kinds="VVVVIIII",
            ),
            None,
            [0, 1, 2],
        ),
        (
            Station(names=("L1MagAng", "L2MagAng", "L3MagAng", "C1MagAng", "C2MagAng", "C3MagAng")),
            None,
            [0, 1, 2],
        ),
        (Station(names=("V3", "V1", "V2", "I3", "I1", "I2")), None, [1, 2, 0]),
        (Station(names=("Vb bus 1", "Va bus 1", "Vc bus 1", "F7:Ib", "F7:Ia", "F7:Ic")), None, [1, 0, 2]),
        (Station(names=("Phase B", "Phase A", "Phase C") * 2), None, [1, 0, 2]),
        (Station(names=tuple("uvwxyz"), components=(6, 5, 4) * 2), None, [2, 1, 0]),
        (
            Station(names=("VA", "VB", "VC", "x", "y", "z"), kinds="VVVIII"),
            {"C1MAG": "X", "C2ANG": "y", "C3MAG": "z"},
            [0, 1, 2],
        ),
    ],
)
def test_channels_are_paired_by_names_and_types(saved, station, columns, order):
    pmu = Pmu((station,), cfg3=bool(station.components))
    result = pvkern.reduce(saved(pmu.recording(FRAMES)), columns=columns)
    np.testing.assert_allclose(result.p_kw[:, 0], P_KW[order], 3e-4)


def test_the_positive_sequence_stands_for_three_phases(saved):
    pmu = PMU.with_station(names=("V1", "I1"), kinds="VI")
    np.testing.assert_allclose(pvkern.reduce(saved(pmu.recording(FRAMES))).p_kw[:, 0], [P_KW[0]] * 3, 3e-4)


def test_voltages_between_lines_are_converted(saved):
    pmu = PMU.with_station(names=("VAB", "VBC", "VCA", "IA", "IB", "IC"))
    magnitudes, angles = pmu.stations[0].signal(FRAMES)
    signals = [(magnitudes * np.repeat([3**0.5, 1], 3), angles + np.repeat([np.pi / 6, 0], 3))]
    result = pvkern.reduce(saved(pmu.recording(FRAMES, signals=signals)))
    np.testing.assert_allclose(result.p_kw[:, 0], P_KW, 3e-4)


@pytest.mark.parametrize(
    ("station", "warning"),
    [
        (Station(names=tuple(f"PHS {k}" for k in range(6))), "paired in their order"),
        (Station(names=("VA", "VB", "VC", "IA"), kinds="VVVI"), "lacks C2, C3"),
        (Station(rotation=0.5), "were not applied"),
    ],
)
def test_a_doubtful_set_up_is_warned_of(saved, station, warning):
    with pytest.warns(PvkernWarning, match=warning):
        result = pvkern.reduce(saved(Pmu((station,), cfg3=True).recording(FRAMES)))
    assert result.p_kw[0, 0] == pytest.approx(P_KW[0], 3e-4)


@pytest.mark.parametrize(
    ("station", "columns", "error"),
    [
        (Station(names=("VA", "VB"), kinds="VV"), None, r"has no currents.*'VA \[V\]', 'VB \[V\]'"),
        (Station(names=("VA", "IAW_PM", "IAX_PM"), kinds="VII"), None, "several phasors for C1"),
        (Station(names=("VA", "x", "y"), kinds="VII"), None, "does not say which of its phasors are C1"),
        (Station(), {"L1MAG": "VX"}, "no single phasor 'VX'"),
        (Station(), {"L1MAG": "VA", "L1ANG": "VB"}, "no single phasor"),
        (Station(form=1, amps_a_bit=1e-9), None, "integers with no scale"),
    ],
)
def test_channels_are_never_guessed(saved, station, columns, error):
    with pytest.raises(ReadError, match=error):
        pvkern.reduce(saved(Pmu((station,)).recording(FRAMES)), columns=columns)


def test_real_captures_say_that_they_have_no_currents(measured, capsys):
    assert main(["inspect", str(measured / "c37118" / "polar_a.c37")]) == 1
    assert (
        "'Blue PMU' has no currents, so it gives no power; its phasors are 'V1LPM" in capsys.readouterr().err
    )
    with pytest.raises(ReadError, match=r"'PMU1' has no currents.*'PMU4' has no currents"):
        pvkern.reduce(measured / "c37118" / "four_stations.c37")


def test_each_station_is_a_device(saved):
    bus = Station("BUS", names=("VA",), kinds="V")
    stations = (Station("A", 0), bus, Station("B", idcode=5, seed=10), Station("B", 1, idcode=6, seed=20))
    path = saved(Pmu(stations).recording(FRAMES))
    with pytest.warns(PvkernWarning, match="passed over.*'BUS' has no currents"):
        results = pvkern.reduce_devices(path)
    shares = {name: result.p_kw[0, 0] / P_KW[0] for name, result in results.items()}
    assert shares == pytest.approx({"A": 1, "B#5": 1.1, "B#6": 1.2}, 3e-4)
    records.assert_same(pvkern.reduce(path, device="B#5"), results["B#5"])
    with pytest.raises(ReadError, match="no currents"):
        pvkern.reduce(path, device="BUS")


def test_interleaved_streams_are_told_apart(saved):
    other = Pmu((Station("OTHER", 1, seed=10),), idcode=2)
    data = b"".join(pmu.data([k]) for k in range(20) for pmu in (PMU, other))
    results = pvkern.reduce_devices(saved(PMU.configuration() + other.configuration() + data))
    assert {name: result.quality.frames for name, result in results.items()} == {"FEEDER 7": 20, "OTHER": 20}


@pytest.mark.parametrize(
    ("marks", "kept", "flagged", "warning"),
    [
        ({"stat": 0x8000}, 80, 10, "frames of 2024-06-10 as bad data"),
        ({"stat": 0x4000}, 80, 10, "bad data"),
        ({"stat": 0x2000}, 90, 10, "lost its clock"),
        ({"quality": 0x0F}, 90, 10, "lost its clock"),
        ({"stat": 0x0800}, 90, 0, ""),
    ],
)
def test_stat_is_obeyed(saved, marks, kept, flagged, warning):
    marks = {name: bits * (FRAMES // 10 == 4) for name, bits in marks.items()}
    with records.any_warning():
        result = pvkern.reduce(saved(PMU.recording(FRAMES, **marks)))
        masked = pvkern.reduce(saved(PMU.recording(FRAMES, **marks)), status_mask=0x2800)
    quality = result.quality
    assert (result.count[0, 0], quality.flagged_frames, quality.masked_frames) == (kept, flagged, 90 - kept)
    assert len(quality.warnings) == bool(warning)
    assert warning in "".join(quality.warnings)
    assert masked.count[0, 0] == (80 if "stat" in marks else 90)


def test_a_fraction_beyond_the_time_base_is_no_stamp(saved):
    rows = PMU.rows(FRAMES)[:, :-2]
    rows[5, 11] = 0xFF
    with pytest.warns(PvkernWarning, match="exceeds its time base"):
        quality = pvkern.reduce(saved(PMU.configuration() + sealed(rows).tobytes())).quality
    assert (quality.frames, quality.dropped_rows) == (89, 1)


def test_damage_is_counted_and_placed(saved):
    rows, head = PMU.rows(FRAMES), PMU.data([0])[20:] + PMU.configuration()
    rows[40:43] = 0
    with pytest.warns(PvkernWarning, match=r"damaged at offset 0 and at 2 more place\(s\).*about 5 frame"):
        quality = pvkern.reduce(saved(head + rows.tobytes()[:-9])).quality
    assert (quality.frames, quality.dropped_rows) == (86, 5)


def test_frames_without_a_configuration_are_refused(saved):
    with pytest.raises(ReadError, match="no sound CFG-2 or CFG-3"):
        pvkern.reduce(saved(PMU.data(FRAMES)))


def test_a_new_configuration_is_obeyed(saved, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(recording, "_PROBE_BYTES", 500)
    second = Pmu((Station("NEW", seed=10), Station(form=0)), time_base=3000, cfg3=True)
    third = PMU.with_station(names=("VA", "IA"), kinds="VI")
    data = b"".join(pmu.recording(FRAMES + 90 * k) for k, pmu in enumerate([PMU, second, third]))
    with pytest.warns(PvkernWarning, match=r"changes its phases to \(1,\)"):
        results = pvkern.reduce_devices(saved(data), "3s")
    assert results["FEEDER 7"].count.tolist() == [[90, 90, 90], [90, 90, 0], [90, 90, 0]]
    np.testing.assert_allclose(results["FEEDER 7"].p_kw[0], P_KW[0], 3e-4)
    np.testing.assert_allclose(results["NEW"].p_kw[0], [1.1 * P_KW[0]], 3e-4)


def test_a_station_that_no_probe_meets_is_warned_of(saved, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(recording, "_PROBE_BYTES", 150)
    path = saved(PMU.recording(FRAMES) + PMU.with_station(name="RENAMED").recording(FRAMES + 90))
    with pytest.warns(PvkernWarning, match="also has station 'RENAMED'"):
        assert pvkern.reduce(path).quality.frames == 90
    assert pvkern.reduce(path, device="RENAMED").quality.frames == 90


def test_a_store_reads_only_what_has_grown(saved, tmp_path):
    paths = [saved(PMU.recording(FRAMES), "a.c37"), saved(PMU.recording(FRAMES + 90), "b.c37")]
    pvkern.reduce(paths, store=tmp_path / "store")
    saved(PMU.recording(np.arange(90, 300)), "b.c37")
    again = pvkern.reduce(paths, store=tmp_path / "store")
    assert (again.quality.files_reused, again.quality.files_read, again.quality.frames) == (1, 1, 300)
    records.assert_same(pvkern.reduce(tmp_path / "store", device="FEEDER 7"), pvkern.reduce(paths))


def test_it_is_read_from_wherever_files_are(saved, tmp_path):
    data = replace(PMU, cfg3=True).recording(FRAMES)
    with zipfile.ZipFile(tmp_path / "pmu.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("pmu.c37", data)
    for source in (tmp_path / "pmu.zip", io.BytesIO(data), saved(data, "pmu.dat")):
        assert pvkern.reduce(source).quality.frames == 90
    (found,) = reading.find(saved(data))
    assert len(reading.gather(pickle.loads(pickle.dumps(found))).time) == 90
    with pytest.raises(ReadError, match=r"gzipped C37\.118"):
        pvkern.reduce(saved(gzip.compress(data), "pmu.gz"))
    with pytest.raises(ReadError, match="raw phasors"):
        pvkern.read_series(saved(data))


def test_inspect_shows_how_it_was_read(saved, capsys):
    assert main(["inspect", str(saved(PMU.recording(FRAMES)))]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert "device FEEDER 7: 3 phase(s) C37.118 station 11, polar floats" in report
    assert "L1 'VA' C1 'IA'" in report
