import base64
import sys
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import pvkern
from tests import records
from tests.pipeline import feeders
from tests.pipeline.feeders import TZ

FEEDER = feeders.feeder()
RESULT = pvkern.disaggregate(feeders.scada(), proxy=feeders.proxy(), tz=TZ)
HOSTILE = '<script>alert("$^&")</script>'


class Page(HTMLParser):
    def __init__(self, result, folder, **keywords):
        super().__init__()
        self.tags, self.text = [], ""
        pvkern.write_report(result, folder / "report.html", **keywords)
        self.feed((folder / "report.html").read_text("utf-8"))
        self.pictures = [attributes for name, attributes in self.tags if name == "img"]
        links = [each[key] for _, each in self.tags for key in ("src", "href") if key in each]
        assert all(link.startswith(("data:", "#")) for link in links)
        assert not {"script", "link"} & {name for name, _ in self.tags}

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))

    def handle_data(self, text):
        self.text += f"{text}\n"


def test_a_feeders_report_has_everything_and_keeps_text_as_text(tmp_path):
    switched = pvkern.reduce(records.phasors())
    inputs = {**RESULT.inputs, "proxy": {"stamps": f"column {HOSTILE}"}}
    result = replace(
        RESULT, warnings=(f"odd {HOSTILE}",), inputs=inputs, events=switched.events, banks=switched.banks
    )
    page = Page(result, tmp_path, title=f"title {HOSTILE}")
    peak = RESULT.summary()["peak_time"][0].as_py()
    for fact in (
        "PV capacity",
        f"{peak:%H:%M}",
        "Jun 2024",
        "288, 15min apart",
        "6 events",
        str(switched.banks[0]),
    ):
        assert fact in page.text
    assert all(f"{place} {HOSTILE}" in page.text for place in ("title", "odd", "column"))
    assert [each["alt"].split()[0] for each in page.pictures] == ["A", "Around", "PV", "Capacity"]
    for picture in page.pictures:
        assert ElementTree.fromstring(base64.b64decode(picture["src"].partition(",")[2])).tag.endswith("svg")


def test_a_fleets_report_is_ranked_and_names_its_failures(tmp_path):
    table = feeders.long_table().replace({"device": {"west": HOSTILE}})
    table.loc[table["device"] == "east", "p_kw"] = np.nan
    with pytest.warns(pvkern.PvkernWarning, match="east"):
        fleet = pvkern.disaggregate_devices(table, proxy=feeders.proxy(), method="le", tz=TZ)
    page = Page(fleet, tmp_path)
    assert "1.\xa0\nnorth" in page.text
    assert f"2.\xa0\n{HOSTILE}" in page.text
    assert "east failed" in page.text


def test_a_record_with_no_known_load_still_has_a_report(tmp_path):
    with records.any_warning():
        result = RESULT.model.apply(FEEDER.time, FEEDER.p * np.nan, FEEDER.q, FEEDER.proxy)
    assert "Peak load\nunknown" in Page(result, tmp_path).text


def test_without_matplotlib_the_rest_is_written(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.warns(pvkern.PvkernWarning, match="no pictures: .*pip install matplotlib"):
        page = Page(RESULT, tmp_path)
    assert ("Peak load" in page.text, "'plot' extra" in page.text, page.pictures) == (True, True, [])


def test_refusals_leave_no_file(tmp_path):
    with pytest.raises(pvkern.WriteError, match=r"\.html"):
        pvkern.write_report(RESULT, tmp_path / "report.pdf")
    with pytest.raises(pvkern.InputError, match="Disaggregation"):
        pvkern.write_report(RESULT.model, tmp_path / "report.html")
    assert not list(tmp_path.iterdir())
