"""Objects that Python and the kernels share.

A `Bundle` is a frozen dataclass of numbers, arrays and other bundles, which a kernel receives as one pointer. Numba's
own means cost more than a small filter's arithmetic: a tuple is copied and its arrays' references are counted at each
call, and a jitclass cannot be cached. A method runs compiled when a kernel calls it, or if it is a `@kernel` itself.
"""

import dataclasses
import functools
import inspect
import struct
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, dataclass_transform, get_args

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils
from numba.core.typing import templates

from piggo.core.compiling.jit import part

Vector = Annotated[np.ndarray, types.float64[::1]]
Matrix = Annotated[np.ndarray, types.float64[:, ::1]]
Stack = Annotated[np.ndarray, types.float64[:, :, ::1]]
Integers = Annotated[np.ndarray, types.int64[::1]]
Indices = Annotated[np.ndarray, types.uint32[::1]]  # unsigned, so that kernels need not allow for counting from the end
Callback = Annotated[Callable[[int], None] | None, types.intp]  # a kernel sees its address, or 0, and may `call_back`

_WORD = ir.IntType(64)


class _BundleType(types.Type):
    def __init__(self, kind: type["Bundle"]) -> None:
        self.kind = kind
        super().__init__(f"{kind.__module__}.{kind.__qualname__}")


def _field_type(annotation: Any) -> Any:
    if annotation in (int, float):
        return numba.typeof(annotation())
    return get_args(annotation)[1] if get_args(annotation) else annotation._numba_type_


@dataclass_transform(frozen_default=True, eq_default=False)
class Bundle:
    _numba_type_: ClassVar[_BundleType]
    _words: ClassVar[dict[str, tuple[int, Any]]]  # each field's first word, and its Numba type

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        cls._numba_type_, cls._words, count = _BundleType(cls), {}, 0
        for name, annotation in inspect.get_annotations(cls).items():
            kind = _field_type(annotation)
            cls._words[name] = count, kind
            count += 1 + getattr(kind, "ndim", 0)
        for name, member in vars(cls).items():
            if not name.startswith("__") and (inspect.isfunction(member) or extending.is_jitted(member)):
                _add_method(cls, name)

    def __post_init__(self) -> None:
        words = []
        for name, (_, kind) in self._words.items():
            value = getattr(self, name)
            if isinstance(kind, types.Array):
                if (value.dtype.type.__name__, value.ndim, value.flags.c_contiguous) != (
                    kind.dtype.name,
                    kind.ndim,
                    True,
                ):
                    raise TypeError(f"{type(self).__name__}.{name} must be an {kind}")
                words += [value.ctypes.data, *value.shape]
            elif isinstance(kind, _BundleType):
                words.append(value._address)
            elif value is None or callable(value):
                words.append(0 if value is None else id(value))
            else:
                words += struct.unpack("q", struct.pack("d" if kind == types.float64 else "q", value))
        packed = np.array(words, np.int64)
        self.__dict__.update(_packed=packed, _address=packed.ctypes.data)

    def __reduce__(self) -> tuple[type, tuple]:
        """A copy needs the addresses of its own arrays."""
        return type(self), tuple(getattr(self, name) for name in self._words)


def _call_back(typing: Any, address: Any, argument: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        python = context.get_python_api(builder)  # kernels hold the interpreter's lock
        number = python.long_from_longlong(arguments[1])
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [number])
        python.decref(number)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        python.decref(result)

    return types.none(types.intp, types.int64), emit


# (a `Callback` field, a whole number): call Python from a kernel. What it raises leaves the kernel as it is.
call_back: Callable[..., None] = extending.intrinsic(_call_back)


@functools.cache
def entry_point(function: Any, kinds: tuple[type[Bundle], ...]) -> Callable[..., Any]:
    """A kernel for arguments of exactly these kinds. It skips Numba's dispatch, which is a tenth of a stream's step."""
    return function.compile(tuple(kind._numba_type_ for kind in kinds))


@extending.register_model(_BundleType)
class _BundleModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_BundleType)
def _unbox(kind: _BundleType, instance: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(instance, "_address")
    pointer = unboxing.builder.inttoptr(unboxing.pyapi.long_as_longlong(address), _WORD.as_pointer())
    unboxing.pyapi.decref(address)
    return extending.NativeValue(pointer)


@extending.lower_getattr_generic(_BundleType)
def _read_field(context: Any, builder: Any, bundle: _BundleType, pointer: Any, name: str) -> Any:
    first, kind = bundle.kind._words[name]

    def word(offset: int) -> Any:
        value = builder.load(builder.gep(pointer, [_WORD(first + offset)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # lets LLVM lift it out of loops
        return value

    if isinstance(kind, _BundleType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    if not isinstance(kind, types.Array):
        return builder.bitcast(word(0), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    shape, strides = [word(1 + axis) for axis in range(kind.ndim)], [_WORD(kind.dtype.bitwidth // 8)]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.inttoptr(word(0), array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


_METHODS: dict[tuple[type, str], Any] = {}


def _add_method(kind: type[Bundle], name: str) -> None:
    function = vars(kind)[name]
    if inspect.isfunction(function):
        part(function)

    class Method(templates.AbstractTemplate):
        key = f"{kind._numba_type_}.{name}"

        def generic(self, arguments: tuple, keywords: dict) -> Any:
            callee = self.context.resolve_value_type(function)
            return callee.get_call_type(self.context, (kind._numba_type_, *arguments), keywords).as_method()

    @extending.lower_builtin(Method.key, _BundleType, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = context.get_function(context.typing_context.resolve_value_type(function), signature)
        return imputils.impl_ret_new_ref(context, builder, signature.return_type, compiled(builder, arguments))

    _METHODS[kind, name] = Method


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:  # type: ignore[override]
        if (bundle.kind, name) in _METHODS:
            return types.BoundFunction(_METHODS[bundle.kind, name], bundle)
        return bundle.kind._words[name][1] if name in bundle.kind._words else None
