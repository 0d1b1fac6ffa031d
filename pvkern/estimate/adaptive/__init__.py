"""The adaptive estimator: a Gaussian model of load and PV, with variances that are learnt from the record.

`hourly` fits the capacity and the load's daily shape on hourly means, `noise` learns the quick errors at the
record's own step, and `smoothing` shares out what is left of net power. docs/adaptive.md has the model.
"""

from pvkern.estimate.adaptive.estimator import Adaptive

__all__ = ["Adaptive"]
