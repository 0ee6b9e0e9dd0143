"""The kernels in this process: linking their machine code, and calling it on one core or two."""

import ctypes
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from ._cache import Build, machine_code

_SHARED_FROM = 4_000_000  # pixels. With fewer, waking a second core saves little and costs the other functions.


class Library:
    def __init__(self, build: Build | None = None) -> None:
        code = machine_code(build)
        import llvmlite.binding as llvm  # only its linker is used, and only by processes that work on pixels

        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._kernels: dict[str, Callable[..., None]] = {}

    def kernel(self, name: str, arguments: int) -> Callable[..., None]:
        """Other threads run while it does."""
        if name not in self._kernels:
            address = self._engine.get_function_address(f"mxl_{name}")
            self._kernels[name] = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * arguments)(address)
        return self._kernels[name]


_library: Library | None = None
_loading = threading.Lock()


def load() -> Library:
    global _library
    with _loading:
        _library = _library or Library()
        return _library


def is_loaded() -> bool:
    return _library is not None


def run(name: str, lines: int, pixels: int, *arguments: int | tuple[int, int]) -> None:
    """Call a kernel for each of `lines`. An argument that is a pair has a value for each of the two threads."""
    kernel = (_library or load()).kernel(name, len(arguments) + 2)
    ours = [each[0] if isinstance(each, tuple) else each for each in arguments]
    if pixels < _SHARED_FROM or len(os.sched_getaffinity(0)) < 2:
        kernel(0, lines, *ours)
        return
    theirs = [each[1] if isinstance(each, tuple) else each for each in arguments]
    other = _second_thread(os.getpid()).submit(kernel, lines // 2, lines, *theirs)
    try:
        kernel(0, lines // 2, *ours)
    finally:
        if not (idle := other.cancel()):
            other.result()
    if idle:  # the other core is busy, and waiting for it would be slower
        kernel(lines // 2, lines, *theirs)


@cache
def _second_thread(process: int) -> ThreadPoolExecutor:
    """A forked process needs one of its own."""
    return ThreadPoolExecutor(1, "pixels")
