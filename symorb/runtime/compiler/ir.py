"""The text of an LLVM module while it is written, and the numbers in it. Arithmetic on those emits instructions."""

import contextlib
import itertools
import struct
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

WIDTH = 8
# Kinds, as LLVM spells them.
BOOL, INT, FLOAT, POINTER, VOID = "i1", "i64", "double", "ptr", "void"
MASK, BITS, LANES = (f"<{WIDTH} x {kind}>" for kind in (BOOL, INT, FLOAT))
_WIDENING = BOOL, MASK, INT, FLOAT, LANES, BITS
_ONE_LANE = {MASK: BOOL, BITS: INT, LANES: FLOAT}
_CASTS = {(BOOL, INT): "zext", (BOOL, FLOAT): "uitofp", (INT, FLOAT): "sitofp"}
_RELATIONS = {"<": "slt olt", ">": "sgt ogt", "<=": "sle ole", ">=": "sge oge", "==": "eq oeq", "!=": "ne une"}
_writing: ContextVar["Function"] = ContextVar("writing")


class Module:
    def __init__(self) -> None:
        self.parts: dict[str, str] = {}  # functions, declarations and constants, by name
        self.helpers: dict[Any, Any] = {}  # those that are already lowered
        self._regions: dict[str, int] = {}

    def region(self, name: str) -> str:
        """The tag of a load or a store. LLVM may take it that regions of different names never overlap."""
        return f"!tbaa !{self._regions.setdefault(name, 2 * len(self._regions) + 1)}"

    def __str__(self) -> str:
        tags = (
            f'!{n} = !{{!{n + 1}, !{n + 1}, i64 0}}\n!{n + 1} = !{{!"{name}", !0, i64 0}}'
            for name, n in self._regions.items()
        )
        return "\n".join([*self.parts.values(), '!0 = !{!"memory"}', *tags])


class Function:
    """Instructions go to the end of `block`."""

    def __init__(self, module: Module) -> None:
        self.module, self.result_kind = module, VOID
        self.parameters: list[Emitted] = []
        self.blocks: dict[str, list[str]] = {"entry": []}  # which is for memory, that a loop must not pile up
        self._numbers = itertools.count()
        self.block = self.new_block()

    def new_name(self) -> str:
        return f"%v{next(self._numbers)}"

    def new_block(self) -> str:
        self.blocks[label := f"b{len(self.blocks)}"] = []
        return label

    def parameter(self, like: "Emitted") -> Any:
        self.parameters.append(like.renamed(self.new_name()))
        return self.parameters[-1]

    def do(self, instruction: str) -> None:
        self.blocks[self.block].append(instruction)

    def reserve(self, what: str) -> str:
        self.blocks["entry"].append(f"{(name := self.new_name())} = alloca {what}")
        return name

    def jump(self, label: str, then: str | None = None) -> None:
        """End the block, and go on writing at `then` or else at `label`."""
        self.do(f"br label %{label}")
        self.block = then or label

    def branch(self, condition: "Emitted") -> str:
        """Go on writing where it holds. Return the block where it does not."""
        self.do(f"br {condition}, label %{(taken := self.new_block())}, label %{(other := self.new_block())}")
        self.block = taken
        return other


@contextlib.contextmanager
def writing(module: Module, name: str, linkage: str = "", attributes: str = "") -> Iterator[Function]:
    token = _writing.set(function := Function(module))
    try:
        yield function
    finally:
        _writing.reset(token)
    function.do("ret void" if function.result_kind == VOID else "unreachable")
    function.blocks["entry"].append("br label %b1")
    body = "\n".join(f"{label}:\n" + "\n".join(lines) for label, lines in function.blocks.items())
    head = f"define {linkage} {function.result_kind} @{name}({', '.join(map(str, function.parameters))})"
    module.parts[name] = f"{head} nounwind {attributes} {{\n{body}\n}}"


def current() -> Function:
    if (function := _writing.get(None)) is None:
        raise TypeError("this function works only in compiled code")
    return function


def emit(kind: str, instruction: str) -> "Emitted":
    function = current()
    function.do(f"{(name := function.new_name())} = {instruction}")
    return Emitted(kind, name)


def call(kind: str, callee: str, *arguments: object) -> Any:
    """`callee` is an operand. The result is None if its kind is VOID."""
    instruction = f"call {kind} {callee}({', '.join(map(str, arguments))})"
    return current().do(instruction) if kind == VOID else emit(kind, instruction)


def call_declared(kind: str, name: str, *arguments: "Emitted") -> Any:
    current().module.parts[name] = f"declare {kind} @{name}({', '.join(x.kind for x in arguments)})"
    return call(kind, f"@{name}", *arguments)


def kind_of(number: Any) -> str:
    if isinstance(number, Emitted):
        return number.kind
    return BOOL if isinstance(number, bool) else FLOAT if isinstance(number, float) else INT


