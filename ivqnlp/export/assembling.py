"""From the kernels' bitcode to object files for a target.

Python compiles the kernels for the very processor that it runs on. To keep up with that, a portable build for
x86 has the hot kernels once for each generation of processors, and chooses among them as it runs.
"""

from typing import Any

from llvmlite import binding as llvm

from ivqnlp.export.targets import Target

ENTRY, HOT = "ivq_kernel_", "ivq_hot_"


def optimise(module: Any, machine: Any, level: int) -> None:
    """Only level 1 makes no vectors, and so leaves the module fit for any processor."""
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    options.loop_vectorization, options.slp_vectorization = level > 1, False
    builder = llvm.create_pass_builder(machine, options)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


def objects_of(bitcode: bytes, target: Target) -> list[bytes]:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    common = llvm.parse_bitcode(bitcode)
    if not target.later_cpus:
        return [_emitted(common, target, target.cpu)]
    cpus = target.cpu, *target.later_cpus
    switches = "\n".join(_switch(function, len(cpus)) for function in _named(common, HOT))
    objects = [
        _emitted(llvm.parse_assembly(f"@ivq_cpu = external hidden global i32\n{switches}"), target, cpus[0])
    ]
    for function in _named(common, HOT):
        function.linkage = "available_externally"
    objects.append(_emitted(common, target, cpus[0], level=2))  # Little of the time goes here.
    for n, cpu in enumerate(cpus):
        hot = llvm.parse_bitcode(bitcode)
        for function in _named(hot, HOT):
            function.name += f"_{n}"
        for function in _named(hot, ENTRY):
            function.linkage = "internal"
        objects.append(_emitted(hot, target, cpu))
    return objects


def _named(module: Any, prefix: str | tuple[str, ...]) -> list[Any]:
    return [function for function in module.functions if function.name.startswith(prefix)]


def _switch(function: Any, count: int) -> str:
    """A function that jumps to the version that cpu.c has chosen."""
    name, arguments = function.name, ", ".join(f"{a.type} %a{n}" for n, a in enumerate(function.arguments))
    versions = [f"@{name}_{n}" for n in range(count)]
    declarations = "\n".join(f"declare hidden i32 {version}({arguments})" for version in versions)
    return f"""{declarations}
        @{name}_versions = private constant [{count} x ptr] [ptr {", ptr ".join(versions)}]
        define i32 @{name}({arguments}) {{
            %cpu = load i32, ptr @ivq_cpu
            %place = getelementptr ptr, ptr @{name}_versions, i32 %cpu
            %version = load ptr, ptr %place
            %status = musttail call i32 %version({arguments})
            ret i32 %status
        }}"""


def _emitted(module: Any, target: Target, cpu: str, level: int = 3) -> bytes:
    machine = llvm.Target.from_triple(f"{target.machine}-unknown-linux-gnu").create_target_machine(
        cpu=cpu, features=target.features, opt=3, reloc="pic", codemodel="small"
    )
    optimise(module, machine, level)
    # The program that links the library may have Numba's own runtime too.
    for function in _named(module, ("NRT_", "numba_")):
        function.name = f"ivq_{function.name}"
    for function in _named(module, "ivq_"):
        function.visibility = "hidden"
    return bytes(machine.emit_object(module))
