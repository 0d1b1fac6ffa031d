"""Reducing a stream of phasors to interval means."""

from typing import Self

from pvkern._arrays import ArrayInput
from pvkern._saved import PathLike, load_state, save_state
from pvkern._threads import thread_count
from pvkern._time import Duration
from pvkern.signal.capbanks import Method
from pvkern.signal.corrections import Corrections, Pairing, Polarity, Ratio
from pvkern.signal.phasors import Phasors
from pvkern.signal.reduction import Reduction
from pvkern.signal.stream import FrameStream

_FORMAT_VERSION = 2


class Reducer:
    """Takes frames as they come, and gives each interval once it is final.

    However the frames are cut into pushes, the output is that of `reduce`, whose arguments these are.
    An interval is final when a frame arrives 9 s past its end; with `capbank` "paper" or None, at its end.
    Use one reducer for each device, from one thread at a time.

    Args:
        pt_ratio: Multiplies voltages: one number, or one for each phase. Like the next three, it may be a
            mapping from periods to values.
        ct_ratio: Multiplies currents.
        reverse_ct: The current channels to negate, counted from 1.
        pairing: The current channel that goes with each voltage: `(2, 3, 1)` pairs L1 with C2.
    """

    def __init__(
        self,
        interval: Duration = "1min",
        *,
        capbank: Method | None = "settled",
        threshold_kvar: float = 90.0,
        banks_on_kvar: ArrayInput = 0.0,
        threads: int | None = None,
        pt_ratio: Ratio | None = None,
        ct_ratio: Ratio | None = None,
        reverse_ct: Polarity | None = None,
        pairing: Pairing | None = None,
    ) -> None:
        corrections = Corrections.of(Corrections(pairing, reverse_ct, ct_ratio, pt_ratio)._asdict())
        self._stream = FrameStream(interval, capbank, threshold_kvar, banks_on_kvar, threads, corrections)

    def push(self, phasors: Phasors) -> Reduction:
        """Add the frames of `phasors`, and return the intervals that have become final, often none.

        Frames no later than one already taken are dropped, and counted in `.quality.late_frames`.
        Bad input raises an error and leaves the reducer as it was.
        """
        return self._stream.push(phasors)

    def flush(self) -> Reduction:
        """Return all that is held, the unfinished interval too. Later frames in that interval are late."""
        return self._stream.flush()

    def save(self, path: PathLike) -> None:
        """Write the whole state, so that `Reducer.load(path)` goes on from this frame."""
        save_state(path, "reducer", _FORMAT_VERSION, self._stream.to_state())

    @classmethod
    def load(cls, path: PathLike, *, threads: int | None = None) -> Self:
        """Go on from the state that `save` wrote to `path`. `threads` is as for `reduce`."""
        reducer, workers = cls(), thread_count(threads)
        reducer._stream = load_state(
            path, "reducer", _FORMAT_VERSION, lambda state: FrameStream.from_state(state, workers)
        )
        return reducer


def stream_of(reducer: Reducer) -> FrameStream:
    """The inside of a reducer, for the rest of pvkern."""
    return reducer._stream


def reducer_around(stream: FrameStream) -> Reducer:
    reducer = Reducer()
    reducer._stream = stream
    return reducer
