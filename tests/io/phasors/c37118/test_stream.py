"""`read_stream`, against senders on 127.0.0.1."""

import socket
import threading
import time
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

import pvkern
from pvkern import InputError, PvkernWarning, ReadError
from pvkern.io.phasors.c37118 import client
from pvkern.io.phasors.c37118.stream import read_stream, read_stream_devices
from tests import records
from tests.io.phasors.c37118.sender import Pmu, Server, Station, sending
from tests.io.phasors.c37118.test_decoder import stamps_of, volts_of
from tests.io.phasors.c37118.test_recording import as_parquet

PMU = Pmu()


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    for name, seconds in {"_BATCH_SECONDS": 0.01, "_FIRST_PAUSE": 0.02, "_ASK_AGAIN_SECONDS": 0.3}.items():
        monkeypatch.setattr(client, name, seconds)


def take(stream, frames):
    """The first station's first so many frames. The stream is then closed."""
    taken = []
    with stream:
        for batch in islice(stream.batches(), 3000):
            taken += list(batch.values())[:1]
            if sum(map(len, taken)) >= frames:
                break
    return taken


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.parametrize("options", [{}, {"pt_ratio": 3, "reverse_ct": 2, "pairing": (2, 3, 1)}])
def test_a_socket_gives_the_reduction_of_parquet(tmp_path, options):
    frames = np.arange(4000)
    with Server([sending(PMU, frames)]) as server:
        taken = take(read_stream(server.url, **options), 4000)
    assert [server.commands[0], *server.commands[-2:]] == [5, 2, 1]
    with records.any_warning():
        expected = pvkern.reduce(as_parquet(PMU, frames, tmp_path / "pmu.parquet"), **options)
        records.assert_same(pvkern.reduce(taken), expected)


def test_a_stream_that_is_dropped_lets_go_of_the_line():
    with Server([sending(PMU, range(5))]) as server:
        assert len(next(read_stream(server.url)))
    assert server.commands[-1] == 1


def test_frames_may_be_split_at_any_byte():
    def script(peer):
        send = peer.send
        peer.send = lambda data: [(send(bytes([byte])), time.sleep(0.0003)) for byte in data]
        sending(PMU, range(4))(peer)

    with Server([script]) as server:
        assert stamps_of(take(read_stream(server.url), 4)) == PMU.stamps(range(4)).tolist()


def test_a_dropped_line_is_taken_up_and_repeats_are_dropped():
    def cut(peer):
        peer.greet(PMU)
        peer.send(PMU.data(range(11))[:-30])

    with Server([cut, sending(PMU, range(5, 20))]) as server, pytest.warns(PvkernWarning) as caught:
        taken = take(stream := read_stream(server.url), 20)
    assert stamps_of(taken) == PMU.stamps(range(20)).tolist()
    assert [stream.counts[name] for name in ("dropped_frames", "late_frames", "reconnections")] == [1, 5, 1]
    assert any("lost tcp://127.0.0.1" in str(each.message) for each in caught)


def test_a_silent_line_is_noticed():
    with (
        Server([sending(PMU, range(10)), sending(PMU, range(10, 20))]) as server,
        pytest.warns(PvkernWarning, match=r"no data came for 0\.43 s"),
    ):
        assert len(stamps_of(take(read_stream(server.url, timeout=0.4), 20))) == 20


def test_a_slow_host_is_no_silent_line():
    def script(peer):
        sending(PMU, range(10), then="go on")(peer)
        time.sleep(0.7)
        peer.send(PMU.data(range(10, 20)))
        peer.greet(PMU, until=1)

    with Server([script]) as server, read_stream(server.url, timeout="500ms") as stream:
        first = next(stream)
        time.sleep(0.6)
        assert len(stamps_of([first, *take(stream, 20 - len(first))])) == 20


def test_the_pauses_grow_until_it_gives_up():
    stream = read_stream(f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}", retries=4)
    began = time.monotonic()
    with pytest.warns(PvkernWarning) as caught, pytest.raises(ReadError, match=r"5 attempt\(s\): .*refused"):
        next(stream)
    assert time.monotonic() - began >= 0.02 * (1 + 2 + 4 + 8)
    assert len(caught) == 1


@pytest.mark.parametrize("manner", ["ignores", "hangs up", "answers"])
def test_a_wrong_idcode_is_named(manner):
    pmu = Pmu(idcode=7)
    script = {
        "ignores": sending(pmu, range(5)),
        "hangs up": lambda peer: peer.command(),
        "answers": lambda peer: (peer.send(pmu.recording(range(5))), peer.greet(pmu)),
    }[manner]
    error = "sends IDCODE 7, not 8" if manner == "answers" else "no configuration when asked with IDCODE 8"
    with Server([script] * 3) as server, records.any_warning(), pytest.raises(ReadError, match=error):
        next(read_stream(server.url, idcode=8, timeout=5 if manner == "answers" else 0.1))


