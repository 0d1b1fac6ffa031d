"""The decoder: against tshark, against a plain reference, and on damaged bytes."""

import hashlib
import io
import json
import os
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvkern
from pvkern._kernels import c37118 as kernels
from pvkern.io.options import ReadOptions
from pvkern.io.phasors.c37118.decoder import Decoder
from pvkern.io.phasors.c37118.stations import StationReader, station_readers
from tests import records
from tests.io.phasors.c37118 import wireshark
from tests.io.phasors.c37118.sender import Pmu, frame, sealed
from tests.reference import c37118 as reference

FUZZ_CASES = int(os.environ.get("PVKERN_FUZZ_CASES", 1000))
PMU = Pmu()


def assert_as_tshark(name, data):
    expected = json.loads(wireshark.KEPT.read_text())[name]
    assert hashlib.sha256(data).hexdigest()[:16] == expected.pop("sha256")
    found = wireshark.summary(*wireshark.decoded(data))
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        if isinstance(value, dict):
            assert found[key]["channels"] == value["channels"]
            # tshark prints three decimals, and a float32 angle is good to about 2e-7 of a radian.
            tolerance = 1e-3 + 3e-7 * np.abs(value["values"]).max()
            np.testing.assert_allclose(found[key]["values"], value["values"], rtol=0, atol=tolerance)
        else:
            assert found[key] == value


@pytest.mark.parametrize("name", wireshark.CAPTURES)
def test_real_captures_decode_as_in_tshark(measured, name):
    assert_as_tshark(name, (measured / "c37118" / f"{name}.c37").read_bytes())


@pytest.mark.parametrize("name", wireshark.SENDERS)
def test_the_sender_and_the_decoder_agree_with_tshark_in_every_format(name):
    pmu = wireshark.SENDERS[name]
    assert_as_tshark(name, pmu.recording(wireshark.SENT))
    stamps, stations = wireshark.decoded(pmu.recording(wireshark.SENT))
    np.testing.assert_array_equal(stamps, pmu.stamps(wireshark.SENT))
    for station in pmu.stations:
        magnitudes, angles = station.signal(wireshark.SENT)
        tolerance = 3e-7 if station.form & 2 else 1e-4
        np.testing.assert_allclose(stations[station.name][1], magnitudes * np.exp(1j * angles), tolerance)


def read(pieces):
    """Each run's first station that gives power, as blocks, and the losses."""
    decoder, runs = Decoder(), []
    for piece in pieces:
        runs += decoder.decode(np.frombuffer(decoder.unused + piece, np.uint8))
        assert len(decoder.unused) < 2**16
    blocks = []
    for configuration, frames in runs + decoder.finish():
        for reader in station_readers(configuration, ReadOptions(), "").values():
            if isinstance(reader, StationReader):
                blocks.append(reader.read(frames, reader.pairs.phases))
    return [block.phasors for block in blocks if block.phasors], decoder.losses


def stamps_of(phasors):
    return [stamp for each in phasors for stamp in each.time.view(np.int64).tolist()]


def volts_of(phasors):
    return np.concatenate([each.v_mag[0] for each in phasors])


PIECES = st.one_of(
    st.binary(max_size=20),
    st.builds(frame, st.integers(0, 7), st.integers(0, 65535), st.binary(max_size=40), st.integers(0, 3)),
    st.builds(lambda body, cut: frame(0, 1, body)[:cut], st.binary(max_size=20), st.integers(1, 30)),
)


