"""The arguments of one call of `reduce`, checked."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, TypeAlias

from pvkern._arrays import ArrayInput
from pvkern._saved import PathLike, is_path
from pvkern._time import Duration
from pvkern.errors import InputError, ReadError
from pvkern.io.options import ReadKeywords, ReadOptions
from pvkern.signal.capbanks import Method
from pvkern.signal.phasors import Phasors
from pvkern.signal.reduction import Reduction
from pvkern.signal.stream import FrameStream

PhasorSource: TypeAlias = Phasors | Iterable[Phasors] | PathLike | Iterable[PathLike] | Any
"""Or a table that speaks Arrow."""
OnError: TypeAlias = Literal["raise", "skip"]
Progress: TypeAlias = Callable[[int, int], object]


@dataclass
class Job:
    interval: Duration
    capbank: Method | None
    threshold_kvar: float
    banks_on_kvar: ArrayInput
    threads: int | None
    store: PathLike | None
    scheduler: Any
    on_error: OnError
    progress: Progress | None
    keywords: ReadKeywords

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Job":
        """From the arguments of `reduce`, by name."""
        named: dict[str, Any] = {field.name: arguments.get(field.name) for field in fields(cls)} | {
            "keywords": arguments["options"]
        }
        return cls(**named)

    def __post_init__(self) -> None:
        if self.on_error not in ("raise", "skip"):
            raise InputError(f'on_error must be "raise" or "skip", not {self.on_error!r}')
        if not (self.store is None or is_path(self.store)):
            raise InputError(f"store must be the path of a folder, not {self.store!r}")
        known = [option.name for option in fields(ReadOptions)]
        if unknown := [name for name in self.keywords if name not in known]:
            raise InputError(
                f"{unknown[0]} is no argument of reduce; the reader's options are {', '.join(known)}"
            )
        self.options = ReadOptions(**self.keywords)
        self.new_stream()  # so that a bad argument fails before a long read

    def new_stream(self) -> FrameStream:
        return FrameStream(self.interval, self.capbank, self.threshold_kvar, self.banks_on_kvar, self.threads)

    def in_zone(self, reduction: Reduction) -> Reduction:
        return replace(reduction, tz=self.options.tz) if self.options.tz else reduction

    def choose_devices(self, found: list[str], only_one: bool) -> list[str]:
        devices, wanted = sorted(set(found)), self.options.device
        listed = ", ".join(f'"{device}"' for device in devices)
        if wanted is not None:
            if wanted not in devices:
                raise ReadError(f'there is no device "{wanted}"; the devices are {listed}')
            return [wanted]
        if only_one and len(devices) > 1:
            raise ReadError(
                f"there are {len(devices)} devices: {listed}; choose one with device= (--device), "
                "or take each with reduce_devices or disaggregate_devices (--all-devices)"
            )
        return devices or [""]


def refuse(kind: str, **arguments: object) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"{given[0]} applies to raw files, not to {kind}")
