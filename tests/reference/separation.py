"""Source separation, written out for a general convex solver. Sources are dictionaries of their fields."""

import cvxpy as cp
import numpy as np


def cost(sources, signals, coefficients):
    value = 0.0
    for source, y, theta in zip(sources, signals, coefficients, strict=True):
        power = 1 if source.get("loss") == "l1" else 2
        value += np.sum(source.get("weight", 1.0) * np.abs(y - source["design"] @ theta) ** power)
        value += source.get("smoothness", 0.0) * np.sum(np.diff(y) ** 2)
        value += source.get("ridge", 0.0) * np.sum(theta**2)
    return value


def solve(total, sources):
    """The optimal signals and coefficients."""
    n = len(total)
    signals = [cp.Variable(n) for _ in sources]
    coefficients = [cp.Variable(source["design"].shape[1]) for source in sources]
    terms, constraints = [], [sum(signals) == total]
    for source, y, theta in zip(sources, signals, coefficients, strict=True):
        weight, error = np.broadcast_to(source.get("weight", 1.0), n), y - source["design"] @ theta
        if source.get("loss") == "l1":
            terms.append(weight @ cp.abs(error))
        else:  # cvxpy 1.5.0 builds the wrong problem from a weighted sum of elementwise squares
            terms.append(cp.sum_squares(cp.multiply(np.sqrt(weight), error)))
        if source.get("smoothness"):
            terms.append(source["smoothness"] * cp.sum_squares(cp.diff(y)))
        if source.get("ridge"):
            terms.append(source["ridge"] * cp.sum_squares(theta))
        for name, sign in (("lower", 1), ("upper", -1)):
            bound = np.broadcast_to(source.get(name, np.inf), n)
            if (rows := np.flatnonzero(np.isfinite(bound))).size:
                constraints.append(sign * (y[rows] - bound[rows]) >= 0)
    cp.Problem(cp.Minimize(sum(terms)), constraints).solve(solver=cp.CLARABEL)
    return np.array([y.value for y in signals]), [theta.value for theta in coefficients]


def random_problem(seed):
    """A feasible problem that draws on every feature, at scales that differ by orders of magnitude."""
    rng = np.random.default_rng(seed)
    n, size = int(rng.integers(20, 150)), 10 ** rng.uniform(-1, 3)
    bounded, robust, smooth = rng.random(3) < 0.6
    sources, total = [], np.zeros(n)
    for _ in range(rng.integers(1, 5)):
        design = rng.normal(size=(n, rng.integers(1, 5))).cumsum(axis=0) * 10 ** rng.uniform(-2, 1)
        if rng.random() < 0.3:
            design = np.column_stack([design, np.ones(n)])
        if rng.random() < 0.2:
            design = np.column_stack([design, 2 * design[:, 0]])
        y = design @ rng.normal(size=design.shape[1])
        y = size * (y / y.std() + 0.3 * rng.standard_t(3, n))
        source = {"design": design, "weight": 10 ** rng.uniform(-2, 2)}
        if rng.random() < 0.4:
            source["weight"] *= rng.lognormal(size=n) * (rng.random(n) > rng.choice([0, 0.2]))
        if robust and rng.random() < 0.6:
            source["loss"] = "l1"
        if smooth and rng.random() < 0.6:
            source["smoothness"] = 10 ** rng.uniform(-2, 2)
        if rng.random() < 0.3:
            source["ridge"] = 10 ** rng.uniform(-2, 2)
        kind = rng.integers(5) if bounded else 0
        if kind == 1:
            y, source["lower"] = np.maximum(y, 0), 0.0
        elif kind == 2:
            y = np.clip(y, -size, size)
            source |= {"lower": -size, "upper": size}
        elif kind == 3:  # like PV: never positive, and zero at night
            dark = rng.random(n) < 0.4
            y = np.minimum(y, 0) * ~dark
            source |= {"lower": np.where(dark, 0, -np.inf), "upper": 0.0}
        elif kind == 4:
            source |= {"lower": y - size * rng.random(n), "upper": y + size * rng.random(n) ** 4}
        sources.append(source)
        total += y
    return total, sources
