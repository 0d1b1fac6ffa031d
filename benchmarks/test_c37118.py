"""IEEE C37.118: reducing a recorded feeder-day, and following many stations live.

`python -m benchmarks.test_c37118` measures both on their own, and rewrites the figures in docs/c37118.md.
"""

import argparse
import multiprocessing
import os
import threading
import time
from collections import defaultdict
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
LIVE_SECONDS = 15
LONGEST = 600
"""Seconds after which a live run is given up."""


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


def _send(urls, lines, seconds, paced):
    """In a process of its own, from one concentrator or many PMUs: each frame at its time, or at once."""
    pmu = Pmu(tuple(Station(f"S{k}", 11, idcode=k, seed=k) for k in range(STATIONS // lines)), rate=120)
    frames, peers, done = np.arange(120 * LIVE_SECONDS), [], threading.Event()
    signals = [station.signal(frames) for station in pmu.stations]

    def script(peer):
        peer.greet(pmu)
        peers.append(peer)
        done.wait(LONGEST)

    servers = [Server([script]).__enter__() for _ in range(lines)]
    urls.put([server.url for server in servers])
    for first in range(0, 120 * seconds, len(frames)):
        rows = pmu.rows(first + frames, signals=signals)
        for _ in range(3000):
            if len(peers) < lines:
                time.sleep(0.01)
        began = time.monotonic()
        for k, row in enumerate(rows if paced else [rows.ravel()]):
            time.sleep(max(began + k / 120 - time.monotonic(), 0))
            for peer in peers:
                peer.send(row.data)
    time.sleep(2)
    done.set()


def _resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def follow(lines, seconds, paced=True):
    """Reduce every station. The clock, the processor's time and the memory, a tenth in and at the end."""
    context, taken, marks = multiprocessing.get_context("spawn"), {}, []
    sender = context.Process(target=_send, args=(urls := context.Queue(), lines, seconds, paced), daemon=True)
    sender.start()

    def reduce_line(url):
        reducers = defaultdict(partial(pvkern.Reducer, "5s"))
        with pvkern.read_stream_devices(url, retries=0, timeout=30) as stream:
            for batch in stream:
                for name, phasors in batch.items():
                    reducers[name].push(phasors)
                taken[url] = stream.counts["frames"]
                if taken[url] == 120 * seconds * len(reducers):
                    break

    for url in urls.get(timeout=60):
        threading.Thread(target=reduce_line, args=(url,), daemon=True).start()
    deadline = time.monotonic() + LONGEST
    for frames in (12 * seconds * STATIONS, 120 * seconds * STATIONS):
        while sum(taken.copy().values()) < frames:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        marks.append((time.monotonic(), time.process_time(), _resident_mb()))
    sender.join(5)
    return np.array(marks).T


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


def live_rows():
    follow(1, LIVE_SECONDS, paced=False)  # which loads the kernels
    for lines, title in ((1, "from one concentrator"), (STATIONS, "with a connection and a thread each")):
        clock, processor, _ = follow(lines, LIVE_SECONDS)
        yield [title, f"{np.ptp(processor) / np.ptp(clock):.0%}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("recorded", "live", "memory"))
    only = parser.parse_args().only
    if only in (None, "memory"):
        early, late = follow(1, 3600, paced=False)[2]
        text = (
            f"Over an hour of such frames, sent at once, the process holds {early:.0f} MB after six minutes"
        )
        report.publish("c37118.md", "memory", f"{text} and {late:.0f} MB at the end.")
    if only in (None, "live"):
        header = [f"{STATIONS} stations at 120 frames a second", "share of one core"]
        report.publish("c37118.md", "live", report.table(header, live_rows()))
    if only in (None, "recorded"):
        header = ["a recorded feeder-day", "MB", "pvkern, s", "GB/s", "pyc37, s", "pvkern's lead"]
        table = report.table(header, recorded_rows())
        report.publish("c37118.md", "recorded", f"{report.machine('numba', 'pyc37')}\n\n{table}")


if __name__ == "__main__":
    main()
