"""Machine instructions and system calls that numba does not offer to kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once
from numba.extending import intrinsic
from numba.np.arrayobj import make_array, populate_array

_WORD = types.int64

pread = types.ExternalFunction("pread", _WORD(types.intc, _WORD, _WORD, _WORD))
madvise = types.ExternalFunction("madvise", types.intc(_WORD, _WORD, types.intc))


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def array_at(typing: Any, address: Any, count: Any, like: Any) -> Any:
    """`count` items of the type of the scalar `like`, at a raw address."""
    array_type = types.Array(types.unliteral(like), 1, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = context.get_data_type(array_type.dtype)
        size = context.get_constant(types.intp, context.get_abi_sizeof(item))
        array = make_array(array_type)(context, builder)
        data = builder.inttoptr(arguments[0], item.as_pointer())
        populate_array(array, data, [arguments[1]], [size], size, meminfo=None)
        return array._getvalue()

    return array_type(_WORD, _WORD, like), emit


@intrinsic(prefer_literal=True)
def stack_words(typing: Any, count: Any) -> Any:
    """The address of a constant number of words on the caller's stack."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = alloca_once(builder, ir.ArrayType(ir.IntType(64), count.literal_value))
        return builder.ptrtoint(words, ir.IntType(64))

    return _WORD(count), emit


@intrinsic
def item_size(typing: Any, like: Any) -> Any:
    return _WORD(like), lambda context, *_: ir.IntType(64)(
        context.get_abi_sizeof(context.get_data_type(like))
    )


@intrinsic
def rarely_called(typing: Any) -> Any:
    """Keep the calling function out of line: inlined, it would slow loops and their compilation."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), emit


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(_element(context, builder, signature, arguments), pointer)
        builder.call(function, [address, number(0), number(3), number(1)])

    return types.void(array, _WORD), emit


@intrinsic
def load_acquire(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]`. Later reads see all that its writer wrote before an atomic update of it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _element(context, builder, signature, arguments)
        return builder.load_atomic(pointer, "acquire", array.dtype.bitwidth // 8)

    return array.dtype(array, _WORD), emit


@intrinsic
def word_at(typing: Any, array: Any, index: Any) -> Any:
    """The eight bytes from `array[index]` on, which need not be aligned."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _element(context, builder, signature, arguments)
        return builder.load(builder.bitcast(pointer, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(array, _WORD), emit


@intrinsic
def compare_and_swap(typing: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Atomically set `array[index]` to `new` if it is `old`, and say whether it was."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _element(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(pointer, *arguments[2:], "seq_cst"), 1)

    return types.boolean(array, _WORD, array.dtype, array.dtype), emit


def _atomic(operation: str) -> Any:
    @intrinsic
    def update(typing: Any, array: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = _element(context, builder, signature, arguments)
            return builder.atomic_rmw(operation, pointer, arguments[2], "seq_cst")

        return array.dtype(array, _WORD, array.dtype), emit

    return update


# Each updates `array[index]` with a value, and returns what was there before.
atomic_add = _atomic("add")
atomic_or = _atomic("or")
atomic_swap = _atomic("xchg")


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    return _WORD(types.uint64), lambda _, builder, __, words: builder.ctpop(words[0])


@intrinsic
def trailing_zeros(typing: Any, word: Any) -> Any:
    return _WORD(types.uint64), lambda _, builder, __, words: builder.cttz(
        words[0], ir.IntType(1)(0)
    )


@intrinsic
def bit_length(typing: Any, word: Any) -> Any:
    return _WORD(types.uint64), lambda _, builder, __, words: builder.sub(
        ir.IntType(64)(64), builder.ctlz(words[0], ir.IntType(1)(0))
    )


@intrinsic
def float_from_bits(typing: Any, word: Any) -> Any:
    return types.float64(_WORD), lambda _, builder, __, words: builder.bitcast(
        words[0], ir.DoubleType()
    )


@intrinsic
def bits_of_float(typing: Any, number: Any) -> Any:
    return _WORD(types.float64), lambda _, builder, __, words: builder.bitcast(
        words[0], ir.IntType(64)
    )
