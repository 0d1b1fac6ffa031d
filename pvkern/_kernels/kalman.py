"""Kalman filter and smoother for a sum of exponentially correlated processes.

The model is  y[t] = Σ_j loading[j, t]·x_j(t) + white noise,  where each x_j has unit variance and the
correlation exp(−|Δt| / memory[j]). The first `FIRST_WANTED` processes are nuisance, and the sum of the others
is the wanted signal. Rows with different `block` numbers are independent. A y that is NaN is not observed.

The number of processes is a constant, so that the compiler unrolls every inner loop and keeps the small
matrices in registers. They are symmetric, and only their upper triangles are used.
"""

import math
from typing import Any

from llvmlite import ir
from numba import carray, types
from numba.core import cgutils
from numba.extending import intrinsic

from pvkern._arrays import Floats, Ints
from pvkern._kernels.jit import summing_kernel

PROCESSES = 7
FIRST_WANTED = 4


@intrinsic  # type: ignore[untyped-decorator]
def _stack_zeros(typing_context: Any) -> Any:
    """Room for one small matrix. On the heap, it would be stored and loaded again at every row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), PROCESSES**2), zfill=True)
        return builder.bitcast(room, context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(), generate


@summing_kernel
def run_filter(
    time: Ints,
    block: Ints,
    y: Floats,
    white: Floats,
    loading: Floats,
    memory: Floats,
    innovation: Floats,
    spread: Floats,
    with_y: Floats,
    with_signal: Floats,
    signal: Floats,
    variance: Floats,
) -> None:
    """Fill, for each row, what is known just before it is observed.

    `innovation` is the error in predicting y, and `spread` its variance: 0 and infinity if y is missing.
    `with_y` and `with_signal`, `(n, PROCESSES)`, are the covariances of the processes with y and the signal.
    `signal` and `variance` are the prediction of the signal and its variance. `white` must be positive.
    """
    state = carray(_stack_zeros(), PROCESSES)
    decay = carray(_stack_zeros(), PROCESSES)
    # The covariance is kept as the identity less `known`, which then simply decays between rows.
    known = carray(_stack_zeros(), (PROCESSES, PROCESSES))
    cross = carray(_stack_zeros(), PROCESSES)
    last_gap = -1
    for t in range(len(y)):
        gap = time[t] - time[t - 1] if t and block[t] == block[t - 1] else 0
        if gap != last_gap:
            for i in range(PROCESSES):
                decay[i] = math.exp(-gap / memory[i]) if gap else 0.0
            last_gap = gap
        for i in range(PROCESSES):
            state[i] *= decay[i]
            for j in range(PROCESSES):
                if j >= i:
                    known[i, j] *= decay[i] * decay[j]
        expected, total, wanted, wanted_variance = 0.0, white[t], 0.0, 0.0
        for i in range(PROCESSES):
            part = loading[i, t] if i >= FIRST_WANTED else 0.0
            for j in range(FIRST_WANTED, PROCESSES):
                part -= known[min(i, j), max(i, j)] * loading[j, t]
            whole = part if i >= FIRST_WANTED else part + loading[i, t]
            for j in range(FIRST_WANTED):
                whole -= known[min(i, j), max(i, j)] * loading[j, t]
            cross[i], with_y[t, i], with_signal[t, i] = whole, whole, part
            expected += loading[i, t] * state[i]
            total += loading[i, t] * whole
            if i >= FIRST_WANTED:
                wanted += loading[i, t] * state[i]
                wanted_variance += loading[i, t] * part
        signal[t], variance[t] = wanted, wanted_variance
        if math.isnan(y[t]):
            innovation[t], spread[t] = 0.0, math.inf
            continue
        error = y[t] - expected
        innovation[t], spread[t] = error, total
        precision = 1.0 / total
        for i in range(PROCESSES):
            gain = cross[i] * precision
            state[i] += gain * error
            for j in range(PROCESSES):
                if j >= i:
                    known[i, j] += gain * cross[j]


@summing_kernel
def run_smoother(
    time: Ints,
    block: Ints,
    loading: Floats,
    memory: Floats,
    innovation: Floats,
    spread: Floats,
    with_y: Floats,
    with_signal: Floats,
    signal: Floats,
    variance: Floats,
) -> None:
    """Correct the filter's `signal` and `variance`, in place, for the same and later rows of its block.

    This is the backward recursion of Durbin and Koopman, which inverts no matrix.
    """
    score = carray(_stack_zeros(), PROCESSES)
    decay = carray(_stack_zeros(), PROCESSES)
    information = carray(_stack_zeros(), (PROCESSES, PROCESSES))
    along = carray(_stack_zeros(), PROCESSES)
    last_gap = -1
    n = len(innovation)
    for t in range(n - 1, -1, -1):
        gap = time[t + 1] - time[t] if t + 1 < n and block[t] == block[t + 1] else 0
        if gap != last_gap:
            for i in range(PROCESSES):
                decay[i] = math.exp(-gap / memory[i]) if gap else 0.0
            last_gap = gap
        precision = 1.0 / spread[t]
        surprise, curvature = innovation[t], 0.0
        for i in range(PROCESSES):
            score[i] *= decay[i]
            surprise -= with_y[t, i] * score[i]
            total = 0.0
            for j in range(PROCESSES):
                if j >= i:
                    information[i, j] *= decay[i] * decay[j]
                total += information[min(i, j), max(i, j)] * with_y[t, j]
            along[i] = total * precision
            curvature += along[i] * with_y[t, i]
        half = 0.5 * (curvature + 1.0) * precision
        for i in range(PROCESSES):
            score[i] += loading[i, t] * surprise * precision
            along[i] = half * loading[i, t] - along[i]
        shift, explained = 0.0, 0.0
        for i in range(PROCESSES):
            total = 0.0
            for j in range(PROCESSES):
                if j >= i:
                    information[i, j] += loading[i, t] * along[j] + along[i] * loading[j, t]
                total += information[min(i, j), max(i, j)] * with_signal[t, j]
            shift += with_signal[t, i] * score[i]
            explained += with_signal[t, i] * total
        signal[t] += shift
        variance[t] -= explained
