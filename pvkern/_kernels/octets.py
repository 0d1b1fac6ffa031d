"""Bytes for kernels that decode files: words and copies at any alignment, and text as SIMD values.

Like all compiled code these check nothing, unless NUMBA_BOUNDSCHECK is set.
"""

import os
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from pvkern._kernels.lanes import Lanes, bits_of, builtin, call

Bytes: TypeAlias = NDArray[np.uint8]
KERNELS_CAN_READ = hasattr(os, "pread") and np.dtype(np.intp).itemsize == 8
"""Whether `read_at` may be used."""
WINDOW = 32
_TEXT = Lanes(types.int8, WINDOW)
_PLACE = (types.Array, types.Integer)


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, count: Any) -> Any:
    """Of `count` elements from `array[at]` on."""
    view = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        room = builder.add(view.nitems, at.type(1))
        cgutils.do_boundscheck(context, builder, at, room)
        cgutils.do_boundscheck(context, builder, count, builder.sub(room, at))
    return builder.gep(view.data, [at])


def _loader(result: Any, size: int) -> Any:
    def emit(context: Any, builder: Any, sig: Any, array: Any, at: Any) -> Any:
        address = _address(context, builder, sig.args[0], array, at, at.type(size))
        return builder.load(builder.bitcast(address, context.get_value_type(result).as_pointer()), align=1)

    return builtin(lambda array, at: result, *_PLACE)(emit)


word = _loader(types.int64, 8)
"""The eight bytes from `array[at]` on, little-endian."""
window = _loader(_TEXT, WINDOW)
"""The `WINDOW` bytes from `array[at]` on, as signed lanes."""


@builtin(lambda array, at, value: types.none, *_PLACE, types.Integer)
def put_word(context: Any, builder: Any, sig: Any, array: Any, at: Any, value: Any) -> Any:
    address = _address(context, builder, sig.args[0], array, at, at.type(8))
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)
    return context.get_dummy_value()


@builtin(lambda target, at, source, start, count: types.none, *_PLACE, *_PLACE, types.Integer)
def move(
    context: Any, builder: Any, sig: Any, target: Any, at: Any, source: Any, start: Any, count: Any
) -> Any:
    """As memmove. With a small, constant `count` it is one load and one store."""
    to = _address(context, builder, sig.args[0], target, at, count)
    cgutils.raw_memmove(builder, to, _address(context, builder, sig.args[2], source, start, count), count, 1)
    return context.get_dummy_value()


@builtin(lambda bits: Lanes(types.boolean, WINDOW), types.Integer)
def as_mask(context: Any, builder: Any, sig: Any, bits: Any) -> Any:
    """The lanes of a window whose bits are set."""
    return builder.bitcast(builder.trunc(bits, ir.IntType(WINDOW)), ir.VectorType(ir.IntType(1), WINDOW))


@builtin(lambda mask: types.int64, Lanes)
def as_bits(context: Any, builder: Any, sig: Any, mask: Any) -> Any:
    return bits_of(builder, mask)


@builtin(lambda bits: types.int64, types.Integer)
def count_bits(context: Any, builder: Any, sig: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@builtin(lambda bits: types.int64, types.Integer)
def lowest_bit(context: Any, builder: Any, sig: Any, bits: Any) -> Any:
    """Its position, or 64 if none is set."""
    return builder.cttz(bits, cgutils.false_bit)


@builtin(lambda a, b, c: types.float64, types.Float, types.Float, types.Float)
def fused(context: Any, builder: Any, sig: Any, *args: Any) -> Any:
    """a·b + c, rounded once on every processor."""
    return call(builder, "llvm.fma.f64", ir.DoubleType(), *args)


@builtin(lambda array, at, digits: types.none, *_PLACE, Lanes)
def store_eights(context: Any, builder: Any, sig: Any, array: Any, at: Any, digits: Any) -> Any:
    """Store the four int64 that each eight lanes spell. Neighbours are joined three times over."""
    for bits, scale in ((8, 10), (16, 100), (32, 10_000)):
        pairs = ir.VectorType(ir.IntType(2 * bits), WINDOW * 4 // bits)
        mask, shift, factor = (pairs([value] * pairs.count) for value in (2**bits - 1, bits, scale))
        both = builder.bitcast(digits, pairs)
        digits = builder.add(builder.mul(builder.and_(both, mask), factor), builder.lshr(both, shift))
    address = _address(context, builder, sig.args[0], array, at, at.type(digits.type.count))
    builder.store(digits, builder.bitcast(address, digits.type.as_pointer()), align=8)
    return context.get_dummy_value()


@builtin(lambda file, offset, target, count: types.boolean, types.Integer, types.Integer, *_PLACE)
def read_at(context: Any, builder: Any, sig: Any, file: Any, offset: Any, target: Any, count: Any) -> Any:
    """Whether POSIX's pread gave `count` bytes from a file descriptor.

    From Python, reads small enough to stay in the cache would spend their time waiting for the GIL.
    """
    to = _address(context, builder, sig.args[2], target, count.type(0), count)
    done = call(builder, "pread", count.type, builder.trunc(file, ir.IntType(32)), to, count, offset)
    return builder.icmp_signed("==", done, count)


@builtin(lambda codec, data, size, out, end: types.boolean, types.UniTuple, *_PLACE, *_PLACE)
def unpack_by(
    context: Any, builder: Any, sig: Any, codec: Any, data: Any, size: Any, out: Any, end: Any
) -> Any:
    """Whether a C function like `ZSTD_decompressDCtx` unpacks `data[:size]` to just `out[:end]`.

    `codec` is its address and its first argument.
    """
    (function, state), word_type = cgutils.unpack_tuple(builder, codec), size.type
    source = _address(context, builder, sig.args[1], data, word_type(0), size)
    target = _address(context, builder, sig.args[3], out, word_type(0), end)
    arguments = [builder.inttoptr(state, source.type), target, end, source, size]
    kind = ir.FunctionType(word_type, [argument.type for argument in arguments])
    return builder.icmp_signed(
        "==", builder.call(builder.inttoptr(function, kind.as_pointer()), arguments), end
    )
