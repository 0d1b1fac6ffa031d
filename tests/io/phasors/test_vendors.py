"""Other vendors' names, forms, units, stamps and status words give the power of the same three phases."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvkern
from pvkern.errors import PvkernWarning, ReadError

SECONDS = 1686769200 + np.arange(240) // 30
TIME = 1686769200 * 10**9 + np.arange(240) * 10**9 // 30
DRIFT = np.exp(1j * (0.7 + np.arange(240) / 30))
VOLTS = 7200 * np.exp(-2j * np.pi * np.arange(3) / 3)[:, None] * DRIFT
AMPS = VOLTS / 72 * np.exp(-0.35j) * [[1.0], [0.9], [1.1]]
POWER = (VOLTS * AMPS.conj()).mean(axis=1) / 1000


def polar(pattern, phasors, phases="ABC", parts=("Mag", "Ang")):
    values = {parts[0]: np.abs(phasors), parts[1]: np.angle(phasors, deg=True)}
    return {pattern.format(phase, part): values[part][k] for k, phase in enumerate(phases) for part in parts}


CURRENTS = polar("I{}_{}", AMPS)
PLAIN = polar("V{}_{}", VOLTS) | CURRENTS
BETWEEN = VOLTS - np.roll(VOLTS, -1, axis=0)


def reduced(columns, time=None, /, **options):
    content = pd.DataFrame((time or {"time": TIME}) | columns).to_csv(index=False)
    return pvkern.reduce(io.StringIO(content), capbank=None, **options)


def assert_right(result, power=POWER):
    np.testing.assert_allclose(result.p_kw[:, 0] + 1j * result.q_kvar[:, 0], power, rtol=1e-9)
    assert result.time.tolist() == [TIME[0]]


@pytest.mark.parametrize(
    ("volts", "amps", "phases", "parts"),
    [
        ("V{}:{}", "I{}:{}", "ABC", ("Magnitude", "Angle")),
        ("Bus 4:V{}LPM:{}", "Bus 4:I{}WPM:{}", "ABC", ("Magnitude", "Angle")),
        ("v{}{}", "i{}{}", "abc", ("mag", "ang")),
        ("V{}N.{}", "I{}.{}", "ABC", ("M", "A")),
        ("V{} {}", "I{} {}", "123", ("Mag", "Phase")),
        ("UL{}_{}", "IL{}_{}", "123", ("mag", "angle")),
        ("Phase {} Voltage {}", "Phase {} Current {}", "ABC", ("Magnitude", "Phase Angle")),
        ("Voltage_{1}_{0}", "Current_{1}_{0}", "ABC", ("Mag", "Ang")),
        ("V{1}{0}", "I{1}{0}", "ABC", ("mag", "ang")),
    ],
)
def test_names(volts, amps, phases, parts):
    assert_right(reduced(polar(volts, VOLTS, phases, parts) | polar(amps, AMPS, phases, parts)))


def test_one_bus_gives_the_voltages_of_each_line():
    columns = polar("Bus:V{}_{}", VOLTS) | polar("East:I{}_{}", AMPS) | polar("West:I{}_{}", 2 * AMPS)
    assert_right(reduced(columns, device="West"), 2 * POWER)


def test_sequences_beside_the_phases_are_not_used():
    assert_right(reduced(polar("V{}_{}", VOLTS / 2, "120") | polar("I{}_{}", AMPS / 2, "120") | PLAIN))


@pytest.mark.parametrize("phase", ["1", "+", "_pos_seq"])
def test_the_positive_sequence_gives_the_power_of_three_phases(phase):
    assert_right(reduced(polar("V{}_{}", VOLTS, [phase]) | polar("I{}_{}", AMPS, [phase])), [POWER[0]] * 3)


def test_a_sequence_that_is_mapped_to_a_phase_is_one_phase_with_a_warning():
    columns = polar("V{}_{}", VOLTS, "1") | polar("I{}_{}", AMPS, "1")
    mapped = dict(zip(("L1MAG", "L1ANG", "C1MAG", "C1ANG"), columns, strict=True))
    with pytest.warns(PvkernWarning, match="positive sequence"):
        assert_right(reduced(columns, columns=mapped), POWER[:1])
    assert_right(reduced(columns, columns=mapped, pt_ratio=3), 3 * POWER[:1])
    assert_right(
        reduced(columns, columns={key.replace("1", "P"): name for key, name in mapped.items()}),
        [POWER[0]] * 3,
    )


@pytest.mark.parametrize("lines", [("AB", "BC", "CA"), ("12", "23", "31"), ("AB", "BC")])
def test_line_to_line_voltages_are_converted(lines):
    assert_right(reduced(polar("V{}_{}", BETWEEN, lines) | CURRENTS))


def test_line_to_line_voltages_under_other_names():
    between = polar("V{}_{}", BETWEEN, ("AB", "BC", "CA"))
    assert_right(
        reduced(between | CURRENTS, columns=dict(zip(polar("L{}{}", VOLTS, "123"), between, strict=True)))
    )
    stated = polar("L{}{}", BETWEEN, "123", ("MAG [V L-L]", "ANG"))
    columns = stated | polar("C{}{}", AMPS, "123")
    with pytest.raises(ReadError, match=r"'L1MAG \[V L-L\]' is a line-to-line.*L12MAG"):
        reduced(columns)
    assert_right(
        reduced(columns, columns=dict(zip(polar("L{}{}", VOLTS, ("12", "23", "31")), stated, strict=True)))
    )


def test_rectangular_phasors():
    columns = {
        f"{kind}{phase}_{part} [{unit}]": getattr(rows[k], part) * scale
        for kind, rows, unit, scale in (("V", VOLTS, "kV", 1e-3), ("I", AMPS, "A", 1))
        for k, phase in enumerate("ABC")
        for part in ("real", "imag")
    }
    assert_right(reduced(columns))
    assert_right(reduced(columns, angle_unit="rad"))


def renamed(old, new, scale):
    return {
        (new if name == old else name): values * (scale if name == old else 1)
        for name, values in PLAIN.items()
    }


@pytest.mark.parametrize(
    ("old", "new", "scale"),
    [
        ("VA_Mag", "VA_Mag [kV L-N]", 1e-3),
        ("VB_Mag", "VB_Mag_kV", 1e-3),
        ("IA_Mag", "IA_Mag (mA rms)", 1e3),
        ("IA_Mag", "IA_Mag_A", 1),
    ],
)
def test_units(old, new, scale):
    assert_right(reduced(renamed(old, new, scale)))


@pytest.mark.parametrize(
    ("old", "unit"), [("VA_Mag", "pu"), ("IA_Mag", "kV"), ("VA_Mag", "V peak"), ("VA_Ang", "grad")]
)
def test_other_units_are_refused_by_name(old, unit):
    with pytest.raises(ReadError, match=f"is in '{unit}'"):
        reduced(renamed(old, f"{old} [{unit}]", 1))


def test_a_ratio_overrules_a_unit():
    assert_right(reduced(renamed("VA_Mag", "VA_Mag [pu]", 1 / 7200), pt_ratio=(7200, 1, 1)))


@pytest.mark.parametrize(
    "time",
    [
        {"SOC": SECONDS, "FRACSEC": TIME % 10**9 // 1000},
        {"SOC": SECONDS, "FRACSEC": TIME % 10**9 * 2**24 // 10**9},
        {"SOC": SECONDS, "FRACSEC": TIME % 10**9 // 1000 + (15 << 24)},
        {"SOC": SECONDS * 1.0, "FRACSEC": TIME % 10**9 // 1000},
        {"SOC": SECONDS, "Fraction": np.arange(240) % 30},
        {"Timestamp (UTC)": SECONDS.astype("M8[s]"), "Milliseconds": TIME % 10**9 // 10**6},
        {"Date (UTC)": "2023-06-14", "Time": [str(t)[11:] for t in TIME.astype("M8[ns]")]},
        {"Timestamp": TIME // 100 + 621355968 * 10**9},
    ],
)
def test_stamps(time):
    result = reduced(PLAIN, time)
    assert_right(result)
    assert result.quality.frames == 240
    assert abs(result.quality.end.astype(np.int64) - TIME[-1]) < 10**6


def test_spark_stamps_are_instants(tmp_path):
    table = pa.table({"time": pa.array(TIME, pa.timestamp("ns", "UTC")), **PLAIN})
    pq.write_table(table, tmp_path / "a.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert_right(pvkern.reduce(tmp_path, capbank=None, tz="Asia/Tokyo"))


@pytest.mark.parametrize("unit", [1, 10**3, 10**6])
def test_rows_from_before_the_clock_was_set_do_not_settle_its_unit(unit):
    time = (TIME[0] + np.arange(720) * 10**9 // 30) // unit
    time[:240] += 900 * 10**9 // unit - time[0]
    with pytest.warns(PvkernWarning, match="240 frames with stray"):
        result = reduced({name: np.tile(values, 3) for name, values in PLAIN.items()}, {"time": time})
    assert result.quality.frames == 480


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("STAT", 0x800, 0x8000),
        ("Status", "00 00", "C0 00"),
        ("STAT", "0000", "8000"),
        ("STAT", "0", "32,768"),
        ("Quality", "Good", "Bad"),
        ("Quality", 192, 0),
        ("Valid", True, False),
        ("[9] SUB 4:STAT", 0, 0x8000),
    ],
)
def test_frames_that_are_marked_invalid_are_missing_and_counted(name, good, bad):
    invalid = np.arange(240) // 60 == 1
    columns = {key: values * ~invalid for key, values in PLAIN.items()} | {name: np.where(invalid, bad, good)}
    with pytest.warns(PvkernWarning, match="invalid"):
        result = reduced(columns)
    assert_right(result)
    assert (result.quality.flagged_frames, result.quality.missing_frames) == (60, (60, 60, 60))


@pytest.mark.parametrize(("channel", "marker"), [("IA_Mag", 99999), ("VB_Ang", -9999), ("VC_Mag", 65535)])
def test_a_marker_is_warned_of(channel, marker):
    columns = PLAIN | {channel: np.where(np.arange(240) == 77, marker, PLAIN[channel])}
    with pytest.warns(PvkernWarning, match=f"{marker}, far from"):
        reduced(columns)
    assert_right(reduced(columns, missing=[marker, "x"]))


def test_unwrapped_radians_are_warned_of():
    columns = {
        name: np.unwrap(np.radians(values)) if "Ang" in name else values for name, values in PLAIN.items()
    }
    with pytest.warns(PvkernWarning, match="probably radians"):
        reduced(columns)
    assert_right(reduced(columns, angle_unit="rad"))


def test_a_file_for_each_channel(tmp_path):
    for name, values in (polar("V{}_{}", BETWEEN, ("AB", "BC", "CA")) | CURRENTS).items():
        pd.DataFrame({"time": TIME, "value": values}).to_csv(tmp_path / f"pmu_{name}.csv", index=False)
    assert_right(pvkern.reduce(tmp_path, capbank=None))
