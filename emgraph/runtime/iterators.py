"""Iterators for `for` loops in kernels, made of two steps. numba's generators would allocate."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model


class _Iterator(types.SimpleIteratorType):
    def __init__(self, advance: Any, source: Any, cursor: Any, item: Any) -> None:
        self.advance, self.source, self.cursor = advance, source, cursor
        super().__init__(f"{advance.__name__}({source}, {cursor})", item)


@register_model(_Iterator)
class _IteratorModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Iterator) -> None:
        members = [("source", kind.source), ("cursor", types.EphemeralPointer(kind.cursor))]
        super().__init__(manager, kind, members)


def _signature(typing: Any, step: Any, *arguments: Any) -> Any:
    return types.Dispatcher(step).get_call_type(typing, arguments, {})


def _call(context: Any, builder: Any, step: Any, kinds: Any, values: Any) -> Any:
    signature = _signature(context.typing_context, step, *kinds)
    return context.get_function(types.Dispatcher(step), signature)(builder, values)


@lower_builtin("iternext", _Iterator)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    [kind] = signature.args
    state = context.make_helper(builder, kind, arguments[0])
    values = state.source, builder.load(state.cursor)
    returned = _call(context, builder, kind.advance, (kind.source, kind.cursor), values)
    valid, item, cursor = cgutils.unpack_tuple(builder, returned)
    builder.store(cursor, state.cursor)
    result.set_valid(valid)
    result.yield_(item)


def iterator(begin: Any, advance: Any) -> Any:
    """A function of (source, argument) that a kernel can loop over. Both steps are inlined.

    `begin(source, argument)` gives a cursor. `advance(source, cursor)` gives whether there is
    another item, that item, and the next cursor.
    """

    @intrinsic
    def iterate(typing: Any, source: Any, argument: Any) -> Any:
        kinds = source, types.unliteral(argument)
        cursor = _signature(typing, begin, *kinds).return_type
        _, item, following = _signature(typing, advance, source, cursor).return_type
        assert following == cursor, f"{advance.__name__} changes its cursor's type"
        kind = _Iterator(advance, source, cursor, item)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            state = context.make_helper(builder, kind)
            state.source = arguments[0]
            first = _call(context, builder, begin, kinds, arguments)
            state.cursor = cgutils.alloca_once_value(builder, first)
            return state._getvalue()

        return kind(*kinds), emit

    return iterate
