"""Counts the vector instructions in the pair loop, as compiled for AVX-512, AVX2 and ARM."""

import os
import re
import tempfile

import common
import llvmlite.binding as llvm

TARGETS = {
    "AVX-512": ("x86_64-unknown-linux-gnu", "skylake-avx512", r"v\w+ps\s.*%zmm"),
    "AVX2": ("x86_64-unknown-linux-gnu", "haswell", r"v\w+ps\s.*%ymm"),
    "ARM NEON": ("aarch64-unknown-linux-gnu", "neoverse-n1", r"f\w+\sv\d+\.4s"),
}
SCALAR = r"(v(mul|fn?m\w+)ss|f(mul|madd)\ss\d)"


def main() -> None:
    model, move = common.load("jnk1", common.parser(__doc__).parse_args().data)
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty  # cached kernels cannot be inspected
        common.provider(model, move, engine="local").attempt(common.md_context(model))
    from ncmcmove.engines.local.pairs import plain_forces

    (source,) = plain_forces.inspect_llvm().values()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    for name, (triple, cpu, vector) in TARGETS.items():
        try:
            machine = llvm.Target.from_triple(triple).create_target_machine(cpu, opt=3)
        except RuntimeError:
            print(f"{name}: this llvmlite cannot compile for it")
            continue
        module = llvm.parse_assembly(source)
        module.triple, module.data_layout = triple, str(machine.target_data)
        code = machine.emit_assembly(module)
        vectors, scalars = (len(re.findall(pattern, code)) for pattern in (vector, SCALAR))
        print(f"{name}: {vectors} vector instructions, {scalars} scalar products")


if __name__ == "__main__":
    main()
