"""How the engine's loops are compiled."""

import inspect
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Compiler = Callable[[Callable[..., Any]], Any]


def _if_accepted(**options: Any) -> dict[str, Any]:
    """These private options if this numba takes them, and otherwise none.

    numba itself would object only at a kernel's first call. Its parser of options answers without compiling,
    but is private too, so any failure counts as a refusal.
    """
    try:
        from numba.core.compiler import Flags

        numba.njit(**options)(lambda: None).targetdescr.options.parse_as_flags(Flags(), options)
    except Exception:
        return {}
    return options


# Only fused multiply-add is allowed: full fast-math would assume away the NaN that marks a withheld score.
# Without the runtime (_nrt) a kernel cannot allocate, and a slice costs no reference count.
# With it, the results are the same and take longer.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}} | _if_accepted(_nrt=False)
# Nothing is called from C, so that wrapper need not be compiled.
_OPTIONS |= _if_accepted(no_cfunc_wrapper=True)


@cache
def _source_checksum(module: str) -> int:
    """Of a module of zserver, and of those whose functions and classes it has imported."""
    own = vars(sys.modules[module])
    names = {
        value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", "")
        for value in own.values()
    }
    imported = sorted(name for name in names - {module} if str(name).startswith("zserver."))
    path = Path(own["__file__"])
    source = path.read_bytes() if path.is_file() else b""
    return zlib.crc32(source + repr(list(map(_source_checksum, imported))).encode())


def _cached(**options: Any) -> Compiler:
    def compile_lazily(function: Callable[..., Any]) -> Any:
        # numba watches only the kernel's own file. This puts what it takes from others in the cache's name.
        function.__qualname__ += f"_{_source_checksum(function.__module__):08x}"
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Neither the installation nor the user's cache folder can be written.
            return numba.njit(nogil=True, **options)(function)

    return compile_lazily


#: An entry point, cached on disk.
kernel = _cached(**_OPTIONS)
#: As `kernel`, but free to reorder a sum so that dot products vectorise.
summing_kernel = _cached(**_OPTIONS | {"fastmath": {"contract", "reassoc"}})
#: A helper that is merged into the kernels that call it. Python must not call it.
inline: Compiler = numba.njit(forceinline=True, **_OPTIONS | _if_accepted(no_cpython_wrapper=True))


def chain(function: Function) -> Function:
    """For a function that only calls kernels. Python runs it as it is, and a kernel can call it too."""
    register_jitable(**_OPTIONS)(function)
    # With these two, numba copies the function's text into its caller, and compiles no second copy of the
    # kernels under it. Should it stop doing so, the line above serves, and only takes longer.
    vars(function).update(targetoptions={"inline": "always"}, py_func=function)
    return function


#: Added to the input of recursive filters, whose state would otherwise decay into slow denormal numbers.
ANTI_DENORMAL = 1e-18
