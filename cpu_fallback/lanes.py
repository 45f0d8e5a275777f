"""Explicit vector instructions for Numba: one trace in each lane of a register.

LLVM's loop vectoriser neither keeps a radix-8 butterfly in registers nor uses 512-bit vectors unasked. So a function
marked `@codelet` runs once, at compile time, on the stand-ins below, and each operation on them emits one vector
instruction. Python's own loops unroll; `for i in loop(n)` emits a real one. LLVM lowers the result to whatever the
processor has: AVX-512, AVX2, SSE or NEON.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

# Products may fuse with sums, but nothing is reordered: every lane gives the same bits for the same trace.
_FUSE = ("contract",)
_I32 = ir.IntType(32)


def _vector_bytes() -> int:
    try:
        return 64 if binding.get_host_cpu_features().get("avx512f") else 32
    except RuntimeError:  # LLVM cannot list the features of every processor
        return 32


VECTOR_BYTES = _vector_bytes()


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Zeros of `shape` with one more axis for the lanes, placed so that no vector straddles a cache line."""
    size = int(np.prod(shape)) * VECTOR_BYTES
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(*shape, -1)


@dataclass
class Index:
    """An integer known only at run time."""

    builder: Any
    value: Any

    def _of(self, other: Index | int) -> Any:
        return other.value if isinstance(other, Index) else self.value.type(other)

    def __add__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.add(self.value, self._of(other)))

    def __mul__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.mul(self.value, self._of(other)))


def loop(count: Index) -> Iterator[Index]:
    """Emits a loop from 0 to `count` round the body of the `for` that uses it."""
    with cgutils.for_range(count.builder, count.value) as counter:
        yield Index(count.builder, counter.index)


@dataclass
class Real:
    """One real number in each lane."""

    builder: Any
    value: Any

    def _of(self, other: Real | float) -> Any:
        kind = self.value.type
        return other.value if isinstance(other, Real) else ir.Constant(kind, [kind.element(float(other))] * kind.count)

    def _emit(self, operation: str, other: Real | float, flags: tuple[str, ...] = _FUSE) -> Real:
        return Real(self.builder, getattr(self.builder, operation)(self.value, self._of(other), flags=flags))

    def __add__(self, other: Real | float) -> Real:
        return self._emit("fadd", other)

    def __sub__(self, other: Real | float) -> Real:
        return self._emit("fsub", other)

    def __mul__(self, other: Real | float) -> Real:
        return self._emit("fmul", other)

    def __neg__(self) -> Real:
        return Real(self.builder, self.builder.fneg(self.value))

    def __rsub__(self, other: float) -> Real:
        return self.constant(other) - self

    def constant(self, number: float) -> Real:
        return Real(self.builder, self._of(number))

    def _pick(self, comparison: str, other: Real | float) -> Real:
        second = self._of(other)
        keep = self.builder.fcmp_ordered(comparison, self.value, second)
        return Real(self.builder, self.builder.select(keep, self.value, second))

    def min(self, other: Real | float) -> Real:
        return self._pick("<", other)

    def max(self, other: Real | float) -> Real:
        return self._pick(">", other)

    def inverse_root(self) -> Real:
        """1/√x for x ≥ 1e-30: the processor's estimate and Newton steps, several times quicker than dividing."""
        builder, kind = self.builder, self.value.type
        single = ir.VectorType(ir.FloatType(), kind.count)
        if kind != single:
            guess = Real(builder, builder.fptrunc(self.value, single)).inverse_root()
            guess = Real(builder, builder.fpext(guess.value, kind))
            return guess * (1.5 - self * 0.5 * guess * guess)
        sqrt = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), f"llvm.sqrt.v{kind.count}f32"
        )
        root = Real(builder, builder.call(sqrt, [self.value], fastmath=("fast",)))
        return self.constant(1)._emit("fdiv", root, ("fast",))


@dataclass
class Complex:
    """One complex number in each lane, as two registers."""

    re: Real
    im: Real

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | Real | float) -> Complex:
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    def plus_product(self, a: Complex, b: Complex) -> Complex:
        """self + a·b in four fused multiply-adds."""
        return Complex(self.re + a.re * b.re - a.im * b.im, self.im + a.re * b.im + a.im * b.re)

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def quarter_turn(self, sign: int) -> Complex:
        """self · (±j)."""
        return Complex(-self.im, self.re) if sign > 0 else Complex(self.im, -self.re)

    def power(self) -> Real:
        """|self|², lifted off zero so that its inverse root is finite."""
        return self.re * self.re + 1e-30 + self.im * self.im


class Running:
    """A `Real` that a loop updates. It stays in a register."""

    def __init__(self, first: Real) -> None:
        self._builder = first.builder
        self._slot = cgutils.alloca_once_value(first.builder, first.value)

    def get(self) -> Real:
        return Real(self._builder, self._builder.load(self._slot))

    def set(self, value: Real) -> None:
        self._builder.store(value.value, self._slot)


class Memory:
    """A C-contiguous array argument. Its rank says what an index gives.

    (n, 2, lanes): a `Complex`. (n, lanes): a `Real`. (n,) of complex numbers: a `Complex`, the same in every lane.
    """

    def __init__(self, builder: Any, data: Any, kind: Any) -> None:
        self._builder, self._rank = builder, kind.ndim
        bits = getattr(kind.dtype, "underlying_float", kind.dtype).bitwidth
        self._scalar = ir.FloatType() if bits == 32 else ir.DoubleType()
        self._vector = ir.VectorType(self._scalar, VECTOR_BYTES * 8 // bits)
        self._data = builder.bitcast(data, (self._scalar if kind.ndim == 1 else self._vector).as_pointer())

    def _address(self, index: Index | int) -> Any:
        return self._builder.gep(self._data, [index.value if isinstance(index, Index) else _I32(index)])

    def _load(self, index: Index | int) -> Real:
        builder = self._builder
        value = builder.load(self._address(index), align=4)
        if self._rank == 1:
            first = builder.insert_element(self._vector(ir.Undefined), value, _I32(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(_I32, self._vector.count)(None))
        return Real(builder, value)

    def __getitem__(self, index: Index | int) -> Any:
        return self._load(index) if self._rank == 2 else Complex(self._load(index * 2), self._load(index * 2 + 1))

    def __setitem__(self, index: Index | int, value: Real | Complex) -> None:
        parts = [(index, value)] if isinstance(value, Real) else [(index * 2, value.re), (index * 2 + 1, value.im)]
        for place, part in parts:
            self._builder.store(part.value, self._address(place), align=4)


def codelet(body: Callable[..., None]) -> Any:
    """Makes `body` callable from Numba code. Arrays arrive as `Memory` and integers as `Index`."""

    def typed(context: Any, *kinds: Any) -> tuple[Any, Callable[..., Any]]:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            body(
                *(
                    Memory(builder, context.make_array(kind)(context, builder, value).data, kind)
                    if isinstance(kind, types.Array)
                    else Index(builder, context.cast(builder, value, kind, types.intp))
                    for kind, value in zip(signature.args, values, strict=True)
                )
            )
            return context.get_dummy_value()

        return types.none(*kinds), emit

    # Numba binds a call by the signature of the typing function, which takes its own context first.
    names = ["context", *inspect.signature(body).parameters]
    typed.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    )
    typed.__name__ = body.__name__
    return intrinsic(typed)
