"""Compile the engine's functions with Numba, and let them see a record at an address."""

from collections.abc import Callable
from ctypes import Structure
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic

Record = Any
F = TypeVar("F", bound=Callable[..., Any])

# The two classes below rely on private methods of Numba. So a later release compiles without them.
_IS_KNOWN_RELEASE = numba.version_info.short <= (0, 68)


class _LinkedOnly(JITCodeLibrary):
    """The code of a function that is only linked into its callers.

    Numba would optimize each function and make machine code for it, together with all functions
    that it calls. Here that happens only once, for the entry point, which is three times as fast.
    """

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        """Leave the optimization to the entry point."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _LinkingCompiler(Compiler):
    """Numba's usual compiler, which puts its code into a `_LinkedOnly`."""

    def compile_extra(self, func: Any) -> Any:
        codegen, name = self.state.targetctx.codegen(), func.__qualname__
        self.state.library = _LinkedOnly(codegen, name)  # type: ignore[no-untyped-call]
        return super().compile_extra(func)  # type: ignore[no-untyped-call]


def compiled(function: F, *, inline: bool = False) -> F:
    """Compile a function that only compiled code calls. Without wrappers it compiles faster."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options["forceinline"] = inline  # without a value, the function would take its caller's
    if _IS_KNOWN_RELEASE:
        options["pipeline_class"] = _LinkingCompiler
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def inlined(function: F) -> F:
    """Compile a function as `compiled` does, and inline it into its callers."""
    return compiled(function, inline=True)


def constants(count: int) -> Any:
    """Return the numbers from 0. Numba would compile a function anew for each plain `int`."""
    return np.arange(count, dtype=np.int64)


def view(kind: type[Structure]) -> Callable[[int], Record]:
    """Return a compiled function that gives the record of this kind at an address."""
    record = numba.from_dtype(np.dtype(kind))

    def typed(_: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(record))

        return record(numba.int64), lower

    return cast(Callable[[int], Record], intrinsic(typed))


def _address(_: Any, record: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], context.get_value_type(numba.int64))

    return numba.int64(record), lower


address = cast(Callable[[Record], int], intrinsic(_address))
