"""Objects that compiled code can read and change, and that cost no more to pass to it than a number.

numba checks and unpacks every array at every call, which for the whole engine would take longer than scoring
a sample. Its own classes are no way out: a jitclass cannot be cached, and a StructRef counts references.
"""

import inspect
import types as python_types
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)
from numpy.typing import NDArray

_T = TypeVar("_T", bound=np.generic)
#: C-contiguous arrays of so many dimensions. For records, write `Annotated[NDArray[np.void], 1, dtype]`.
#: `Annotated[Array3[np.float32], (5, 16)]` fixes the last lengths, which makes indices cheaper.
Array1 = Annotated[NDArray[_T], 1]
Array2 = Annotated[NDArray[_T], 2]
Array3 = Annotated[NDArray[_T], 3]
Array4 = Annotated[NDArray[_T], 4]

_NUMBERS = {bool: types.boolean, int: types.int64, float: types.float64}
_TUPLES: Any = types.BaseTuple
_WORD = ir.IntType(64)


class State:
    """Whatever a subclass annotates in its body is a field, which a kernel reads as an attribute.

    A field is a bool, int or float, which a kernel may also set; an array; a NamedTuple of those; or another
    State, which may be None, and then counts as false. A number is 0 until it is set.
    """

    _numba_type_: Any
    _address: int
    _words: Any
    _floats: Any

    def __init_subclass__(cls) -> None:
        if annotations := inspect.get_annotations(cls):
            assert not hasattr(cls, "_numba_type_"), "A State's subclass cannot add fields."
            fields = tuple((name, _kind(hint), _last_lengths(hint)) for name, hint in annotations.items())
            kind = _StateType(cls.__name__, fields)
            cls._numba_type_ = kind
            for name, field in kind.fields.items():
                if field.kind in _NUMBERS.values():
                    setattr(cls, name, _Number(field))

    def __new__(cls, *_: Any, **__: Any) -> Any:
        self: Any = super().__new__(cls)
        memory = np.zeros(self._numba_type_.n_words, np.int64)
        self._address, self._words, self._floats = memory.ctypes.data, memory.data, memory.view(float).data
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        """Python keeps a field that is no number, and the memory gets its addresses, shapes and numbers."""
        field = self._numba_type_.fields.get(name)
        if field and field.kind not in _NUMBERS.values():
            kind, first_word, lengths = field
            if lengths and value.shape[-len(lengths) :] != lengths:
                raise TypeError(f"The field needs a shape that ends in {lengths}, not {value.shape}.")
            for word, content in enumerate(list(_as_words(kind, value)), first_word):
                (self._floats if isinstance(content, float) else self._words)[word] = content
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """A copy gets memory of its own, which points to its own arrays."""
        numbers = {name for name, field in inspect.getmembers(type(self)) if isinstance(field, _Number)}
        names = (vars(self).keys() | numbers) - {"_address", "_words", "_floats"}
        return {name: getattr(self, name) for name in names}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        for name, value in attributes.items():
            setattr(self, name, value)


class _Field(NamedTuple):
    #: Its numba type.
    kind: Any
    #: Where it begins in the State's memory.
    word: int
    last_lengths: tuple[int, ...] = ()


class _Number:
    """A field that lives in the State's memory alone, since a kernel may change it."""

    def __init__(self, field: _Field) -> None:
        self._word = field.word
        self._type = next(python for python, kind in _NUMBERS.items() if kind == field.kind)

    def __get__(self, state: Any, owner: type | None = None) -> Any:
        if state is None:
            return self
        return self._type((state._floats if self._type is float else state._words)[self._word])

    def __set__(self, state: Any, value: Any) -> None:
        (state._floats if self._type is float else state._words)[self._word] = self._type(value)


class _StateType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any, tuple[int, ...]], ...]) -> None:
        self._key, self.n_words = (name, fields), 0
        self.fields: dict[str, _Field] = {}
        for field, kind, last_lengths in fields:
            self.fields[field] = _Field(kind, self.n_words, last_lengths)
            self.n_words += _n_words(kind)
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self._key


