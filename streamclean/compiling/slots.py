"""A kernel and its state, stored in an array so that other machine code can call it.

Numba takes longer to convert a state of twenty arrays from Python than the kernel takes on a short
chunk. A *slot* holds the converted state and the kernel's address. It does not keep the arrays
alive: whoever fills a slot must.
"""

import inspect
import zlib
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

ADDRESS, RESULT, _PIECE_TYPE, _STATE = range(4)  # words of a slot; an address of 0 means empty
SLOT_WORDS = 320  # room for about thirty arrays

_WORD = ir.IntType(64)


def arguments(function: Callable[..., Any], state: Any, piece: dict[str, Any]) -> list[Any]:
    """Each parameter gets the field of `piece` that has its name, or else the next of `state`."""
    rest = iter(state)
    names = inspect.signature(function).parameters
    return [piece[name] if name in piece else next(rest) for name in names]


def slot_filler(part: Any) -> Any:
    """For use in a kernel: `fill(slot, state, piece)`, after which `call_slot` calls `part`.

    `state` is a tuple. `piece` is a named tuple, of which only the type counts here.
    """

    @intrinsic
    def fill(typing: Any, slot: Any, state: Any, piece: Any) -> Any:
        given = tuple(arguments(part.py_func, state, dict(zip(piece.fields, piece, strict=True))))
        part.compile(given)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            if context.get_abi_sizeof(context.get_value_type(state)) > 8 * (SLOT_WORDS - _STATE):
                raise TypeError(f"The state of {part.py_func.__name__} does not fit in a slot.")
            entry = _entry(context, builder.module, part, given, state, piece)
            word = _words(context, builder, slot, values[0])
            held = _uncounted(context, builder, state, values[1])
            builder.store(held, builder.bitcast(word(_STATE), held.type.as_pointer()))
            builder.store(_code_of(piece), word(_PIECE_TYPE))
            builder.store(builder.ptrtoint(entry, _WORD), word(ADDRESS))
            return cgutils.true_bit

        return types.boolean(slot, state, piece), generate

    fill.only_borrows = True
    return fill


@intrinsic
def call_slot(typing: Any, slot: Any, piece: Any) -> Any:
    """For use in a kernel: call the kernel in `slot` on `piece`, and give its result."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word, convention = _words(context, builder, slot, values[0]), context.call_conv
        is_other = builder.icmp_unsigned("!=", builder.load(word(_PIECE_TYPE)), _code_of(piece))
        with cgutils.if_unlikely(builder, is_other):
            convention.return_user_exc(builder, TypeError, ("The slot is for other arrays.",))
        entry = builder.inttoptr(builder.load(word(ADDRESS)), _entry_type(context).as_pointer())
        places = word(_STATE), cgutils.alloca_once_value(builder, values[1])
        pointers = [builder.bitcast(place, cgutils.voidptr_t) for place in places]
        status, result = convention.call_function(
            builder, entry, types.int64, (types.voidptr,) * 2, pointers
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(slot, piece), generate


call_slot.only_borrows = True


def _entry_type(context: Any) -> Any:
    """All entries look alike: they take the places of a state and a piece, and give a number."""
    return context.call_conv.get_function_type(types.int64, (types.voidptr,) * 2)


def _entry(context: Any, module: Any, part: Any, given: Any, state: Any, piece: Any) -> Any:
    entry = ir.Function(module, _entry_type(context), module.get_unique_name("slot_entry"))
    entry.linkage = "internal"
    builder = ir.IRBuilder(entry.append_basic_block())

    def members(kind: Any, place: Any) -> list[Any]:
        whole = builder.load(builder.bitcast(place, context.get_value_type(kind).as_pointer()))
        return cgutils.unpack_tuple(builder, whole, len(kind))

    held, fields = map(members, (state, piece), context.call_conv.get_arguments(entry))
    values = arguments(part.py_func, held, dict(zip(piece.fields, fields, strict=True)))
    compiled = part.overloads[given]
    context.add_linking_libs([compiled.library])
    result = context.call_internal(builder, compiled.fndesc, compiled.signature, values)
    kind = compiled.signature.return_type
    number = _WORD(0) if kind == types.none else context.cast(builder, result, kind, types.int64)
    context.call_conv.return_value(builder, number)
    return entry


def _words(context: Any, builder: Any, kind: Any, slot: Any) -> Callable[[int], Any]:
    first = context.make_array(kind)(context, builder, slot).data
    return lambda index: builder.gep(first, [_WORD(index)])


def _uncounted(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """`value` without its arrays' reference counters, which end with the call that converts it."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    for index, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        inner = _uncounted(context, builder, member, builder.extract_value(value, index))
        value = builder.insert_value(value, inner, index)
    return value


def _code_of(kind: Any) -> Any:
    return _WORD(zlib.crc32(str(kind).encode()))
