"""IEEE C37.118: reducing a recorded feeder-day, and following many stations live.

`python -m benchmarks.test_c37118` measures both on their own, and rewrites the table in docs/c37118.md.
"""

import argparse
import multiprocessing
import os
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from pyc37.frame import CommonFrame

import pvkern
from benchmarks import data, report
from tests.io.phasors.c37118.sender import FORMS, Pmu, Server, Station

DAY = 120 * 86_400
PEER_FRAMES = 2400
"""The peer is timed on so many, as a day would take it many minutes."""
STATIONS = 100


def recorded_day(form):
    """The simulated feeder-day as one station's stream. The file is written unless it is there already."""
    path = data.FOLDER / "generated" / f"day-{form.replace(' ', '-')}.c37"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        pmu, first = Pmu((Station(form=FORMS[form] | 8 * ("float" in form), amps_a_bit=0.05),), rate=120), 0
        with (scratch := path.with_suffix(".tmp")).open("wb") as file:
            file.write(pmu.configuration())
            for hour in data.hours("day"):
                magnitudes, angles = np.vstack([hour.v_mag, hour.i_mag]), np.vstack([hour.v_ang, hour.i_ang])
                signal = (
                    np.ascontiguousarray(magnitudes.T),
                    np.angle(np.exp(1j * np.radians(angles.T.copy()))),
                )
                file.write(pmu.data(first + np.arange(len(hour)), signals=[signal]))
                first += len(hour)
        scratch.replace(path)
    return path


def pyc37_power(path):
    """Mean P of phase 1 over the first frames."""
    with path.open("rb") as file:

        def next_frame():
            head = file.read(4)
            return head + file.read(int.from_bytes(head[2:]) - 4)

        configuration = CommonFrame.convert2frame(next_frame())
        phasors = [
            CommonFrame.convert2frame(next_frame(), configuration).get_phasors() for _ in range(PEER_FRAMES)
        ]
    (volts, v_ang), (amps, i_ang) = np.array(phasors)[:, [0, 3]].transpose(1, 2, 0)
    return np.mean(volts * amps * np.cos(v_ang - i_ang)) / 1000


def check(contender, answer):
    hour = next(iter(data.hours("day")))
    if contender == "pyc37":
        np.testing.assert_allclose(answer, pvkern.reduce(hour[:PEER_FRAMES], capbank=None).p_kw[0, 0], 1e-3)
    else:
        assert answer.quality.frames == DAY
        np.testing.assert_allclose(answer.p_kw[:, :59], pvkern.reduce(hour).p_kw[:, :59], 1e-3)


CONTENDERS = {"pvkern": pvkern.reduce, "pyc37": pyc37_power}


@pytest.mark.parametrize("contender", CONTENDERS)
def test_recorded_day(race, contender):
    path = recorded_day("float polar")
    check(contender, race("day-c37118", contender, partial(CONTENDERS[contender], path)))


def _send(urls, lines, seconds):
    """In a process of its own: each frame at its time, from one concentrator or from many PMUs."""
    pmu = Pmu(tuple(Station(f"S{k}", 11, idcode=k, seed=k) for k in range(STATIONS // lines)), rate=120)
    frames, peers, done = pmu.rows(np.arange(120 * seconds)), [], threading.Event()

    def script(peer):
        peer.greet(pmu)
        peers.append(peer)
        done.wait(seconds + 60)

    servers = [Server([script]).__enter__() for _ in range(lines)]
    urls.put([server.url for server in servers])
    for _ in range(3000):
        if len(peers) < lines:
            time.sleep(0.01)
    began = time.monotonic()
    for k, row in enumerate(frames):
        time.sleep(max(began + k / 120 - time.monotonic(), 0))
        for peer in peers:
            peer.send(row.data)
    time.sleep(1)
    done.set()


def _resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def follow(lines, seconds):
    """The share of a core that reducing every station takes, and the memory early on and at the end."""
    context, taken = multiprocessing.get_context("spawn"), {}
    sender = context.Process(target=_send, args=(urls := context.Queue(), lines, seconds), daemon=True)
    sender.start()

    def reduce_line(url):
        reducers = {}
        with pvkern.read_stream_devices(url, retries=0, timeout=30) as stream:
            for batch in stream:
                for name, phasors in batch.items():
                    if name not in reducers:
                        reducers[name] = pvkern.Reducer("5s")
                    reducers[name].push(phasors)
                taken[url] = stream.counts["frames"]
                if taken[url] == 120 * seconds * len(reducers):
                    break

    threads = [threading.Thread(target=reduce_line, args=(url,), daemon=True) for url in urls.get(timeout=60)]
    for thread in threads:
        thread.start()
    time.sleep(seconds / 4)
    early, processor, began = _resident_mb(), time.process_time(), time.monotonic()
    for thread in threads:
        thread.join(max(began + seconds + 30 - time.monotonic(), 0))
    share = (time.process_time() - processor) / (time.monotonic() - began)
    sender.join(5)
    assert sum(taken.values()) == 120 * seconds * STATIONS
    return share, early, _resident_mb()


def _best(path, contender):
    times = []
    for _ in range(5):
        began = time.perf_counter()
        answer = CONTENDERS[contender](path)
        times.append(time.perf_counter() - began)
    check(contender, answer)
    return min(times)


def recorded_rows():
    for form in FORMS:
        size = (path := recorded_day(form)).stat().st_size
        ours, peer = _best(path, "pvkern"), ["", ""]
        if form != "integer polar":  # whose angles the peer scales as if they were magnitudes
            theirs = _best(path, "pyc37") * DAY / PEER_FRAMES
            peer = [f"{theirs:,.0f}", f"{theirs / ours:,.0f}×"]
        yield [form, f"{size / 1e6:.0f}", f"{ours:.2f}", f"{size / ours / 1e9:.2f}", *peer]


def live_rows(seconds):
    pvkern.reduce(recorded_day("float polar"))  # which loads the kernels
    for lines, title in ((1, "one concentrator"), (STATIONS, "a connection and a thread each")):
        share, early, late = follow(lines, seconds)
        yield [title, f"{share:.0%}", f"{early:.0f}", f"{late:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("recorded", "live"))
    parser.add_argument("--seconds", type=int, default=30, help="for which each live case runs")
    args = parser.parse_args()
    if args.only != "live":
        header = ["a recorded feeder-day", "MB", "pvkern, s", "GB/s", "pyc37, s", "pvkern's lead"]
        table = report.table(header, recorded_rows())
        report.publish("c37118.md", "recorded", f"{report.machine('numba', 'pyc37')}\n\n{table}")
    if args.only != "recorded":
        header = [
            f"{STATIONS} stations, 120 frames a second",
            "of one core",
            f"MB after {args.seconds / 4:g} s",
            f"after {args.seconds} s",
        ]
        report.publish("c37118.md", "live", report.table(header, live_rows(args.seconds)))


if __name__ == "__main__":
    main()
