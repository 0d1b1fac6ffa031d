"""The signal kernels' modules, imported at first use: `late.power.sum_power(...)`.

Importing Numba takes a third of a second, and an import statement in a hot call a microsecond.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["hours", "intervals", "jumps", "overlaps", "power", "steps", "stretches"]

if TYPE_CHECKING:
    from pvkern._kernels import hours, intervals, jumps, overlaps, power, steps, stretches
else:

    def __getattr__(name: str) -> ModuleType:
        if name not in __all__:
            raise AttributeError(name)
        module = globals()[name] = importlib.import_module(f"pvkern._kernels.{name}")
        return module