def _kind(hint: Any) -> Any:
    """The numba type of an annotation."""
    if get_origin(hint) is Annotated:
        array, dimensions, *more = get_args(hint)
        dtype = more[0] if more and isinstance(more[0], np.dtype) else get_args(get_args(array)[1])[0]
        return types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")
    if isinstance(hint, python_types.UnionType):
        return _kind(get_args(hint)[0])
    if issubclass(hint, tuple):
        return types.BaseTuple.from_types(list(map(_kind, inspect.get_annotations(hint).values())), hint)
    return _NUMBERS.get(hint) or hint._numba_type_


def _last_lengths(hint: Any) -> tuple[int, ...]:
    return next((part for part in get_args(hint) if isinstance(part, tuple)), ())


def _n_words(kind: Any) -> int:
    if isinstance(kind, _TUPLES):
        return sum(map(_n_words, kind.types))
    return 1 + kind.ndim if isinstance(kind, types.Array) else 1


def _as_words(kind: Any, value: Any) -> Iterator[int | float]:
    """Compiled code checks nothing, so a value of another type is refused here."""
    if isinstance(kind, types.Array):
        if (value.dtype, value.ndim, value.flags.c_contiguous) != (_dtype(kind), kind.ndim, True):
            raise TypeError(f"The field needs {kind}, not {numba.typeof(value)}.")
        yield from (value.ctypes.data, *value.shape)
    elif isinstance(kind, _TUPLES):
        for part in zip(kind.types, value, strict=True):
            yield from _as_words(*part)
    elif isinstance(kind, _StateType):
        if value is not None and value._numba_type_ is not kind:
            raise TypeError(f"The field needs a {kind}, not a {type(value).__name__}.")
        yield 0 if value is None else value._address
    else:
        yield float(value) if isinstance(kind, types.Float) else int(value)


@cache
def _dtype(array: Any) -> np.dtype:
    return array.dtype.dtype if isinstance(array.dtype, types.Record) else np.dtype(array.dtype.name)


# The rest tells numba that a State is the address of its memory, and how to reach the fields in it.


@register_model(_StateType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StateType)
def _unbox(kind: Any, state: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(state, "_address")
    address = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StateType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name].kind if name in kind.fields else None


@lower_getattr_generic(_StateType)
def _get(context: Any, builder: Any, kind: Any, memory: Any, name: str) -> Any:
    return _read(context, builder, memory, kind.fields[name])


@lower_setattr_generic(_StateType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (memory, value), (kind, word, _) = arguments, signature.args[0].fields[name]
    assert kind in _NUMBERS.values(), "A kernel can set numbers only."
    value = context.cast(builder, value, signature.args[1], kind)
    value = builder.zext(value, _WORD) if kind == types.boolean else builder.bitcast(value, _WORD)
    builder.store(value, builder.gep(memory, [_WORD(word)]))


def _read(context: Any, builder: Any, memory: Any, field: _Field) -> Any:
    kind, word, last_lengths = field
    if isinstance(kind, _TUPLES):
        starts = np.cumsum([word, *map(_n_words, kind.types)]).tolist()
        parts = [
            _read(context, builder, memory, _Field(*part)) for part in zip(kind.types, starts, strict=False)
        ]
        return context.make_tuple(builder, kind, parts)
    first, *shape = (builder.load(builder.gep(memory, [_WORD(word + i)])) for i in range(_n_words(kind)))
    if isinstance(kind, types.Array):
        shape[len(shape) - len(last_lengths) :] = map(_WORD, last_lengths)
        array, strides = context.make_array(kind)(context, builder), [_WORD(_dtype(kind).itemsize)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(first, array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()
    if isinstance(kind, _StateType):
        return builder.inttoptr(first, _WORD.as_pointer())
    if kind == types.boolean:
        return cgutils.is_not_null(builder, first)
    return builder.bitcast(first, context.get_value_type(kind))


@type_callable(bool)
def _type_truth(context: Any) -> Any:
    return lambda state: types.boolean if isinstance(state, _StateType) else None


@lower_builtin(bool, _StateType)
def _truth(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.is_not_null(builder, arguments[0])
