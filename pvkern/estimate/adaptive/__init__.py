"""The adaptive estimator: a Gaussian model of load and PV, with variances that are learnt from the record.

`hourly` fits the `terms` of about four weeks at a time on hourly means, which gives a `Season`. `checks`
looks for faults against it, `capacity` follows the plant from season to season, `noise` learns the quick
errors at the record's own step, and `splitting` shares out net power. docs/adaptive.md has the model.
"""

from pvkern.estimate.adaptive.estimator import Adaptive

__all__ = ["Adaptive"]
