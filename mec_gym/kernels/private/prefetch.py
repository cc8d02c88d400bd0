"""Fetching the next environment's arrays while a kernel works on this one.

A large batch does not fit the processor's cache, and an environment's values lie in more arrays
than the processor follows by itself.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from mec_gym.kernels.arrays import Array
from mec_gym.kernels.private.compiler import ROUTINE_OPTIONS

_LINE_BYTES = 64
_MOST_BYTES = 2048  # the processor follows a longer row by itself


def prefetch(arrays: tuple[Array, ...], row: int) -> None:
    """Hint that this row of each array is needed soon. It changes no result."""


@intrinsic
def _hint_rows(_: Any, arrays: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        byte_pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte_pointer, flag, flag, flag])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], kind)
        zero, line, most = (cgutils.intp_t(value) for value in (0, _LINE_BYTES, _MOST_BYTES))
        for k, array_type in enumerate(arrays):
            value = builder.extract_value(arguments[0], k)
            array = context.make_array(array_type)(context, builder, value)
            stride = builder.extract_value(array.strides, 0)
            start = builder.mul(arguments[1], stride)
            size = builder.select(builder.icmp_signed("<", stride, most), stride, most)
            with cgutils.for_range_slice(builder, zero, size, line) as (offset, _):
                address = cgutils.pointer_add(
                    builder, array.data, builder.add(start, offset), byte_pointer
                )
                builder.call(hint, [address, flag(0), flag(3), flag(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.void(arrays, types.intp), generate


@overload(prefetch, jit_options=ROUTINE_OPTIONS | {"forceinline": True})
def _compiled_prefetch(arrays, row):  # type: ignore[no-untyped-def]  # must match the lambda
    return lambda arrays, row: _hint_rows(arrays, row)