def test_the_idcode_is_learnt_from_a_sender_that_speaks_first():
    pmu = Pmu(idcode=7)

    def script(peer):
        peer.send(pmu.data([0]))
        sending(pmu, range(1, 5))(peer)

    with Server([script]) as server:
        assert len(stamps_of(take(read_stream(server.url), 5))) == 5


@pytest.mark.parametrize("asked", [False, True])
def test_cfg3_is_asked_for_if_need_be(asked):
    with Server([sending(Pmu(cfg3=True), range(5))]) as server:
        assert len(stamps_of(take(read_stream(server.url, cfg3=asked), 5))) == 5
    assert server.commands[0] == (6 if asked else 5)


@pytest.mark.parametrize("change", [{"volts_a_bit": 0.5}, {"form": 3}])
def test_a_changed_configuration_is_asked_for(change):
    old = Pmu(edition=2).with_station(form=1)
    new = old.with_station(**change)

    def script(peer):
        peer.greet(old)
        peer.send(old.data(range(10), stat=0x400) + new.data(range(10, 20)))
        peer.greet(new, until=1)

    with Server([script]) as server:
        taken = take(read_stream(server.url), 20)
    assert len(stamps_of(taken)) == 20
    np.testing.assert_allclose(volts_of(taken), 7200, 0.01)


def test_stations_are_chosen_or_all_taken():
    pmu = Pmu((Station("A"), Station("B", seed=50)))
    with Server([sending(pmu, range(5), stat=np.array([0, 0x8000, 0, 0, 0]))] * 4) as server:
        with pytest.raises(ReadError, match="has 2 stations, 'A', 'B'"):
            next(read_stream(server.url))
        with pytest.raises(ReadError, match="no station 'C'"):
            next(read_stream(server.url, device="C"))
        assert take(read_stream(server.url, device="B"), 5)[0].i_mag[0][0] == pytest.approx(150, 0.01)
        with read_stream_devices(server.url) as stream, pytest.warns(PvkernWarning, match="'A' marks"):
            assert {name: len(frames) for name, frames in next(stream).items()} == {"A": 4, "B": 5}
    assert stream.counts["masked_frames"] == 1


def test_no_currents_is_an_error_before_any_data():
    pmu = PMU.with_station(names=("VA",), kinds="V")
    with (
        Server([lambda peer: peer.greet(pmu)]) as server,
        pytest.raises(ReadError, match=r"no currents.*'VA"),
    ):
        next(read_stream(server.url))


def test_a_udp_sender_is_asked_and_nobody_else_is_heard():
    def script(peer):
        peer.greet(PMU)
        with socket.socket(type=socket.SOCK_DGRAM) as stranger:
            stranger.sendto(PMU.data([99]), peer.address)
        peer.send(PMU.data([0, 2, 1, 3]))
        peer.greet(PMU, until=1)

    with Server([script], udp=True) as server:
        assert stamps_of(take(read_stream(server.url), 4)) == PMU.stamps(range(4)).tolist()


def test_udp_is_listened_for_where_it_is_told_and_nothing_is_sent():
    port, other = free_port(), Pmu((Station("OTHER"),), idcode=2)
    stream = read_stream(f"udp://127.0.0.1:{port}", idcode=1)
    next(stream.batches())
    with pytest.raises(ReadError, match="cannot listen"):
        next(read_stream(f"udp://127.0.0.1:{port}", listen=True))
    with socket.socket(type=socket.SOCK_DGRAM) as pmu:
        pmu.bind(("127.0.0.1", 0))
        for datagram in (other.recording([0]), PMU.data([0]), PMU.configuration(), PMU.data([1])):
            pmu.sendto(datagram, ("127.0.0.1", port))
        with pytest.warns(PvkernWarning, match="several streams"):
            assert stamps_of(take(stream, 2)) == PMU.stamps([0, 1]).tolist()
        pmu.setblocking(False)
        with pytest.raises(BlockingIOError):
            pmu.recv(100)


def test_a_fast_sender_comes_in_bounded_pieces_and_stop_ends_it():
    with Server([sending(PMU, np.arange(50_000))]) as server, closing(read_stream(server.url)) as stream:
        sizes = []
        for phasors in stream:
            sizes.append(len(phasors))
            if sum(sizes) == 50_000:
                threading.Thread(target=stream.stop).start()
    assert sum(sizes) == 50_000
    assert max(sizes) * len(PMU.data([0])) < 1.2 * 2**20
    assert server.commands[-1] == 1


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            {"url": url}
            for url in ("127.0.0.1:4712", "http://127.0.0.1", "tcp://:4712", "tcp://127.0.0.1:x", 5)
        ),
        {"idcode": 70_000},
        {"timeout": 0},
        {"retries": -1},
        {"listen": True},
        {"ct_ratio": -1},
    ],
)
def test_bad_arguments_fail_before_any_contact(arguments):
    with pytest.raises(InputError):
        read_stream(**{"url": "tcp://127.0.0.1:4712"} | arguments)
