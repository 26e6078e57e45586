"""How the engine's loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba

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


def _cached(**options: Any) -> Compiler:
    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # Neither the installation nor the user's cache folder can be written.
            return numba.njit(nogil=True, **options)(function)

    return compile_lazily


#: An entry point, cached on disk. numba checks only the kernel's own file for changes, so a kernel's
#: helpers stay in that file.
kernel = _cached(**_OPTIONS)
#: As `kernel`, but free to reorder a sum so that dot products vectorise.
summing_kernel = _cached(**_OPTIONS | {"fastmath": {"contract", "reassoc"}})
#: A helper that is merged into the kernels that call it.
inline: Compiler = numba.njit(forceinline=True, **_OPTIONS)

#: Added to the input of recursive filters, whose state would otherwise decay into slow denormal numbers.
ANTI_DENORMAL = 1e-18
