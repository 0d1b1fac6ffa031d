"""The one table of methods. It imports nothing heavy, as the command's help reads it."""

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from pvkern.estimate.estimator import Estimator


class Method(NamedTuple):
    home: str
    """The estimator's module in `pvkern.estimate`, and its class."""
    keywords: tuple[str, ...] = ()
    """Those of `fit` that only this method uses. Given one, "auto" chooses it."""
    needs_sun: bool = True
    """A proxy or a location. A method that does not need them needs Q."""
    has_band: bool = False
    has_seasons: bool = False
    """Whether one fit follows load and PV through a long record."""
    screens: bool = False
    """Whether it keeps faults out of its fit, and takes a location beside a proxy."""
    finds_wild_values: bool = False
    """In its own pass over the record, which saves another."""

    @property
    def estimator(self) -> "type[Estimator]":
        module, name = self.home.split(":")
        estimator: type[Estimator] = getattr(importlib.import_module(f"pvkern.estimate.{module}"), name)
        return estimator


METHODS = {
    "adaptive": Method(
        "adaptive:Adaptive",
        ("temperature_c", "holidays", "nameplate_kw"),
        has_band=True,
        has_seasons=True,
        screens=True,
    ),
    "csge": Method("paper.linear:Linear", ("alpha", "beta"), finds_wild_values=True),
    "le": Method("paper.linear:Linear", finds_wild_values=True),
    "pfbe": Method("paper.power_factor:PowerFactor", ("power_factor",), needs_sun=False),
}
"""In the order in which "auto" prefers them."""
CHOICES = ("auto", *METHODS)
