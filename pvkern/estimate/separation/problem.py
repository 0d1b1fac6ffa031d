"""Sources as the user describes them, and as the solvers take them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pvkern._arrays import ArrayInput, Bools, Floats, as_floats
from pvkern.errors import FitError, InputError
from pvkern.estimate.paper.closed_form import solve_normal_equations

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Source:
    """One part `y` of a total, which costs `weight·loss(y − design·θ) + smoothness·Σ(Δy)² + ridge·Σθ²`."""

    design: ArrayInput
    """`(n, columns)`, or `(n,)` for one column. No intercept is added."""
    weight: ArrayInput = 1.0
    """Not negative: one number, or one for each sample."""
    loss: str = "l2"
    """The sum of squares, "l2", or of absolute values, "l1"."""
    smoothness: float = 0.0
    ridge: float = 0.0
    lower: ArrayInput | None = None
    """A bound on `y`: one number, or one for each sample. None or infinity is no bound."""
    upper: ArrayInput | None = None


@dataclass(frozen=True)
class Problem:
    """The complete rows of a separation. Arrays of two dimensions are `(sources, n)` unless noted.

    Each design is replaced by an orthonormal basis, so that no solver meets its scale or its rank.
    """

    rows: Bools
    """Which of the user's rows these are."""
    total: Floats
    bases: list[Floats]
    """For each source, `(n, rank)`."""
    to_coefficients: list[Floats]
    """For each source, `(columns, rank)`: from coordinates in its basis to its θ."""
    ridge: Floats
    """On the square of each coordinate, over all sources."""
    weight: Floats
    absolute: Bools
    """Where the loss is l1."""
    smoothness: Floats
    """`(sources, n − 1)`: on each difference, and zero across rows that were left out."""
    lower: Floats
    upper: Floats
    warnings: list[str]

    def by_source(self, coordinates: Floats) -> list[Floats]:
        return np.split(coordinates, np.cumsum([basis.shape[1] for basis in self.bases])[:-1])

    def modelled(self, coordinates: Floats) -> Floats:
        """`design·θ` for every source."""
        return np.array([b @ own for b, own in zip(self.bases, self.by_source(coordinates), strict=True)])

    def projected(self, signals: Floats) -> Floats:
        """The transpose of `modelled`."""
        return np.concatenate([signal @ basis for basis, signal in zip(self.bases, signals, strict=True)])

    def objective(self, signals: Floats, coordinates: Floats) -> float:
        residual = signals - self.modelled(coordinates)
        loss = self.weight * np.where(self.absolute, np.abs(residual), residual**2)
        return float(
            loss.sum() + (self.smoothness * np.diff(signals) ** 2).sum() + self.ridge @ coordinates**2
        )


def checked_problem(total: ArrayInput, sources: Sequence[Source]) -> Problem:
    values = as_floats(total, "total")
    if values.ndim != 1:
        raise InputError(f"total must be one-dimensional, not of shape {values.shape}")
    if not isinstance(sources, Sequence) or not sources or not all(isinstance(s, Source) for s in sources):
        raise InputError("sources must be a list of one or more Source")
    n = len(values)
    named = [(f"sources[{index}]", source) for index, source in enumerate(sources)]
    for name, source in named:
        _check_settings(name, source)
    designs = [_design(source.design, name, n) for name, source in named]
    weight = np.array([_per_sample(source.weight, f"{name}.weight", n) for name, source in named])
    lower = np.array([_per_sample(s.lower, f"{name}.lower", n, -np.inf) for name, s in named])
    upper = np.array([_per_sample(s.upper, f"{name}.upper", n, np.inf) for name, s in named])
    if (wrong := np.argwhere((weight < 0) | np.isinf(weight))).size:
        raise InputError(f"sources[{wrong[0, 0]}].weight is negative or infinite, first in row {wrong[0, 1]}")

    rows = np.isfinite(values) & ~(np.isnan(weight) | np.isnan(lower) | np.isnan(upper)).any(axis=0)
    for design in designs:
        rows &= np.isfinite(design).all(axis=1)
    if not rows.any():
        raise FitError(f"none of the {n} rows has its total and every design, weight and bound known")
    _check_feasible(values, lower, upper, rows)
    messages = []
    if not rows.all():
        messages.append(
            f"{n - np.count_nonzero(rows)} of {n} rows miss the total, a design, a weight or a bound; "
            "they were left out, and their signals are NaN"
        )

    bases, maps, ridges = [], [], []
    for (name, source), design in zip(named, designs, strict=True):
        basis, to_coefficients = _orthonormal(design[rows], scale=not source.ridge)
        if basis.shape[1] < design.shape[1] and not source.ridge:
            messages.append(
                f"{name}.design has {design.shape[1]} columns but rank {basis.shape[1]}, so its "
                "coefficients are one of many that give the same signal"
            )
        bases.append(basis)
        maps.append(to_coefficients)
        ridges.append(source.ridge * np.square(to_coefficients).sum(axis=0))
    weight = np.ascontiguousarray(weight[:, rows])
    neighbours = np.diff(np.flatnonzero(rows)) == 1
    return Problem(
        rows=rows,
        total=values[rows],
        bases=bases,
        to_coefficients=maps,
        ridge=np.concatenate(ridges),
        weight=weight,
        absolute=np.array([[source.loss == "l1"] for source in sources]) & (weight > 0),
        smoothness=np.array([float(source.smoothness) * neighbours for source in sources]),
        lower=np.ascontiguousarray(lower[:, rows]),
        upper=np.ascontiguousarray(upper[:, rows]),
        warnings=messages + _ambiguities(sources, bases, weight),
    )


