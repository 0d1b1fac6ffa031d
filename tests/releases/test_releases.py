"""A program that was written against a release keeps working. The pinned files are never rewritten."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.releases import interface


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text("utf-8"))


def assert_takes_the_same_calls(now, then, title):
    by_name = {name: (kind, default) for name, kind, default in now}
    for position, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR_"):
            assert kind in [kind for _, kind, _ in now], title
            continue
        if kind != "KEYWORD_ONLY":
            assert now[position][:2] == [name, kind], title
        assert name in by_name, (title, name)
        assert default in (None, by_name[name][1]), (title, name)
    required = {name for name, kind, default in now if default is None and not kind.startswith("VAR_")}
    assert not then or required <= {name for name, _, default in then if default is None}, title


def test_public_names_take_the_same_calls_and_keep_their_fields(release):
    names = interface.public_names()
    for title, then in release["names"].items():
        now = names[title]
        assert set(then.get("bases", ())) <= set(now.get("bases", ())), title
        assert set(then.get("fields", ())) <= {*now.get("fields", ()), *now.get("members", ())}, title
        assert_takes_the_same_calls(now.get("parameters", []), then.get("parameters", []), title)
        for name, parameters in then.get("members", {}).items():
            assert_takes_the_same_calls(now["members"][name] or [], parameters or [], f"{title}.{name}")


def test_commands_keep_their_flags(release):
    flags = interface.flags()
    commands = {flag.split()[0] for flag in release["flags"]}
    for flag, then in release["flags"].items():
        now = flags[flag]
        assert now["takes"] == then["takes"], flag
        assert not now["choices"] or set(now["choices"]) >= set(then["choices"] or [None]), flag
    for flag, now in flags.items():
        if now["required"] and flag.split()[0] in commands:
            assert release["flags"][flag]["required"], flag


def test_the_papers_methods_give_the_same_numbers(release):
    for method, now in interface.paper_results().items():
        then = release["results"][method]
        assert now["coefficients"] == pytest.approx(then["coefficients"], rel=1e-9)
        np.testing.assert_allclose(now["pv_kw"], then["pv_kw"], rtol=0, atol=1e-6)
