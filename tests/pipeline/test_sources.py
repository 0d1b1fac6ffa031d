from pvkern.io.options import ReadOptions
from pvkern.pipeline.sources import holds_series
from tests.io import writers
from tests.io.phasors.test_discover import PROXY, RECORD
from tests.io.writers import save


def test_holds_series(tmp_path):
    options = ReadOptions()
    assert holds_series([save(tmp_path / "proxy.csv", PROXY)], options)
    assert holds_series([tmp_path], options)
    assert not holds_series([writers.write_event_library(RECORD, tmp_path / "a.csv")], options)
    assert not holds_series([tmp_path], options)
    assert not holds_series([writers.write_channels(RECORD, tmp_path / "set")], options)
    assert not holds_series([writers.write_dat(RECORD, tmp_path / "a.dat")], options)
