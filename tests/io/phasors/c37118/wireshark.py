"""What tshark makes of some streams, kept in `wireshark.json` so that the tests need no tshark.

`PVKERN_DATA=... python -m tests.io.phasors.c37118.wireshark` compares every frame with pvkern's reading, and
writes the file again. It needs tshark and text2pcap. The real captures are Wireshark's samples; of each,
only its number of frames and a few of its values and sums are kept.
"""

import hashlib
import json
import os
import re
import subprocess
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pvkern.io.options import ReadOptions
from pvkern.io.phasors.c37118.decoder import Decoder
from pvkern.io.phasors.c37118.pairing import Pairs
from pvkern.io.phasors.c37118.stations import StationReader
from tests.io.phasors.c37118.sender import FORMS, Pmu, Station

KEPT = Path(__file__).with_name("wireshark.json")
CAPTURES = ["datagrams", "four_stations", "polar_a", "polar_b", "rectangular"]
_EVERY_FORM = tuple(
    Station(name[:16], form | 4 * (k % 2) | 8 * (k // 2), analogs=k, digitals=k % 2, idcode=20 + k, seed=k)
    for k, (name, form) in enumerate(FORMS.items())
)
SENDERS = {
    "2005, CFG-2": Pmu(_EVERY_FORM, idcode=7),
    "2011, CFG-3": Pmu(
        tuple(
            replace(each, components=(4, 5, 6) * 2, rotation=0.0 if each.form & 2 else 0.4)
            for each in _EVERY_FORM
        ),
        rate=50,
        time_base=16_777_215,
        cfg3=True,
        edition=2,
    ),
}
SENT = np.arange(0, 4000, 37)


def decoded(data):
    """pvkern's reading: the stamps, and by station the channels and their `(frames, phasors)` values."""
    decoder = Decoder()
    runs = decoder.decode(np.frombuffer(data, np.uint8)) + decoder.finish()
    assert not decoder.losses.doubts()
    stations = {}
    for station in runs[0].configuration.stations:
        every = Pairs({str(k): k for k in range(len(station.channels))}, ())
        reader = StationReader(station, runs[0].configuration.time_base, every, ReadOptions(), "")
        stamps, _, parts = zip(*(reader.unpack(run.frames) for run in runs), strict=True)
        magnitudes, angles = (
            np.hstack(parts).astype(float).reshape(len(station.channels), 2, -1).transpose(1, 2, 0)
        )
        names = [f"{each.name} {'A' if each.is_current else 'V'}" for each in station.channels]
        stations[station.name] = names, magnitudes * np.exp(1j * angles)
    return np.concatenate(stamps), stations


def summary(stamps, stations):
    """Sums that weigh every frame and phasor differently, so that no change of place goes unseen."""
    found = {"frames": len(stamps), "first_ns": int(stamps[0]), "sum_ns": int((stamps - stamps[0]).sum())}
    for name, (channels, values) in stations.items():
        mean = (values * np.cos(np.arange(values.size)).reshape(values.shape)).sum() / len(values)
        numbers = [values[0, 0], values[-1, -1], mean, np.abs(values).mean()]
        found[name] = {
            "channels": ", ".join(channels),
            "values": [round(float(part), 4) for number in numbers for part in (number.real, number.imag)],
        }
    return found


def _dissected(data):
    """The same as `decoded`, from tshark."""
    lines, at = [], 0
    while at < len(data):
        lines.append("000000 " + data[at : (at := at + int.from_bytes(data[at + 2 : at + 4]))].hex(" "))
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "hex").write_text("\n".join(lines) + "\n")
        subprocess.run(["text2pcap", "-q", "-u", "4713,4713", "hex", "pcap"], cwd=folder, check=True)
        command = ["tshark", "-n", "-r", "pcap", "-V", "-O", "synphasor"]
        text = subprocess.run(command, cwd=folder, check=True, capture_output=True, encoding="utf-8").stdout
    assert "incorrect" not in text
    assert "Malformed" not in text
    time_base, stamps, stations = int(re.search(r"time stamp: (\d+)\n", text)[1]), [], {}
    for packet in (each for each in text.split("\nFrame ") if "Measurement data" in each):
        second = datetime.strptime(re.search(r"SOC time stamp: (.*?)\.", packet)[1], "%b %d, %Y %H:%M:%S")
        fraction = int(re.search(r"second \(raw\): (\d+)", packet)[1])
        stamps.append(
            int(second.replace(tzinfo=UTC).timestamp()) * 10**9 + round(fraction * 10**9 / time_base)
        )
        for block in packet.split('Station: "')[1:]:
            rows = re.findall(r'Phasor #\d+: "(.*?) *",.*?([VA]) ∠.*alt *(\S+)\+j *([-\d.]+)', block)
            _, values = stations.setdefault(
                block.split('"')[0].strip(), ([f"{r[0]} {r[1]}" for r in rows], [])
            )
            values.append([complex(float(real), float(imaginary)) for _, _, real, imaginary in rows])
    return np.array(stamps), {name: (names, np.array(values)) for name, (names, values) in stations.items()}


def main():
    folder = Path(os.environ["PVKERN_DATA"]) / "c37118"
    streams = {name: (folder / f"{name}.c37").read_bytes() for name in CAPTURES}
    streams |= {name: pmu.recording(SENT) for name, pmu in SENDERS.items()}
    kept = {}
    for name, data in streams.items():
        (stamps, stations), (our_stamps, ours) = _dissected(data), decoded(data)
        np.testing.assert_array_equal(our_stamps, stamps)
        for station, (channels, values) in stations.items():
            assert ours[station][0] == channels
            np.testing.assert_allclose(ours[station][1], values, rtol=3e-7, atol=1e-3)  # it prints 3 decimals
        kept[name] = {"sha256": hashlib.sha256(data).hexdigest()[:16], **summary(stamps, stations)}
        print(f"{name}: {len(stamps):,} frames of {len(stations)} station(s) agree")
    KEPT.write_text(
        "{\n" + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in kept.items()) + "\n}\n"
    )


if __name__ == "__main__":
    main()
