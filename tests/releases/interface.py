"""What a program can rely on in a release. `python -m tests.releases.interface` pins the installed one."""

import argparse
import dataclasses
import enum
import inspect
import json
import re
from pathlib import Path
from unittest import mock

import numpy as np

import pvkern
from pvkern.cli import parser
from tests.records import any_warning

MODULES = ("plot", "simulate", "studies")


def parameters(function):
    """The name, kind and default of each. Keywords that are typed through `**` are listed too."""
    listed = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        default = default and re.sub(r" at 0x\w+", "", default)  # a function's address
        listed.append([name, parameter.kind.name, default])
        for typed in getattr(parameter.annotation, "__args__", ()) * (parameter.kind.name == "VAR_KEYWORD"):
            listed += [[keyword, "KEYWORD_ONLY", "None"] for keyword in typed.__annotations__]
    return listed


def fields(kind):
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return [name for name in getattr(kind, "_fields", names) if not name.startswith("_")]


def describe(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    if issubclass(value, BaseException):
        return {"bases": [base.__name__ for base in value.__mro__[1:]]}
    if issubclass(value, enum.Enum):  # the rest of it is Python's, and differs between versions
        return {"fields": [f"{member.name}={member.value}" for member in value]}
    members = {
        name: parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
        for name, member in inspect.getmembers(value)
        if name in ("__len__", "__getitem__") or not name.startswith("_")
        if inspect.isfunction(member) or not hasattr(tuple, name) or name in fields(value)
    }
    # Only pvkern's own functions make these, so their constructors are no promise.
    made = [] if value in (pvkern.Model, pvkern.Stream) else parameters(value)
    return {"parameters": made, "fields": fields(value), "members": members}


def public_names():
    names = {name: getattr(pvkern, name) for name in pvkern.__all__}
    for title in MODULES:
        module = getattr(pvkern, title)
        own = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__ and not name.startswith("_")
        ]
        names |= {f"{title}.{name}": getattr(module, name) for name in getattr(module, "__all__", own)}
    return {name: describe(value) for name, value in names.items()}


def flags():
    with mock.patch.object(argparse.ArgumentParser, "parse_args", lambda self, words: self):
        (commands,) = parser.parse([])._subparsers._group_actions
    return {
        f"{command} {flag}": {
            "takes": action.nargs,
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for command, grammar in commands.choices.items()
        for action in grammar._actions
        for flag in action.option_strings or [action.dest]
    }


def paper_results():
    """Of the paper's methods, on three simulated days. NumPy never changes the stream of `RandomState`."""
    noise = np.random.RandomState(2016).normal(size=(4, 864))
    hour = np.arange(864) / 12
    time = np.datetime64("2024-06-10", "ns") + np.arange(864) * np.timedelta64(5, "m")
    sun = np.maximum(-np.cos(np.pi * hour / 12), 0) * (0.75 + 0.25 * np.sin(1.3 * hour))
    load_kw = 3000 + 500 * np.sin(np.pi * (hour - 11) / 12) + 60 * noise[0]
    p_kw = load_kw - 2000 * sun * (1 + 0.08 * noise[1])
    measured = time, p_kw, 0.3 * load_kw + 15 * noise[2], 5 * sun * (1 + 0.03 * noise[3])
    results = {}
    for method in ("pfbe", "le", "csge"):
        with any_warning():
            result = pvkern.disaggregate(*measured, method=method, tz="UTC", proxy_window="5min")
        results[method] = {"coefficients": result.model.coefficients, "pv_kw": result.pv_kw[::13].tolist()}
    return results


if __name__ == "__main__":
    sections = {"names": public_names(), "flags": flags(), "results": paper_results()}
    lines = ",\n".join(
        f'"{title}": {{\n'
        + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n}"
        for title, entries in sections.items()
    )
    with (Path(__file__).parent / f"{pvkern.__version__}.json").open("x", encoding="utf-8") as file:
        file.write(f"{{\n{lines}\n}}\n")
