"""PFBE, LE and CSGE, the estimators of Kara et al. (2016)."""
