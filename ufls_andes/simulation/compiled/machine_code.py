"""From expressions to a loop over devices in machine code, through the LLVM that numba brings.

numba's own front end takes seconds over each model's straight-line code; LLVM alone takes a tenth of one.
"""

import hashlib
import math
import struct
from collections.abc import Sequence
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ufls_andes.jit import kept_bytes
from ufls_andes.simulation.compiled.graph import Node, walk

LANES = 4
"""Devices go through a kernel in groups of this many. Each table is group by column by lane."""
_V, _B = f"<{LANES} x double>", f"<{LANES} x i1>"
_BINARY = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARE = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSIC = {"sqrt": "sqrt", "absolute": "fabs", "exp": "exp", "log": "log", "power": "pow", "rint": "rint"}
# Taylor's series within a quarter turn of zero, to 1e-15. The C library would take one device at a time.
_SERIES = {
    "sin": [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)],
    "cos": [(-1) ** k / math.factorial(2 * k) for k in range(11)],
}


class _Writer:
    """The text of one function, in LLVM's assembly language."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def emit(self, text: str) -> str:
        self.lines.append(f"%n{len(self.lines)} = {text}")
        return f"%n{len(self.lines) - 1}"

    def number(self, value: float) -> str:
        return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * LANES) + ">"

    def place(self, table: str, kind: str, width: int, column: int, lane: int = 0) -> str:
        row = self.emit(f"mul i64 %group, {width * LANES}")
        at = self.emit(f"add i64 {row}, {column * LANES + lane}")
        return self.emit(f"getelementptr {kind}, ptr %{table}, i64 {at}")

    def element(self, array: str, table: str, width: int, column: int, lane: int) -> str:
        address = self.emit(f"load i32, ptr {self.place(table, 'i32', width, column, lane)}")
        return self.emit(f"getelementptr double, ptr %{array}, i64 {self.emit(f'zext i32 {address} to i64')}")

    def vector(self, scalars: Sequence[str]) -> str:
        found = "poison"
        for lane, scalar in enumerate(scalars):
            found = self.emit(f"insertelement {_V} {found}, double {scalar}, i32 {lane}")
        return found

    def lane(self, vector: str, lane: int) -> str:
        return self.emit(f"extractelement {_V} {vector}, i32 {lane}")

    def operate(self, op: str, *args: str) -> str:
        if op in _BINARY:
            return self.emit(f"{_BINARY[op]} contract {_V} {args[0]}, {args[1]}")
        if op == "negative":
            return self.emit(f"fneg {_V} {args[0]}")
        if op in _COMPARE:
            test = self.emit(f"fcmp {_COMPARE[op]} {_V} {args[0]}, {args[1]}")
            return self.emit(f"select {_B} {test}, {_V} {self.number(1)}, {_V} {self.number(0)}")
        if op == "where":
            test = self.emit(f"fcmp une {_V} {args[0]}, {self.number(0)}")
            return self.emit(f"select {_B} {test}, {_V} {args[1]}, {_V} {args[2]}")
        if op in _SERIES:
            return self._wave(op, args[0])
        if op == "arctan2":
            pairs = [(self.lane(args[0], lane), self.lane(args[1], lane)) for lane in range(LANES)]
            return self.vector([self.emit(f"call double @atan2(double {y}, double {x})") for y, x in pairs])
        return self.emit(f"call {_V} @llvm.{_INTRINSIC[op]}.v{LANES}f64({', '.join(f'{_V} {a}' for a in args)})")

    def _wave(self, op: str, angle: str) -> str:
        do, number = self.operate, self.number
        half_turns = do("rint", do("multiply", angle, number(1 / math.pi)))
        rest = do("subtract", angle, do("multiply", half_turns, number(math.pi)))
        odd = do("subtract", half_turns, do("multiply", number(2), do("rint", do("multiply", half_turns, number(0.5)))))
        square, total = do("multiply", rest, rest), number(_SERIES[op][-1])
        for factor in reversed(_SERIES[op][:-1]):
            total = do("add", do("multiply", total, square), number(factor))
        total = do("multiply", total, rest) if op == "sin" else total
        return do("where", odd, do("negative", total), total)


def kernel(
    variables: Sequence[str],
    constants: Sequence[Node],
    memory: Sequence[str],
    added: Sequence[Node],
    held: Sequence[Node] = (),
    remembered: Sequence[Node] = (),
) -> int:
    """The address of a function that adds each of `added` to `out`, and stores each of `held` in `held`, at the
    addresses in the table `targets`. The other arguments name the columns of its other tables."""
    code, column = _Writer(), {node: i for i, node in enumerate(constants)}
    names: dict[Node, Any] = {}
    for node in walk([*added, *held, *remembered], stop=column.__contains__):
        if node in column:
            place = code.place("constants", "double", len(constants), column[node])
            names[node] = code.emit(f"load {_V}, ptr {place}, align 8")
        elif node.op == "memory":
            place = code.place("memory", "double", len(memory), memory.index(node.args[0]))
            names[node] = code.emit(f"load {_V}, ptr {place}, align 8")
        elif node.op == "variable":
            at = variables.index(node.args[0])
            places = [code.element("z", "sources", len(variables), at, lane) for lane in range(LANES)]
            names[node] = code.vector([code.emit(f"load double, ptr {place}") for place in places])
        elif node.op in ("time", "iteration"):
            names[node] = code.vector([f"%{node.op}"] * LANES)
        elif node.op == "literal":
            names[node] = code.number(node.args[0])
        else:
            names[node] = code.operate(node.op, *(names[arg] for arg in node.args))
    for at, node in enumerate([*added, *held]):
        for lane in range(LANES):
            place = code.element("out" if at < len(added) else "held", "targets", len(added) + len(held), at, lane)
            value = code.lane(names[node], lane)
            if at < len(added):
                value = code.emit(f"fadd double {code.emit(f'load double, ptr {place}')}, {value}")
            code.lines.append(f"store double {value}, ptr {place}")
    for at, node in enumerate(remembered):
        code.lines.append(f"store {_V} {names[node]}, ptr {code.place('memory', 'double', len(memory), at)}, align 8")
    return _load("\n".join(code.lines))


_FUNCTION = """
define void @{name}(ptr noalias %z, ptr noalias %out, ptr noalias %held, ptr noalias %constants, ptr noalias %memory,
                    ptr noalias %sources, ptr noalias %targets,
                    i64 %groups, double %time, double %iteration) nounwind {{
start:
  br label %loop
loop:
  %group = phi i64 [0, %start], [%next, %loop]
{body}
  %next = add i64 %group, 1
  %more = icmp slt i64 %next, %groups
  br i1 %more, label %loop, label %end
end:
  ret void
}}
declare double @atan2(double, double)
"""
_DECLARED = "".join(
    f"declare {_V} @llvm.{name}.v{LANES}f64({', '.join([_V] * (1 + (name == 'pow')))})\n"
    for name in _INTRINSIC.values()
)


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = llvm.get_host_cpu_features().flatten()
    # The models of code and relocation are those that numba uses for its own functions.
    reloc = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(llvm.get_host_cpu_name(), features, 2, reloc, "jitdefault", jit=True)


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())


@cache
def _load(body: str) -> int:
    engine = _engine()
    host = llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_features().flatten()
    name = "kernel_" + hashlib.sha256(repr((body, host)).encode()).hexdigest()[:32]

    def compiled() -> bytes:
        machine, module = _target_machine(), llvm.parse_assembly(_FUNCTION.format(name=name, body=body) + _DECLARED)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))

    engine.add_object_file(llvm.ObjectFileRef.from_data(kept_bytes(f"{name}.o", compiled)))
    engine.finalize_object()
    return int(engine.get_function_address(name))
