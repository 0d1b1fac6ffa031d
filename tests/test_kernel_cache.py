"""The cache of compiled kernels, in a copy of the package that has one tiny kernel and its helper."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pvkern

KERNEL = """
from pvkern._kernels.jit import kernel
from pvkern._kernels.scale import scaled

@kernel
def apply(x):
    return scaled(x)
"""
HELPER = "from pvkern._kernels.jit import helper\n\n@helper\ndef scaled(x):\n    return {} * x\n"
CALL = """
from pvkern._kernels.tiny import apply
print(*[apply(x) for x in {}], "loaded", sum(apply.stats.cache_hits.values()))
"""


class Install:
    def __init__(self, folder):
        self.folder, self.kernels = folder, folder / "pvkern" / "_kernels"
        package = Path(pvkern.__file__).parent
        shutil.copytree(package, folder / "pvkern", ignore=shutil.ignore_patterns("__pycache__"))
        (self.kernels / "tiny.py").write_text(KERNEL)
        self.release(2)

    def release(self, factor):
        (self.kernels / "scale.py").write_text(HELPER.format(factor))

    def start(self, values="[1]", before="", **env):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-B", "-c", before + CALL.format(values)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(command, cwd=self.folder, env=inherited | env, text=True, **pipes)

    def run(self, *args, **keywords):
        return self.start(*args, **keywords).communicate()[0].strip()

    def entries(self):
        return sorted(self.kernels.glob("__pycache__/*.nbc"))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_an_upgrade_of_a_helper_is_never_served_old_code_even_after_a_full_disk(install):
    assert install.run() == "2 loaded 0"
    install.release(3)
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert install.run(before=full) == "3 loaded 0"
    assert install.run() == "3 loaded 0"
    assert len(install.entries()) == 1


def test_a_process_that_outlives_its_release_saves_nothing(install):
    upgrade = f"import pvkern._kernels; open('pvkern/_kernels/scale.py', 'w').write({HELPER.format(3)!r})"
    assert install.run(before=upgrade) == "3 loaded 0"
    assert not install.entries()


def test_processes_that_start_together_share_entries_and_damaged_ones_heal(install):
    runs = [install.start(values) for values in ("[1, 1j]", "[1.5, True]")]
    assert [run.communicate()[0] for run in runs] == ["2 2j loaded 0\n", "3.0 2 loaded 0\n"]
    empty, flipped, misplaced, sound = install.entries()
    empty.write_bytes(b"")
    code = bytearray(flipped.read_bytes())
    code[len(code) // 4] ^= 1
    flipped.write_bytes(code)
    shutil.copy(sound, misplaced)
    assert install.run("[1, 1j, 1.5, True]") == "2 2j 3.0 2 loaded 1"
    assert install.run("[1, 1j, 1.5, True]") == "2 2j 3.0 2 loaded 4"
    assert install.run(NUMBA_BOUNDSCHECK="1") == "2 loaded 0"


def test_disabling_the_compiler_is_a_clear_error(install):
    assert "PvkernError: NUMBA_DISABLE_JIT is set" in install.run(NUMBA_DISABLE_JIT="1")