def _check_settings(name: str, source: Source) -> None:
    if not isinstance(source.loss, str) or source.loss not in ("l1", "l2"):
        raise InputError(f'{name}.loss must be "l2" or "l1", not {source.loss!r}')
    for field, value in (("smoothness", source.smoothness), ("ridge", source.ridge)):
        if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
            raise InputError(f"{name}.{field} must be a finite number that is not negative, not {value!r}")


def _design(values: ArrayInput, name: str, n: int) -> Floats:
    design = as_floats(values, f"{name}.design")
    if design.ndim not in (1, 2) or len(design) != n:
        hint = "; transpose it" if design.ndim == 2 and design.shape[1] == n else ""
        raise InputError(
            f"{name}.design has shape {design.shape}, but total asks for ({n},) or ({n}, columns){hint}"
        )
    return design if design.ndim == 2 else design[:, np.newaxis]


def _per_sample(values: ArrayInput | None, name: str, n: int, default: float | None = None) -> Floats:
    array = as_floats(default if values is None else values, name)
    if array.shape not in ((), (n,)):
        raise InputError(f"{name} has shape {array.shape}, but must be one number or of shape ({n},)")
    return np.broadcast_to(array, n)


def _check_feasible(total: Floats, lower: Floats, upper: Floats, rows: Bools) -> None:
    """Rows do not constrain each other, so this test is exact."""
    crossed = np.argwhere(((lower > upper) | (lower == np.inf) | (upper == -np.inf)) & rows)
    if crossed.size:
        source, row = crossed[0]
        raise FitError(
            f"the bounds cannot be met: in row {row}, sources[{source}] has lower {lower[source, row]:g} "
            f"and upper {upper[source, row]:g}"
        )
    with np.errstate(invalid="ignore"):
        least, most = lower.sum(axis=0), upper.sum(axis=0)
        short = least - total > _ROUNDING * np.abs(lower).sum(axis=0)
        over = total - most > _ROUNDING * np.abs(upper).sum(axis=0)
    if (outside := np.flatnonzero((short | over) & rows)).size:
        row = outside[0]
        raise FitError(
            f"the bounds cannot be met in {len(outside)} row(s): in row {row} the total is {total[row]:g}, "
            f"and the sources can only add up to between {least[row]:g} and {most[row]:g}"
        )


def _orthonormal(design: Floats, *, scale: bool) -> tuple[Floats, Floats]:
    """Scaling the columns keeps a small unit from passing for a lost rank, but would skew a ridge."""
    sizes = np.abs(design).max(axis=0) if scale else np.ones(design.shape[1])
    sizes[sizes == 0] = 1.0
    left, singular, right = np.linalg.svd(design / sizes, full_matrices=False)
    rank = np.count_nonzero(singular > _ROUNDING * singular.max(initial=0.0))
    return left[:, :rank], right[:rank].T / singular[:rank] / sizes[:, np.newaxis]


def _ambiguities(sources: Sequence[Source], bases: list[Floats], weight: Floats) -> list[str]:
    messages = []
    free = [basis for source, basis in zip(sources, bases, strict=True) if not source.ridge]
    if len(free) > 1:
        joined = np.column_stack([*free, np.zeros(weight.shape[1])])
        if solve_normal_equations(joined.T @ joined).dependent:
            messages.append(
                "the designs of different sources overlap (two intercepts, for example), so the split may "
                "be one of many that fit as well; drop the shared column from one, or add a ridge"
            )
    unguided = (weight == 0) & np.array([[not source.smoothness] for source in sources])
    if count := np.count_nonzero(unguided.sum(axis=0) > 1):
        messages.append(
            f"in {count} row(s) several sources have no weight, so only bounds decide their split"
        )
    return messages
