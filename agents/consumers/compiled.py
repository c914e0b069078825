"""Compiles inner loops. Importing this imports numba, so do that only when such a loop is about to run."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True)(function))
    except RuntimeError:  # There is no folder in which to keep the compiled code.
        return cast(Function, numba.njit(function))
