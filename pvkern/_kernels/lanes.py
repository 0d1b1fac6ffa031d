"""SIMD values for kernels: 64 bytes of numbers that take the usual operators.

Numba's auto-vectoriser gives a loop of 120 frames a long scalar tail, and cannot prefetch. These are
LLVM's portable vectors, which it maps onto whatever the processor has (AVX-512, AVX2, NEON). A scalar
operand is spread over the lanes. Loads and stores stop at a given end, and obey NUMBA_BOUNDSCHECK.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

_BYTES = 64
_PREFETCH_BYTES = 1536  # far enough to hide the latency of memory, near enough to stay in L1
_INT32 = ir.IntType(32)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype} x {count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.dtype].get_value_type(), lanes.count))


def _define(function: Any, typer: Callable[..., Any], emit: Callable[..., Any], *kinds: Any) -> Any:
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *kinds)(lambda context, builder, sig, args: emit(context, builder, sig, *args))
    return function


def builtin(typer: Callable[..., Any], *kinds: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a function that emits IR callable from kernels. `typer` gives its result's type."""
    return lambda emit: _define(emit, typer, emit, *kinds)


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _suffix(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _spread(builder: Any, scalar: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, count), None)
    first = builder.insert_element(empty, scalar, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, count), None))


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    lanes = next(kind for kind in kinds if isinstance(kind, Lanes))
    return [
        value
        if isinstance(kind, Lanes)
        else _spread(builder, context.cast(builder, value, kind, lanes.dtype), lanes.count)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _common(*kinds: Any) -> Lanes | None:
    found = {kind for kind in kinds if isinstance(kind, Lanes)}
    return found.pop() if len(found) == 1 else None


def _binary(function: Any, on_floats: str, on_ints: str, *comparison: str) -> None:
    def typer(a: Any, b: Any) -> Lanes | None:
        lanes = _common(a, b)
        return Lanes(types.boolean, lanes.count) if lanes and comparison else lanes

    def emit(context: Any, builder: Any, sig: Any, *args: Any) -> Any:
        a, b = _operands(context, builder, sig.args, args)
        method = on_ints if isinstance(a.type.element, ir.IntType) else on_floats
        return getattr(builder, method)(*comparison, a, b)

    _define(function, typer, emit, Lanes, types.Any)
    lower_builtin(function, types.Number, Lanes)(
        lambda ctx, builder, sig, args: emit(ctx, builder, sig, *args)
    )


_binary(operator.add, "fadd", "add")
_binary(operator.sub, "fsub", "sub")
_binary(operator.mul, "fmul", "mul")
_binary(operator.and_, "and_", "and_")
_binary(operator.or_, "or_", "or_")
_binary(operator.lt, "fcmp_ordered", "icmp_signed", "<")
_binary(operator.le, "fcmp_ordered", "icmp_signed", "<=")
_binary(operator.gt, "fcmp_ordered", "icmp_signed", ">")
_binary(operator.eq, "fcmp_ordered", "icmp_signed", "==")


def _math(name: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, sig: Any, *args: Any) -> Any:
        vectors = _operands(context, builder, sig.args, args)
        return call(builder, f"llvm.{name}.{_suffix(vectors[0].type)}", vectors[0].type, *vectors)

    return emit


_define(abs, lambda x: _common(x), _math("fabs"), Lanes)
multiply_add = builtin(lambda a, b, c: _common(a, b, c), Lanes, types.Any, types.Any)(_math("fmuladd"))


@builtin(lambda mask, a, b: _common(a, b), Lanes, types.Any, types.Any)
def where(context: Any, builder: Any, sig: Any, mask: Any, *choices: Any) -> Any:
    return builder.select(mask, *_operands(context, builder, sig.args[1:], choices))


def _lanes_of(array: Any) -> Lanes:
    return Lanes(array.dtype, _BYTES * 8 // array.dtype.bitwidth)


@builtin(lambda array: types.intp, types.Array)
def width(context: Any, builder: Any, sig: Any, array: Any) -> Any:
    """How many of an array's elements one load takes."""
    return context.get_constant(types.intp, _lanes_of(sig.args[0]).count)


def _first_lanes(builder: Any, remaining: Any, count: int) -> Any:
    full = builder.icmp_signed(">=", remaining, remaining.type(count))
    taken = builder.trunc(builder.select(full, remaining.type(count), remaining), _INT32)
    positions = ir.Constant(ir.VectorType(_INT32, count), list(range(count)))
    return builder.icmp_signed("<", positions, _spread(builder, taken, count))


def _access(context: Any, builder: Any, kind: Any, array: Any, start: Any, stop: Any) -> tuple[Any, Any, Any]:
    """The vector type, address and mask for `array[start:stop]`."""
    lanes, view = _lanes_of(kind), context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in (start, builder.sub(stop, stop.type(1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    vector = context.get_value_type(lanes)
    address = builder.bitcast(builder.gep(view.data, [start]), vector.as_pointer())
    return vector, address, _first_lanes(builder, builder.sub(stop, start), lanes.count)


def _is_row(array: Any) -> bool:
    return bool(array.ndim == 1 and array.layout == "C")


def _prefetch(builder: Any, address: Any, offset: int) -> None:
    ahead = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [_INT32(offset)])
    call(builder, "llvm.prefetch.p0", ir.VoidType(), ahead, _INT32(0), _INT32(3), _INT32(1))


@builtin(lambda array, index: types.none if _is_row(array) else None, types.Array, types.Integer)
def prefetch(context: Any, builder: Any, sig: Any, array: Any, index: Any) -> Any:
    """Start bringing an element into the cache. This cannot fault, wherever it points."""
    _prefetch(builder, builder.gep(context.make_array(sig.args[0])(context, builder, array).data, [index]), 0)
    return context.get_dummy_value()


_RANGE = (types.Array, types.Integer, types.Integer)


@builtin(lambda array, start, stop, fill: _lanes_of(array) if _is_row(array) else None, *_RANGE, types.Number)
def load(context: Any, builder: Any, sig: Any, array: Any, start: Any, stop: Any, fill: Any) -> Any:
    """The lanes from `array[start]` on, with `fill` from `stop` on. It prefetches what lies ahead."""
    vector, address, mask = _access(context, builder, sig.args[0], array, start, stop)
    _prefetch(builder, address, _PREFETCH_BYTES)
    filler = _spread(builder, context.cast(builder, fill, sig.args[3], sig.args[0].dtype), vector.count)
    return call(builder, f"llvm.masked.load.{_suffix(vector)}.p0", vector, address, _INT32(1), mask, filler)


@builtin(lambda array, start, stop, values: types.none if _is_row(array) else None, *_RANGE, Lanes)
def store(context: Any, builder: Any, sig: Any, array: Any, start: Any, stop: Any, values: Any) -> Any:
    vector, address, mask = _access(context, builder, sig.args[0], array, start, stop)
    call(builder, f"llvm.masked.store.{_suffix(vector)}.p0", ir.VoidType(), values, address, _INT32(1), mask)
    return context.get_dummy_value()


@builtin(
    lambda array, start, values: types.none if _is_row(array) else None, types.Array, types.Integer, Lanes
)
def stream(context: Any, builder: Any, sig: Any, array: Any, start: Any, values: Any) -> Any:
    """Store all lanes past the caches, at an address that 64 divides. End a run of these with `fence`."""
    _, address, _ = _access(
        context, builder, sig.args[0], array, start, builder.add(start, start.type(values.type.count))
    )
    builder.store(values, address, align=_BYTES).set_metadata(
        "nontemporal", builder.module.add_metadata([_INT32(1)])
    )
    return context.get_dummy_value()


@builtin(lambda: types.none)
def fence(context: Any, builder: Any, sig: Any) -> Any:
    builder.fence("seq_cst")
    return context.get_dummy_value()


@builtin(lambda low, high: types.UniTuple(low, 2), Lanes, Lanes)
def unzip(context: Any, builder: Any, sig: Any, low: Any, high: Any) -> Any:
    """The even and the odd elements of two loads that follow each other."""
    count = low.type.count
    picks = (ir.Constant(ir.VectorType(_INT32, count), list(range(at, 2 * count, 2))) for at in (0, 1))
    return context.make_tuple(
        builder, sig.return_type, [builder.shuffle_vector(low, high, pick) for pick in picks]
    )


def bits_of(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


@builtin(lambda mask: types.int64, Lanes)
def count_true(context: Any, builder: Any, sig: Any, mask: Any) -> Any:
    return builder.ctpop(bits_of(builder, mask))


@builtin(lambda mask: types.int64, Lanes)
def leading_true(context: Any, builder: Any, sig: Any, mask: Any) -> Any:
    """How many lanes come before the first false one."""
    return builder.cttz(builder.not_(bits_of(builder, mask)), cgutils.true_bit)


_SUMS = Lanes(types.float64, 8)


@builtin(lambda: _SUMS)
def empty_sums(context: Any, builder: Any, sig: Any) -> Any:
    return ir.Constant(context.get_value_type(_SUMS), None)


def _halves(builder: Any, vector: Any) -> list[Any]:
    half = vector.type.count // 2
    picks = (ir.Constant(ir.VectorType(_INT32, half), list(range(at, at + half))) for at in (0, half))
    return [builder.shuffle_vector(vector, vector, pick) for pick in picks]


@builtin(lambda sums, values: _SUMS, Lanes, Lanes)
def accumulate(context: Any, builder: Any, sig: Any, sums: Any, values: Any) -> Any:
    """Add float32 or float64 lanes to float64 sums."""
    if values.type != sums.type:
        values = builder.fadd(*(builder.fpext(half, sums.type) for half in _halves(builder, values)))
    return builder.fadd(sums, values)


@builtin(lambda sums: types.float64, Lanes)
def total(context: Any, builder: Any, sig: Any, sums: Any) -> Any:
    while sums.type.count > 1:
        sums = builder.fadd(*_halves(builder, sums))
    return builder.extract_element(sums, _INT32(0))


@builtin(lambda values, marks: _common(values, marks), Lanes, Lanes)
def negate_if_odd(context: Any, builder: Any, sig: Any, values: Any, marks: Any) -> Any:
    """Negate `values` in the lanes where the lowest bit of `marks` is set."""
    size = sig.args[0].dtype.bitwidth
    words = ir.VectorType(ir.IntType(size), values.type.count)
    signs = builder.shl(builder.bitcast(marks, words), ir.Constant(words, [size - 1] * words.count))
    return builder.bitcast(builder.xor(builder.bitcast(values, words), signs), values.type)
