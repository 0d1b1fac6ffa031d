"""Contextually supervised source separation in its general form (Kara et al. 2016, Equation 12)."""

from pvkern.estimate.separation.problem import Source
from pvkern.estimate.separation.solve import Separation, separate

__all__ = ["Separation", "Source", "separate"]
