"""Putting measured tables in the docs."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parent.parent


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def publish(page, name, text):
    """Replace what lies between `<!-- name -->` and `<!-- /name -->` in a page of the docs."""
    path = ROOT / "docs" / page
    between = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    updated, found = between.subn(lambda _: f"{text}\n", path.read_text(encoding="utf-8"))
    if found != 1:
        raise SystemExit(f"{path} has no place marked {name}")
    path.write_text(updated, encoding="utf-8")
    print(text)


def machine(*packages):
    from llvmlite import binding

    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    vectors = ", AVX-512" if binding.get_host_cpu_features().get("avx512f") else ""
    processor = f"{named[1] if named else platform.processor()} ({binding.get_host_cpu_name()}{vectors})"
    versions = "".join(f", {package} {version(package)}" for package in packages)
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}; {system}{versions}."
