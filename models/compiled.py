"""Compilation of hot loops. Numba is imported only when one of them is first needed."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_FIRST_USE = threading.RLock()


def compiled(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk wherever there is a place to write.

    It works in the arrays that it is given. With no references to count, it compiles and runs sooner.
    """
    return cast(Function, _Compiled(function, allocates=False))


def allocating(function: Function) -> Function:
    """`compiled`, for a function that makes arrays, is returned new ones, or takes a random generator."""
    return cast(Function, _Compiled(function, allocates=True))


class _Compiled:
    def __init__(self, function: Callable[..., Any], allocates: bool) -> None:
        self.py_func, self._allocates = function, allocates
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._dispatcher(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @cached_property
    def _numba_type_(self) -> Any:
        """What lets one compiled function call another. This copy becomes a part of its caller's code."""
        self._inner = self._jit(no_cpython_wrapper=True)  # the type holds it only weakly
        return self._inner._numba_type_

    @cached_property
    def _dispatcher(self) -> Any:
        with _FIRST_USE:  # threads that start together must not each compile their own
            dispatcher = self._jit(nogil=True)
            with suppress(RuntimeError):  # neither the install folder nor the home folder is writable
                dispatcher._cache = _cache_of(self.py_func, self._allocates)
            return self.__dict__.setdefault("_dispatcher", dispatcher)

    def _jit(self, **options: Any) -> Any:
        import numba

        options |= {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": self._allocates}
        return numba.njit(**options)(self.py_func)


def _cache_of(function: Callable[..., Any], allocates: bool) -> Any:
    from numba.core.caching import FunctionCache
    from numba.core.runtime.nrt import rtsys

    class MendingCache(FunctionCache):
        """A full disk or a power cut can leave a cache damaged, which is no worse than having none."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                # Numba's own would first import all of its compiler, which takes longer than most forecasts.
                if allocates:
                    rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            except Exception:  # unpickling broken bytes can raise anything
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(Exception):
                super().save_overload(sig, data)

    return MendingCache(function)
