"""A numba type for sixteen numbers, or sixteen 3-vectors, that are worked on at once.

Kernels written with it read like scalar formulas, and compile to vector instructions whatever the
auto-vectoriser thinks of the loop. Only generic LLVM vector operations are emitted, which become
AVX-512, AVX2 or NEON to suit the machine. Arithmetic mixes lanes, vectors and plain numbers freely.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from ncmcmove.engines.local.jit import FAST_MATH

WIDTH = 16
Lanes = Any  # one number in each lane
Vectors = Any  # one 3-vector in each lane
Mask = Any  # one truth value in each lane

I32 = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any, components: int = 1) -> None:
        self.dtype, self.components = dtype, components
        super().__init__(f"Lanes({dtype}, {components})")


MASK = LanesType(types.boolean)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        vector = ir.VectorType(manager.lookup(kind.dtype).get_value_type(), WIDTH)
        super().__init__(manager, kind, vector if kind.components == 1 else ir.ArrayType(vector, 3))


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(I32, len(order)), order))


def split(builder: Any, vectors: Any) -> list[Any]:
    return [builder.extract_value(vectors, axis) for axis in range(3)]


def join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _widest(*operands: Any) -> LanesType | None:
    lanes = [kind for kind in operands if isinstance(kind, LanesType)]
    if not lanes or any(kind.dtype != lanes[0].dtype for kind in lanes):
        return None
    return max(lanes, key=lambda kind: kind.components)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, target: LanesType) -> list[Any]:
    if not isinstance(kind, LanesType):
        number = context.cast(builder, value, kind, target.dtype)
        single = builder.insert_element(ir.VectorType(number.type, WIDTH)(ir.Undefined), number, I32(0))
        value = shuffle(builder, single, single, [0] * WIDTH)
    elif kind.components == 3:
        return split(builder, value)
    return [value] * target.components


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def codegen(context: Any, builder: Any, call: Any, values: Any) -> Any:
        target = _widest(*call.args)
        assert target is not None
        parts = [_broadcast(context, builder, *pair, target) for pair in zip(values, call.args, strict=True)]
        return join(builder, [emit(builder, *operands) for operands in zip(*parts, strict=True)])

    return codegen


def _define(symbol: Any, emit: Callable[..., Any], result: LanesType | None = None) -> None:
    class Template(AbstractTemplate):
        def generic(self, operands: Any, _keywords: Any) -> Any:
            widest = _widest(*operands)
            return signature(result or widest, *operands) if widest else None

    infer_global(symbol)(Template)
    for kinds in (LanesType,), (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
        lower_builtin(symbol, *kinds)(_elementwise(emit))


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    for _symbol in getattr(operator, _name), getattr(operator, "i" + _name):
        _define(_symbol, lambda builder, a, b, op=_instruction: getattr(builder, op)(a, b, flags=FAST_MATH))
_define(operator.neg, lambda builder, a: builder.fneg(a, flags=FAST_MATH))
_define(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), MASK)
_define(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), MASK)
_define(operator.and_, lambda builder, a, b: builder.and_(a, b))


def _llvm(builder: Any, name: str, value: Any, flags: tuple[str, ...] = ()) -> Any:
    bits = 32 if isinstance(value.type.element, ir.FloatType) else 64
    prototype = ir.FunctionType(value.type, [value.type])
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.v{WIDTH}f{bits}")
    return builder.call(function, [value], fastmath=flags)


def _unary(emit: Callable[..., Any]) -> Any:
    @intrinsic
    def function(_typing: Any, x: Any) -> Any:
        return x(x), _elementwise(emit)

    return function


def _extremum(comparison: str) -> Any:
    @intrinsic
    def function(_typing: Any, x: Any, y: Any) -> Any:
        pick = _elementwise(
            lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)
        )
        return signature(_widest(x, y), x, y), pick

    return function


def _reduction(combine: Callable[..., Any]) -> Any:
    """Folds the lanes in halves: lanes give a number, and vectors a tuple of three."""

    def fold(builder: Any, value: Any) -> Any:
        while (half := value.type.count // 2) > 0:
            low, high = (shuffle(builder, value, value, range(k, k + half)) for k in (0, half))
            value = combine(builder, low, high)
        return builder.extract_element(value, I32(0))

    @intrinsic
    def function(_typing: Any, x: Any) -> Any:
        def codegen(context: Any, builder: Any, _call: Any, values: Any) -> Any:
            return join(
                builder, [fold(builder, part) for part in _broadcast(context, builder, values[0], x, x)]
            )

        return (x.dtype if x.components == 1 else types.UniTuple(x.dtype, 3))(x), codegen

    return function


absolute = _unary(lambda builder, x: _llvm(builder, "fabs", x))
nearest = _unary(lambda builder, x: _llvm(builder, "rint", x))
# These flags allow the hardware's estimate and a Newton step. With "fast", LLVM divides instead.
_ESTIMATE = ("arcp", "afn", "ninf", "nsz", "contract")
inverse_sqrt = _unary(
    lambda builder, x: builder.fdiv(
        x.type([1.0] * WIDTH), _llvm(builder, "sqrt", x, _ESTIMATE), flags=_ESTIMATE
    )
)
maximum, minimum = _extremum(">"), _extremum("<")
total = _reduction(lambda builder, a, b: builder.fadd(a, b))
highest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    target = _widest(chosen, other) or LanesType(types.float32)

    def codegen(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        first = _broadcast(context, builder, values[1], chosen, target)
        second = _broadcast(context, builder, values[2], other, target)
        return join(builder, [builder.select(values[0], a, b) for a, b in zip(first, second, strict=True)])

    return target(mask, chosen, other), codegen


@intrinsic
def spread(_typing: Any, number: Any) -> Any:
    """The same float32 in every lane."""
    target = LanesType(types.float32)
    return target(number), lambda context, builder, _, values: _broadcast(
        context, builder, values[0], number, target
    )[0]


@intrinsic
def vectors(_typing: Any, x: Any, y: Any, z: Any) -> Any:
    """Vectors from three components, each lanes or a number."""
    part = _widest(x, y, z) or LanesType(types.float32)

    def codegen(context: Any, builder: Any, call: Any, values: Any) -> Any:
        pairs = zip(values, call.args, strict=True)
        return join(builder, [_broadcast(context, builder, *pair, part)[0] for pair in pairs])

    return LanesType(part.dtype, 3)(x, y, z), codegen


@intrinsic
def components(_typing: Any, vector: Any) -> Any:
    return types.UniTuple(LanesType(vector.dtype), 3)(vector), lambda _context, _builder, _, values: values[0]


@intrinsic
def single_precision(_typing: Any, x: Any) -> Any:
    narrow = ir.VectorType(ir.FloatType(), WIDTH)
    return LanesType(types.float32, x.components)(x), _elementwise(
        lambda builder, a: builder.fptrunc(a, narrow)
    )


@intrinsic
def mask_from_bits(_typing: Any, bits: Any) -> Any:
    flags = ir.VectorType(ir.IntType(1), WIDTH)
    return MASK(types.uint16), lambda _context, builder, _, values: builder.bitcast(values[0], flags)


@intrinsic
def bits_from_mask(_typing: Any, mask: Any) -> Any:
    def codegen(_context: Any, builder: Any, _call: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), codegen


@intrinsic
def lowest_bit(_typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda _context, builder, _, values: builder.cttz(
        values[0], cgutils.true_bit
    )
