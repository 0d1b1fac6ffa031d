"""What the readers give, gathered so that it can be compared with a written record."""

from dataclasses import dataclass, replace

import numpy as np

from pvkern.io.options import ReadOptions
from pvkern.io.phasors.discover import find_recordings
from pvkern.signal.stretches import sum_frames

QUANTITIES = {"v_mag": "L{}MAG", "v_ang": "L{}ANG", "i_mag": "C{}MAG", "i_ang": "C{}ANG"}


@dataclass
class Frames:
    """Sorted, with the first of each repeated stamp."""

    time: np.ndarray
    channels: dict[str, np.ndarray]
    repeats: int
    blocks: list

    def total(self, count):
        return sum(getattr(block, count) for block in self.blocks)

    @property
    def warnings(self):
        return " | ".join(warning for block in self.blocks for warning in block.warnings)

    def assert_equals(self, record):
        np.testing.assert_array_equal(self.time, record.time)
        assert self.channels.keys() == record.channels.keys()
        for name, values in record.channels.items():
            np.testing.assert_array_equal(self.channels[name], values, name)


def gather(recording):
    # All loaders are made before any is run: each must stand on its own.
    blocks = [load() for load in list(recording.loaders(2))]
    if any(block.summed for block in blocks):
        # An option that changes nothing makes the reader unpack the frames that it would only sum.
        unpacked = gather(replace(recording, options=replace(recording.options, ct_ratio=1)))
        for block, other in zip(blocks, unpacked.blocks, strict=True):
            if block.summed:
                expected = sum_frames(other.phasors, 0, len(other.phasors))
                np.testing.assert_array_equal(block.summed[0].extents, expected.extents)
                scale = np.abs(expected.sums[:, :, :2]).sum(axis=2, keepdims=True)
                assert (np.abs(block.summed[0].sums - expected.sums)[:, :, :2] <= 1e-12 * scale).all()
                np.testing.assert_array_equal(block.summed[0].sums[:, :, 2:], expected.sums[:, :, 2:])
                # The two look for negative magnitudes in different samples of the frames.
                assert all(
                    "negative magnitudes" in warning for warning in {*block.warnings} ^ {*other.warnings}
                )
                other = replace(other, warnings=block.warnings)
            assert replace(block, phasors=None, summed=None) == replace(other, phasors=None)
        return unpacked
    phasors = [block.phasors for block in blocks if block.phasors is not None]
    if not phasors:
        return Frames(np.empty(0, np.int64), {}, 0, blocks)
    stamps = np.concatenate([each.time.view(np.int64) for each in phasors])
    time, first = np.unique(stamps, return_index=True)
    channels = {
        name.format(k + 1): np.concatenate([getattr(each, quantity)[k] for each in phasors])[first]
        for quantity, name in QUANTITIES.items()
        for k in range(phasors[0].phases)
    }
    return Frames(time, channels, len(stamps) - len(time), blocks)


def find(*paths, **options):
    found = find_recordings(paths, ReadOptions(**options))
    for _, error in found.failures:
        raise error
    return found.recordings


def read(*paths, **options):
    (recording,) = find(*paths, **options)
    return gather(recording)
