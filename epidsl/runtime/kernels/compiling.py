"""How the functions of a kernel are compiled."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
Number = Any
u32: Any = np.uint32  # an unsigned index needs no test for wrapping round
i64: Any = np.int64
u64: Any = np.uint64

# Numba tells cached functions apart by the name of their module, and many files are "__main__".
MODULE = "epidsl_kernel_" + hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:24]


def njit(**options: Any) -> Callable[[Function], Function]:
    """Numba's, less those private options that this release of it lacks. They only save time."""
    known = dir(getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None))
    private = {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"}
    options = {key: value for key, value in options.items() if key in known or key not in private}

    def compiled(function: Function) -> Function:
        function.__module__ = sys.modules.setdefault(MODULE, ModuleType(MODULE)).__name__
        return numba.njit(error_model="numpy", **options)(function)

    return compiled


# The model's own arithmetic may fuse a product with a sum. It may not multiply by a reciprocal,
# or floor(t / 49) would be 0 at 49.
FUSED = {"contract"}
entry = njit(cache=True, nogil=True)
# Python never calls the others, and each way in that they lack is so much less to compile.
# Counting references to arrays costs locked instructions, so they make none.
INSIDE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
inner = njit(**INSIDE, fastmath=False)
hot = njit(**INSIDE, fastmath=FUSED)
vectorised = njit(**INSIDE, fastmath={"contract", "reassoc"})
folded = njit(**INSIDE, fastmath=False, forceinline=True)  # into its callers, by LLVM
inlined = njit(**INSIDE, inline="always")  # into its caller by Numba, so it is compiled only once
