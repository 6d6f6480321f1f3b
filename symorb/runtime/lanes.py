"""A numba type for eight floats that move together, and the raw memory that they come from.

Arithmetic on it is LLVM vector arithmetic: one AVX-512 instruction, two of AVX2, four of NEON. The loop vectoriser
gives up on calls and on kernels with many rows; an explicit type cannot fail to vectorise.

Memory is a pointer to rows of NODES floats.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model
from numpy.typing import NDArray

WIDTH = 8
NODES = 32

Array = NDArray[Any]
# Names for annotations in compiled code, where numba infers the real types.
Lanes = Any
Pointer = Any

_DOUBLE = ir.DoubleType()
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, WIDTH)
_INTEGERS = ir.VectorType(_INT64, WIDTH)


class _LanesType(types.Type):
    pass


LANES = _LanesType("lanes")
MASK = _LanesType("lane_mask")
FLOATS = types.CPointer(types.float64)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR if numba_type == LANES else ir.VectorType(ir.IntType(1), WIDTH))


class Emitted:
    """A vector value at compile time. Arithmetic on it emits instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: "Emitted | float") -> "Emitted":
        if isinstance(other, Emitted):
            return other
        return Emitted(self.builder, ir.Constant(self.value.type, [other] * WIDTH))

    def binary(self, instruction: str, other: "Emitted | float", **options: Any) -> "Emitted":
        return Emitted(self.builder, getattr(self.builder, instruction)(self.value, self.like(other).value, **options))

    def compare(self, relation: str, other: "Emitted | float") -> "Emitted":
        compare = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return Emitted(self.builder, compare(relation, self.value, self.like(other).value))

    def intrinsic(self, name: str, *others: "Emitted | float") -> "Emitted":
        values = [self.value, *(self.like(other).value for other in others)]
        declared = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(self.builder.module, declared, f"llvm.{name}.v{WIDTH}f64")
        return Emitted(self.builder, self.builder.call(function, values))

    def choose(self, if_true: "Emitted | float", if_false: "Emitted | float") -> "Emitted":
        floats = Emitted(self.builder, ir.Constant(_VECTOR, None))
        chosen = self.builder.select(self.value, floats.like(if_true).value, floats.like(if_false).value)
        return Emitted(self.builder, chosen)

    def shuffled(self, order: list[int]) -> "Emitted":
        indices = ir.Constant(ir.VectorType(_INT32, WIDTH), order)
        return Emitted(self.builder, self.builder.shuffle_vector(self.value, self.value, indices))

    def reinterpreted(self) -> "Emitted":
        """The same bits as integers, or back as floats."""
        return Emitted(
            self.builder, self.builder.bitcast(self.value, _INTEGERS if self.value.type == _VECTOR else _VECTOR)
        )

    def __add__(self, other: "Emitted | float") -> "Emitted":
        return self.binary("fadd", other, flags=["contract"])

    def __sub__(self, other: "Emitted | float") -> "Emitted":
        return self.binary("fsub", other, flags=["contract"])

    def __mul__(self, other: "Emitted | float") -> "Emitted":
        return self.binary("fmul", other, flags=["contract"])

    def __truediv__(self, other: "Emitted | float") -> "Emitted":
        return self.binary("fdiv", other)

    def __rsub__(self, other: float) -> "Emitted":
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> "Emitted":
        return self.like(other) / self

    def __neg__(self) -> "Emitted":
        return Emitted(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Emitted":
        return self.intrinsic("fabs")

    def __lt__(self, other: "Emitted | float") -> "Emitted":
        return self.compare("<", other)

    def __gt__(self, other: "Emitted | float") -> "Emitted":
        return self.compare(">", other)

    def __le__(self, other: "Emitted | float") -> "Emitted":
        return self.compare("<=", other)

    def __ge__(self, other: "Emitted | float") -> "Emitted":
        return self.compare(">=", other)

    def __eq__(self, other: "Emitted | float") -> "Emitted":  # type: ignore[override]
        return self.compare("==", other)

    def __ne__(self, other: "Emitted | float") -> "Emitted":  # type: ignore[override]
        return self.compare("!=", other)

    def __and__(self, other: "Emitted") -> "Emitted":
        return self.binary("and_", other)

    def __or__(self, other: "Emitted") -> "Emitted":
        return self.binary("or_", other)

    def __invert__(self) -> "Emitted":
        return self.binary("xor", True)

    __hash__ = None  # type: ignore[assignment]
    __radd__ = __add__
    __rmul__ = __mul__


def _register(key: Any, result: Callable[..., Any], emit: Callable[..., Any], *overloads: tuple[Any, ...]) -> None:
    class Typing(AbstractTemplate):
        def generic(self, args: tuple[Any, ...], kws: Any) -> Any:
            returned = result(*args)
            return None if returned is None else signature(returned, *args)

    infer_global(key, types.Function(type("Typing", (Typing,), {"key": key})))
    for overload in overloads:
        lower_builtin(key, *overload)(emit)


def primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(context, builder, signature, values)` a function of compiled code.

    `result` is its numba type, or a function of the arguments' types.
    """

    def define(emit: Callable[..., Any]) -> Any:
        @functools.wraps(emit)
        def stub(*arguments: Any) -> Any:
            raise TypeError(f"{emit.__name__} works only in compiled code")

        typer = (lambda *_: result) if isinstance(result, types.Type) else result
        _register(stub, typer, emit, (types.VarArg(types.Any),))
        return stub

    return define


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Emitted:
    if isinstance(numba_type, _LanesType):
        return Emitted(builder, value)
    number = context.cast(builder, value, numba_type, types.float64)
    return Emitted(builder, builder.insert_element(ir.Constant(_VECTOR, None), number, _INT32(0))).shuffled([0] * WIDTH)


def _emitter(formula: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(formula)
    def emit(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        result = formula(*(_as_lanes(context, builder, v, t) for v, t in zip(values, sig.args, strict=True)))
        if isinstance(result, tuple):
            return context.make_tuple(builder, sig.return_type, [item.value for item in result])
        return result.value

    return emit


def lanewise(formula: Callable[..., Any], result: Any = LANES) -> Any:
    """Make a formula over Emitted values an inlined function of lanes. Plain numbers are spread to all lanes."""
    function = primitive(result)(_emitter(formula))
    function.formula = formula  # for a kernel that is traced
    return function


def _operator(key: Any, formula: Callable[..., Any], operand: Any = LANES, result: Any = LANES) -> None:
    def typer(*args: Any) -> Any:
        fits = operand in args and all(a == operand or isinstance(a, types.Float | types.Integer) for a in args)
        return result if fits else None

    overloads = [(operand,), (operand, operand), (operand, types.Number), (types.Number, operand)]
    _register(key, typer, _emitter(formula), *overloads)


for _key, _formula in {
    operator.add: operator.add,
    operator.iadd: operator.add,
    operator.sub: operator.sub,
    operator.isub: operator.sub,
    operator.mul: operator.mul,
    operator.imul: operator.mul,
    operator.truediv: operator.truediv,
    operator.neg: operator.neg,
    abs: abs,
}.items():
    _operator(_key, _formula)  # type: ignore[arg-type]
for _key in (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne):
    _operator(_key, _key, result=MASK)
for _key in (operator.and_, operator.or_, operator.invert):
    _operator(_key, _key, MASK, MASK)

spread = lanewise(lambda number: number)
where = lanewise(lambda condition, if_true, if_false: condition.choose(if_true, if_false))
reverse = lanewise(lambda a: a.shuffled(list(range(WIDTH))[::-1]))
# One instruction each. If either value is NaN, the second is returned.
larger = lanewise(lambda a, b: (a > b).choose(a, b))
smaller = lanewise(lambda a, b: (a < b).choose(a, b))


def _across_lanes(combine: Callable[[Emitted, Emitted], Emitted]) -> Any:
    def reduce(a: Emitted) -> Emitted:
        for distance in (4, 2, 1):
            a = combine(a, a.shuffled([lane ^ distance for lane in range(WIDTH)]))
        return Emitted(a.builder, a.builder.extract_element(a.value, _INT32(0)))

    return lanewise(reduce, types.float64)


total = _across_lanes(operator.add)
largest = _across_lanes(lambda a, b: (a > b).choose(a, b))
smallest = _across_lanes(lambda a, b: (a < b).choose(a, b))


def _cell(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    row, node = (context.cast(builder, values[i], sig.args[i], types.int64) for i in (1, 2))
    return builder.gep(values[0], [builder.add(builder.mul(row, _INT64(NODES)), node)])


@primitive(LANES)
def load(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """load(rows, row, node): the lanes that start there."""
    return builder.load(builder.bitcast(_cell(context, builder, sig, values), _VECTOR.as_pointer()), align=8)


@primitive(types.none)
def store(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """store(rows, row, node, lanes)."""
    lanes = _as_lanes(context, builder, values[3], sig.args[3])
    builder.store(lanes.value, builder.bitcast(_cell(context, builder, sig, values), _VECTOR.as_pointer()), align=8)
    return context.get_dummy_value()


@primitive(lambda pointer, count: pointer)
def skip(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """skip(pointer, count): the pointer that many items on."""
    return builder.gep(values[0], [context.cast(builder, values[1], sig.args[1], types.int64)])


@primitive(lambda array: types.CPointer(array.dtype))
def start_of(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """start_of(array): a pointer to its first item."""
    return context.make_array(sig.args[0])(context, builder, values[0]).data


@primitive(FLOATS)
def aligned(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """aligned(pointer): the next address at which lanes do not straddle a cache line; at most WIDTH floats on."""
    address = builder.add(builder.ptrtoint(values[0], _INT64), _INT64(63))
    return builder.inttoptr(builder.and_(address, _INT64(-64)), _DOUBLE.as_pointer())


@primitive(FLOATS)
def on_stack(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """on_stack(count): room for so many floats, until the function returns."""
    room = builder.alloca(_DOUBLE, context.cast(builder, values[0], sig.args[0], types.int64))
    room.align = 64
    return room


@primitive(types.float64)
def get(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """get(rows, row, column): one float."""
    return builder.load(_cell(context, builder, sig, values))


@primitive(types.none)
def put(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """put(rows, row, column, number)."""
    builder.store(context.cast(builder, values[3], sig.args[3], types.float64), _cell(context, builder, sig, values))
    return context.get_dummy_value()