def as_kind(kind: str, number: Any) -> "Emitted":
    """A number of Python or of compiled code, widened. Nothing is ever narrowed unasked."""
    if isinstance(number, Emitted) and number.kind == kind:
        return number
    if kind in _ONE_LANE:
        lane = as_kind(_ONE_LANE[kind], number)
        if not lane.name.startswith("%"):
            return Emitted(kind, f"splat ({lane})")
        return emit(kind, f"insertelement {kind} poison, {lane}, i32 0").shuffled([0] * WIDTH)
    if (given := kind_of(number)) != kind and (given, kind) not in _CASTS:
        raise TypeError(f"{given} where {kind} is needed")
    if isinstance(number, Emitted):
        return emit(kind, f"{_CASTS[given, kind]} {number} to {kind}")
    return Emitted(kind, f"0x{struct.pack('>d', number).hex()}" if kind == FLOAT else str(int(number)))


def widest(*kinds: str) -> str:
    return max(kinds, key=_WIDENING.index)


def alike(*numbers: Any, least: str = BOOL) -> list["Emitted"]:
    kind = widest(least, *map(kind_of, numbers))
    return [as_kind(kind, number) for number in numbers]


def _operators(whole: str, floating: str = "", least: str = INT) -> tuple[Any, Any]:
    """An operator and its reflection."""

    def operate(first: Any, second: Any) -> Any:
        if isinstance(second, tuple):  # a complex number knows best
            return NotImplemented
        first, second = alike(first, second, least=least)
        return emit(first.kind, f"{floating if first.is_floating else whole} {first}, {second.name}")

    return operate, lambda second, first: operate(first, second)


def _comparison(relation: str) -> Any:
    def compare(first: Any, second: Any) -> "Emitted":
        (first, second), (whole, floating) = alike(first, second, least=INT), _RELATIONS[relation].split()
        test = f"fcmp {floating}" if first.is_floating else f"icmp {whole}"
        return emit(MASK if first.kind in _ONE_LANE else BOOL, f"{test} {first}, {second.name}")

    return compare


class Emitted:
    """A number, or lanes of them, that exists when the code runs."""

    def __init__(self, kind: str, name: str) -> None:
        self.kind, self.name = kind, name

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a branch needs a function that is marked as a helper")

    @property
    def is_floating(self) -> bool:
        return self.kind in (FLOAT, LANES)

    @property
    def layout(self) -> Any:
        """What two values must share to go to the same function or variable."""
        return self.kind

    def renamed(self, name: str) -> Any:
        return Emitted(self.kind, name)

    def intrinsic(self, name: str, *others: Any) -> "Emitted":
        values = alike(self, *others, least=FLOAT)
        return call_declared(values[0].kind, f"llvm.{name}.{f'v{WIDTH}' * (values[0].kind == LANES)}f64", *values)

    def choose(self, if_true: Any, if_false: Any) -> "Emitted":
        if_true, if_false = alike(if_true, if_false, least=LANES if self.kind == MASK else BOOL)
        return emit(if_true.kind, f"select {self}, {if_true}, {if_false}")

    def shuffled(self, order: list[int]) -> "Emitted":
        indices = ", ".join(f"i32 {lane}" for lane in order)
        return emit(self.kind, f"shufflevector {self}, {self.kind} poison, <{WIDTH} x i32> <{indices}>")

    @property
    def first_lane(self) -> "Emitted":
        return emit(_ONE_LANE[self.kind], f"extractelement {self}, i32 0")

    def reinterpreted(self) -> "Emitted":
        """The same bits of lanes as integers, or back as floats."""
        kind = BITS if self.kind == LANES else LANES
        return emit(kind, f"bitcast {self} to {kind}")

    # Only fused multiply-add is allowed. Other fast-math flags would remove checks for NaN and compensated sums.
    __add__, __radd__ = _operators("add", "fadd contract")
    __sub__, __rsub__ = _operators("sub", "fsub contract")
    __mul__, __rmul__ = _operators("mul", "fmul contract")
    __truediv__, __rtruediv__ = _operators("", "fdiv", FLOAT)
    __lshift__, __rlshift__ = _operators("shl")
    __rshift__, __rrshift__ = _operators("lshr")
    __and__, __rand__ = _operators("and", least=BOOL)
    __or__, __ror__ = _operators("or", least=BOOL)
    __xor__, __rxor__ = _operators("xor", least=BOOL)
    __lt__, __gt__, __le__, __ge__, __eq__, __ne__ = map(_comparison, _RELATIONS)

    def __floordiv__(self, divisor: Any) -> "Emitted":
        dividend, divisor = alike(self, divisor, least=INT)
        if dividend.is_floating:
            return (dividend / divisor).intrinsic("floor")
        quotient = emit(INT, f"sdiv {dividend}, {divisor.name}")
        rest = dividend - quotient * divisor
        return quotient - ((rest != 0) & ((rest ^ divisor) < 0))

    def __mod__(self, divisor: Any) -> "Emitted":
        return self - self // divisor * divisor

    def __pow__(self, exponent: int) -> "Emitted":
        if exponent != 2:
            raise TypeError("the only power is the square; use elementary.power")
        return self * self

    def __neg__(self) -> "Emitted":
        return emit(self.kind, f"fneg {self}") if self.is_floating else 0 - self

    def __abs__(self) -> "Emitted":
        return self.intrinsic("fabs") if self.is_floating else (self < 0).choose(-self, self)

    def __invert__(self) -> "Emitted":
        return self ^ True