@given(st.lists(PIECES, max_size=12))
def test_frames_are_found_as_by_the_reference(pieces):
    data = b"".join(pieces)
    starts, heads = np.empty((2, len(data) // 16), np.int64)
    count, used = kernels.find_frames(np.frombuffer(data, np.uint8), 0, starts, heads)
    found = [
        (at, h >> 32, h >> 16 & 0xFFFF, h & 0xFFFF) for at, h in zip(starts, heads[:count], strict=False)
    ]
    assert found == reference.find_frames(data)
    assert (found[-1][0] + found[-1][2] if found else 0) <= used <= len(data)


@pytest.mark.parametrize("cfg3", [False, True])
def test_bytes_may_be_cut_anywhere(cfg3):
    pmu = Pmu(cfg3=cfg3)
    data = pmu.configuration(fragments=3) + pmu.data(range(3))
    for pieces in [*([data[:k], data[k:]] for k in range(len(data))), [bytes([byte]) for byte in data]]:
        phasors, losses = read(pieces)
        assert stamps_of(phasors) == pmu.stamps(range(3)).tolist()
        assert not losses.doubts()


@pytest.mark.parametrize("size", [1, 33, 10_000])
def test_any_wrong_byte_costs_one_frame(size):
    head, rows = PMU.configuration(), PMU.rows(range(4))
    for at in range(rows.shape[1]):
        broken = rows.copy()
        broken[1, at] ^= 0x91
        data = head + broken.tobytes()
        phasors, losses = read(data[k : k + size] for k in range(0, len(data), size))
        assert stamps_of(phasors) == PMU.stamps([0, 2, 3]).tolist()
        assert (losses.frames, losses.damaged_places, losses.first_damage) == (
            1,
            1,
            len(head) + rows.shape[1],
        )


def test_a_false_head_does_not_hold_up_the_frames_behind_it():
    runs = Decoder().decode(np.frombuffer(b"\xaa\x01\xff\xff" + PMU.recording(range(2)), np.uint8))
    assert [len(run.frames.starts) for run in runs] == [2]


def test_a_scan_that_took_part_of_a_frame_for_a_frame_is_not_used():
    pmu = PMU.with_station(analogs=20)
    rows, inner = pmu.rows(range(3))[:, :-2], frame(0, 1, b"")
    rows[1, -len(inner) :] = np.frombuffer(inner, np.uint8)
    data = np.frombuffer(pmu.configuration() + sealed(rows).tobytes(), np.uint8)
    for start in range(len(data)):
        decoder = Decoder()
        runs = decoder.decode(data, decoder.scan(data[start:]))
        assert sum(len(run.frames.starts) for run in runs) == 3
        assert not decoder.losses.doubts()


def test_junk_that_is_all_heads_is_passed():
    phasors, losses = read([PMU.configuration() + b"\xaa\x01" * 200_000 + PMU.data(range(2000))])
    assert stamps_of(phasors) == PMU.stamps(range(2000)).tolist()
    assert losses.damaged_places == 1


def test_other_types_of_frame_are_no_loss():
    others = frame(1, 1, b"a header") + frame(2, 1, b"what it could send") + frame(4, 1, b"\0\2")
    phasors, losses = read([PMU.recording([0]) + others + PMU.data([1])])
    assert len(stamps_of(phasors)) == 2
    assert not losses.doubts()


def test_frames_wait_for_their_configuration():
    wider = PMU.with_station(analogs=3)
    data = PMU.data([0]) + PMU.recording([1]) + wider.data([2, 3]) + wider.recording([4]) + PMU.data([5])
    phasors, losses = read([data])
    assert stamps_of(phasors) == PMU.stamps(range(5)).tolist()
    assert losses.unexplained_frames == 1


def test_a_broken_configuration_ends_the_old_one():
    phasors, losses = read([PMU.recording([0]) + frame(3, 1, b"too short") + PMU.data([1])])
    assert len(stamps_of(phasors)) == 1
    assert losses.doubts().keys() == {"broken_configurations", "unexplained_frames"}


def test_no_frame_is_read_with_a_scale_that_it_may_not_have():
    old = PMU.with_station(form=1)
    new = old.with_station(volts_a_bit=0.5)
    announced = old.recording(range(10)) + old.data(range(10, 100), stat=0x400)
    phasors, losses = read([announced + new.data(range(100, 105)) + new.recording(range(105, 110))])
    assert len(stamps_of(phasors)) == 110  # the bit fell with the change
    np.testing.assert_allclose(volts_of(phasors), 7200, 0.01)

    risen = old.recording(range(10)) + new.data(range(10, 15), stat=0x400)
    phasors, losses = read([risen + new.recording(range(15, 20), stat=0x400)])
    assert (len(stamps_of(phasors)), losses.unexplained_frames) == (15, 5)
    np.testing.assert_allclose(volts_of(phasors), 7200, 0.01)

    phasors, losses = read([risen])
    assert losses.doubts().keys() == {"unanswered_changes"}


def test_frames_that_wait_are_bounded():
    decoder, block = Decoder(), np.frombuffer(PMU.data(range(1000)) * 15, np.uint8)
    for _ in range(40):
        assert not decoder.decode(block)
    assert decoder.losses.unexplained_frames >= (40 - 16) * 15_000


@pytest.mark.parametrize("form", [0, 1])
def test_the_integer_for_an_absent_value_is_missing(form):
    pmu = PMU.with_station(form=form)
    rows = pmu.rows(range(2))[:, :-2]
    rows[0, 18:20] = 0x80, 0
    (phasors,), _ = read([pmu.configuration() + sealed(rows).tobytes()])
    assert np.isnan(phasors.v_ang[0]).tolist() == [True, False]


@given(st.lists(st.floats(width=32, allow_infinity=False), min_size=2, max_size=2))
def test_rectangular_floats_become_polar_as_in_numpy(parts):
    pmu = PMU.with_station(form=2)
    rows = pmu.rows([0])[:, :-2]
    rows[0, 16:24] = np.array(parts, ">f4").view(np.uint8)
    (phasors,), _ = read([pmu.configuration() + sealed(rows).tobytes()])
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(phasors.v_mag[0], np.float32(np.hypot(*parts)), 2e-7)
    if any(parts) and np.isfinite(parts).all():
        np.testing.assert_allclose(phasors.v_ang[0], np.arctan2(*parts[::-1]), 0, 2e-7)


def sound_frames(pmu):
    other = replace(pmu, cfg3=not pmu.cfg3)
    return [pmu.configuration(), *pmu.rows(range(4)), other.configuration(), *pmu.rows([4, 5])]


def mutated(sound, rng):
    """A stream with a few faults. Most get a sound checksum, so that they reach what lies behind it."""
    frames = list(map(bytearray, sound))
    for _ in range(rng.randint(1, 4)):
        target = rng.choice([frames[0], rng.choice(frames)])
        at = rng.randrange(min(len(target), rng.choice([64, 2**16])))
        junk = rng.choice(
            [rng.randbytes(rng.randint(1, 4)), b"\xff\xff", b"\0\0", b"\x7f\x80\0\0", b"\xaa\x01"]
        )
        target[at : at + rng.choice([len(junk), len(junk), 0, 9])] = junk
        if rng.random() < 0.85 and len(target) >= 16:
            target[2:4] = len(target).to_bytes(2)
            target[:] = sealed(np.frombuffer(target[:-2], np.uint8)[None]).tobytes()
    return b"".join(frames)


def test_fuzzing_gives_frames_or_an_error():
    pmus = [*wireshark.SENDERS.values(), *(PMU.with_station(form=form) for form in range(4))]
    streams, survivors = list(map(sound_frames, pmus)), 0
    for seed in range(FUZZ_CASES):
        rng = random.Random(seed)
        data = mutated(rng.choice(streams), rng)
        cut = rng.randrange(len(data))
        with np.errstate(all="raise", under="ignore"):
            survivors += bool(read([data[:cut], data[cut:]])[0])
        if not seed % 100:
            with suppress(pvkern.ReadError), records.any_warning():
                pvkern.reduce_devices(io.BytesIO(data), "1s", capbank=None)
    assert survivors > FUZZ_CASES / 2
