"""One record of phasors, and writers of every layout that users hold. Nothing here comes from pvkern."""

import gzip
import io
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

START = 1_443_657_600 * 10**9  # 2015-10-01T00:00:00Z
CHANNELS = [f"{kind}{phase}{part}" for kind in "LC" for phase in "123" for part in ("MAG", "ANG")]


@dataclass(frozen=True)
class Record:
    time: np.ndarray
    """int64 nanoseconds."""
    channels: dict[str, np.ndarray]
    status: np.ndarray

    def __len__(self):
        return len(self.time)

    def __getitem__(self, rows):
        channels = {name: values[rows] for name, values in self.channels.items()}
        return Record(self.time[rows], channels, self.status[rows])

    def with_channels(self, **channels):
        """A copy with some channels replaced, or left out if they are None."""
        changed = self.channels | channels
        return replace(self, channels={name: v for name, v in changed.items() if v is not None})


def make_record(seconds=3, *, start=START, seed=0, dtype=np.float32):
    """A loaded feeder at 120 frames a second, a little off its nominal frequency."""
    rng = np.random.default_rng(seed)
    frame = np.arange(120 * seconds)
    channels = {}
    for k in range(3):
        angle = (0.03 * frame - 120 * k) % 360
        channels[f"L{k + 1}MAG"] = rng.normal(7200, 2, len(frame))
        channels[f"L{k + 1}ANG"] = angle
        channels[f"C{k + 1}MAG"] = rng.normal(100 + 10 * k, 0.3, len(frame))
        channels[f"C{k + 1}ANG"] = angle - rng.normal(15 + k, 0.05, len(frame))
    channels = {name: channels[name].astype(np.float32).astype(dtype) for name in CHANNELS}
    return Record(start + frame * 25_000_000 // 3, channels, np.zeros(len(frame), np.int32))


def arrow_table(record, prefix=""):
    columns = {"time": pa.array(record.time, pa.timestamp("ns", "UTC"))}
    columns |= {prefix + name: values for name, values in record.channels.items()}
    return pa.table(columns | {prefix + "LSTATE": record.status})


def csv_rows(columns, separator=","):
    """Rows of text. Floats have the digits of their float64 value, and NaN is empty."""
    arrays = [
        column if isinstance(column, pa.Array) else pa.array(column, from_pandas=True) for column in columns
    ]
    arrays = [array.cast(pa.float64()) if array.type == pa.float32() else array for array in arrays]
    sink = io.BytesIO()
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
    pyarrow.csv.write_csv(pa.table(arrays, names=list(map(str, range(len(arrays))))), sink, options)
    return sink.getvalue()


def save(path, data):
    """Write bytes, gzipped if the name says so."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(data, 1) if path.suffix == ".gz" else data)
    return path


def clock_text(time, pattern, unit="s", tz="UTC"):
    return pc.strftime(
        pa.array(time, pa.timestamp("ns", tz)).cast(pa.timestamp(unit, tz), safe=False), pattern
    )


def write_csv(record, path):
    header = ",".join(["time", *record.channels, "LSTATE"])
    return save(
        path, f"{header}\n".encode() + csv_rows([record.time, *record.channels.values(), record.status])
    )


def write_event_library(record, path):
    names = sorted(record.channels)
    units = {"LMAG": "Vrms", "CMAG": "Arms", "LANG": "Deg", "CANG": "Deg"}
    header = ",".join(f"{n[:2]}-{n[2:].title()} [{units[n[0] + n[2:]]}]" for n in names)
    columns = [
        record.time,
        *(record.channels[n] for n in names),
        np.ones(len(record)),
        ["False"] * len(record),
    ]
    return save(path, f",{header},Active-Power-1 [W],Voltage-Sag [-]\n".encode() + csv_rows(columns))


def write_btrdb_csv(record, path, **others):
    """`others` are more devices on the same stamps."""
    streams = {
        f"sunshine/{device}/{name}": values
        for device, each in {"PMU1": record, **others}.items()
        for name, values in sorted({**each.channels, "LSTATE": each.status.astype(float)}.items())
    }
    text = f"time,{','.join(streams)}\n".encode() + csv_rows([record.time, *streams.values()])
    return save(path, text.replace(b"\n", b"\r\n"))


def write_plotter(record, path, spread=None):
    """With `spread`, an export of windows whose extremes lie so far below and above each mean."""
    labels = {f"upmu/bank_514/{name}, ver. 12": values for name, values in record.channels.items()}
    if spread is not None:
        labels = {
            f"{label} ({statistic})": column
            for label, mean in labels.items()
            for statistic, column in zip(
                ("Min", "Mean", "Max", "Count"),
                (mean - spread, mean, mean + spread, np.ones(len(mean))),
                strict=True,
            )
        }
    header = "Timestamp (ns),Human-Readable Time (UTC)," + ",".join(f'"{label}"' for label in labels)
    readable = clock_text(record.time - 7 * 3600 * 10**9, "%Y-%m-%dT%H:%M:%S", "ns")
    return save(path, f"{header}\n".encode() + csv_rows([record.time, readable, *labels.values()]))


def write_berkeley(record, path):
    """A tenth of a second is missing from the body, and comes in the trailer of misplaced records."""
    names = [name[:3] + name[3:].lower() for name in sorted(record.channels, key=lambda n: (n[0] == "C", n))]

    def rows(part):
        fixes = [np.full(len(part), 9), np.ones(len(part), int)]
        return csv_rows([part.time, part.status, *(part.channels[name.upper()] for name in names), *fixes])

    header = f"time,lockstate,{','.join(names)},satellites,hasFix\n".encode()
    body = rows(record[:60]) + b"\n" * 12 + rows(record[72:])
    trailers = (
        b"Duplicate records found:\n" + rows(record[:5]) + b"Misplaced records:\n" + rows(record[60:72])
    )
    return save(path, header + body + trailers)


HISTORIAN_COLUMNS = {name: f"SUB_4-PM{k}:{name[:2]}" for k, name in enumerate(CHANNELS)}
"""The map that a reader of `write_historian`'s file needs."""


def write_historian(record, path):
    """Its stamps are cut to milliseconds."""
    tags = ",".join(f'"[{k + 7}] {HISTORIAN_COLUMNS[name]}"' for k, name in enumerate(record.channels))
    descriptions = ",".join(f'"Feeder 4, {name.lower()} of the bus"' for name in record.channels)
    columns = [clock_text(record.time, "%m/%d/%Y %H:%M:%S", "ms"), *record.channels.values()]
    return save(path, f'"Timestamp",{tags}\r\n,{descriptions}\r\n'.encode() + csv_rows(columns))


def write_channel(folder, name, time, values, site="a6_bus1", ending=".gz"):
    return save(folder / f"_LBNL_{site}_{name}{ending}", csv_rows([time, values]))


def write_channels(record, folder, site="a6_bus1", ending=".gz"):
    for name, values in {**record.channels, "LSTATE": record.status}.items():
        write_channel(folder, name, record.time, values, site, ending)
    return folder


def write_parquet(record, path, prefix="", **options):
    pq.write_table(arrow_table(record, prefix), path, **options)
    return path


def write_parquet_streams(record, folder):
    """BTrDB's file for each stream."""
    folder.mkdir(parents=True, exist_ok=True)
    table = arrow_table(record)
    for name in table.column_names[1:]:
        pq.write_table(pa.table({"time": table["time"], "value": table[name]}), folder / f"{name}.parquet")
    return folder


def write_ipc(record, path, *, stream=False, batch_rows=None, compression=None):
    table, options = arrow_table(record), pa.ipc.IpcWriteOptions(compression=compression)
    with (pa.ipc.new_stream if stream else pa.ipc.new_file)(
        str(path), table.schema, options=options
    ) as writer:
        writer.write_table(table, batch_rows)
    return path


def dat_bytes(record, extended=False):
    """`record` must be whole seconds."""
    fields = [
        ("interval", "<f4"),
        ("clock", "<i4", 6),
        ("status", "<i4", 120),
        ("phasors", "<f4", (6, 120, 2)),
    ]
    fields += [("pll", "<u4", 4), ("gps", "<f4", 7)] + [("extension", "<f4", (6, 120))] * extended
    records = np.zeros(len(record) // 120, fields)
    second = record.time[::120].view("datetime64[ns]").astype("datetime64[s]")
    year, month, day = (second.astype(f"datetime64[{unit}]") for unit in "YMD")
    of_day = (second - day).astype(int)
    calendar = [year.astype(int) + 1970, (month - year).astype(int) + 1, (day - month).astype(int) + 1]
    records["clock"] = np.column_stack([*calendar, of_day // 3600, of_day // 60 % 60, of_day % 60])
    records["interval"], records["pll"], records["gps"] = 1000 / 120, 0xFFFF, 3.5
    records["status"] = record.status.reshape(-1, 120) | (0xE0 if extended else 0)
    for k, name in enumerate(["L1", "L2", "L3", "C1", "C2", "C3"]):
        records["phasors"][:, k, :, 0] = record.channels[name + "ANG"].reshape(-1, 120)
        records["phasors"][:, k, :, 1] = record.channels[name + "MAG"].reshape(-1, 120)
    if extended:
        records["extension"] = 60.0
    return records.tobytes()


def write_dat(record, path, extended=False):
    return save(path, dat_bytes(record, extended))


LAYOUTS = {
    "csv": lambda record, folder: write_csv(record, folder / "a.csv"),
    "csv.gz": lambda record, folder: write_csv(record, folder / "a.csv.gz"),
    "event library": lambda record, folder: write_event_library(record, folder / "B90_raw_data.csv"),
    "btrdb csv": lambda record, folder: write_btrdb_csv(record, folder / "a.csv"),
    "plotter": lambda record, folder: write_plotter(record, folder / "a.csv"),
    "plotter windows": lambda record, folder: write_plotter(record, folder / "a.csv", spread=0.5),
    "berkeley": lambda record, folder: write_berkeley(record, folder / "a.csv.gz"),
    "historian": lambda record, folder: write_historian(record, folder / "a.csv"),
    "channels": lambda record, folder: write_channels(record, folder, ending=".csv"),
    "channels.gz": write_channels,
    "parquet": lambda record, folder: write_parquet(record, folder / "a.parquet"),
    "btrdb parquet": lambda record, folder: write_parquet(record, folder / "a.parquet", "sunshine/PMU1/"),
    "parquet streams": write_parquet_streams,
    "arrow": lambda record, folder: write_ipc(record, folder / "a.arrow"),
    "arrow stream": lambda record, folder: write_ipc(
        record, folder / "a.arrows", stream=True, batch_rows=100
    ),
    "feather": lambda record, folder: write_ipc(record, folder / "a.feather", compression="lz4"),
    "dat": lambda record, folder: write_dat(record, folder / "2015" / "10" / "01" / "a.dat"),
    "dat extended": lambda record, folder: write_dat(record, folder / "a.dat", extended=True),
}
"""Each writes a record into an empty folder, and returns the path to read."""
