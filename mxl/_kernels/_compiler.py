"""Turns the kernels into machine code, on standard output. It is a process of its own: no other loads numba."""

import gc
import inspect
import sys
from typing import Any

import llvmlite.binding as llvm
from numba import int64, void

from . import _blending, _converting, _scaling
from ._blocks import inlined

_KERNELS = {
    _blending: ("mix", "blend", "key"),
    _converting: ("to_planes", "from_planes", "to_rgb8", "to_rgb16", "from_rgb8", "from_rgb16"),
    _scaling: ("scale",),
}


def _compiled(name: str, kernel: Any) -> Any:
    """numba's own wrapper for C needs numba at run time, to report exceptions, so this makes one that does not."""
    count = len(inspect.signature(kernel).parameters)
    signature = void(*[int64] * count)
    function = inlined(kernel)
    function.compile(signature)
    inner = function.overloads[signature.args].fndesc.mangled_name
    arguments = ", ".join(f"i64 %a{n}" for n in range(count))
    module = llvm.parse_assembly(function.inspect_llvm(signature.args))
    module.link_in(
        llvm.parse_assembly(
            f"""
            declare i32 @"{inner}"(ptr, ptr, {arguments})
            define void @mxl_{name}({arguments}) {{
                %result = alloca ptr
                %error = alloca ptr
                call i32 @"{inner}"(ptr %result, ptr %error, {arguments})
                ret void
            }}"""
        )
    )
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != f"mxl_{name}":
            each.linkage = "internal"
    return module


def machine_code(processor: str, features: str) -> bytes:
    """An object file with a C function `mxl_NAME` for each kernel. Every argument is a 64-bit integer."""
    module = llvm.parse_assembly("")
    for source, names in _KERNELS.items():
        for name in names:
            module.link_in(_compiled(name, getattr(source, name)))
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        processor, features, opt=3, jit=True
    )
    options = llvm.create_pipeline_tuning_options(2)
    options.loop_unrolling = options.loop_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    gc.disable()  # the process is short, and numba makes a great many objects
    sys.stdout.buffer.write(machine_code(*sys.argv[1:]))
