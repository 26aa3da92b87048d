"""From expressions to a loop over devices in machine code, through the LLVM that numba brings.

numba's own front end takes seconds over each model's straight-line code; LLVM alone takes a tenth of one.
"""

import hashlib
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ufls_andes.jit import kept_bytes
from ufls_andes.simulation.compiled.graph import LEAVES, Node, walk
from ufls_andes.simulation.compiled.lanes import LANES

_VECTOR = f"<{LANES} x double>"
_TRUTHS = f"<{LANES} x i1>"
_BINARY = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_COMPARE = {"less": "olt", "less_equal": "ole", "equal": "oeq"}
_INTRINSIC = {"sqrt": "sqrt", "absolute": "fabs", "exp": "exp", "log": "log", "power": "pow", "rint": "rint"}
# Taylor's series within a quarter turn of zero, to 1e-15. The C library would take one lane at a time.
_SERIES = {
    "sin": [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)],
    "cos": [(-1) ** k / math.factorial(2 * k) for k in range(11)],
}


@dataclass(frozen=True)
class Inputs:
    """What a model's expressions read. Each of the last three has a row of values for each device."""

    variables: Sequence[str] = ()
    constants: Sequence[Node] = ()
    """The same in every run."""
    switches: Sequence[str] = ()
    """In lanes, as is the memory."""
    memory: Sequence[str] = ()


def kernel(inputs: Inputs, added: Sequence[Node], held: Sequence[Node] = (), remembered: Sequence[Node] = ()) -> int:
    """The address of a function that works these expressions out, in lanes, for each device in a table.

    A row of the table has the device's number; then the place of each variable in `z`; then the place in `out` to
    which each of `added` is added; then the place in `held` at which each of `held` is stored. `remembered` replaces
    the device's memory.
    """
    code = _Writer(inputs, columns=1 + len(inputs.variables) + len(added) + len(held))
    values: dict[Node, str] = {}
    for node in walk([*added, *held, *remembered], stop=code.is_constant):
        if node.op in LEAVES or code.is_constant(node):
            values[node] = code.read(node)
        else:
            values[node] = code.operate(node.op, *(values[argument] for argument in node.args))
    for column, node in enumerate(added, 1 + len(inputs.variables)):
        place = code.listed_place("out", column)
        code.store(code.operate("add", code.load(place), values[node]), place)
    for column, node in enumerate(held, 1 + len(inputs.variables) + len(added)):
        code.store(values[node], code.listed_place("held", column))
    for column, node in enumerate(remembered):
        code.store(values[node], code.device_place("memory", _VECTOR, len(inputs.memory), column))
    return _load("\n".join(code.lines))


class _Writer:
    """The body of a kernel's loop, in LLVM's assembly language. Most methods return the name of a value."""

    def __init__(self, inputs: Inputs, columns: int) -> None:
        self.lines: list[str] = []
        self._inputs = inputs
        self._constant_column = {node: column for column, node in enumerate(inputs.constants)}
        self._table_row = self.emit(f"getelementptr i32, ptr %table, i64 {self.emit(f'mul i64 %row, {columns}')}")
        self._device = self._listed(0)

    def emit(self, instruction: str) -> str:
        name = f"%n{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def load(self, place: str) -> str:
        return self.emit(f"load {_VECTOR}, ptr {place}, align 8")

    def store(self, value: str, place: str) -> None:
        self.lines.append(f"store {_VECTOR} {value}, ptr {place}, align 8")

    def number(self, value: float) -> str:
        return "<" + ", ".join([f"double 0x{struct.pack('>d', value).hex()}"] * LANES) + ">"

    def is_constant(self, node: Node) -> bool:
        return node in self._constant_column

    def _listed(self, column: int) -> str:
        place = self.emit(f"getelementptr i32, ptr {self._table_row}, i64 {column}")
        return self.emit(f"zext i32 {self.emit(f'load i32, ptr {place}')} to i64")

    def listed_place(self, array: str, column: int) -> str:
        """The row of an array in lanes that this column of the table names."""
        return self.emit(f"getelementptr {_VECTOR}, ptr %{array}, i64 {self._listed(column)}")

    def device_place(self, array: str, kind: str, width: int, column: int) -> str:
        """This column of the device's own row, in an array with `width` columns."""
        row = self.emit(f"getelementptr {kind}, ptr %{array}, i64 {self.emit(f'mul i64 {self._device}, {width}')}")
        return self.emit(f"getelementptr {kind}, ptr {row}, i64 {column}")

    def read(self, node: Node) -> str:
        inputs = self._inputs
        if self.is_constant(node):
            place = self.device_place("constants", "double", len(inputs.constants), self._constant_column[node])
            return self._vector([self.emit(f"load double, ptr {place}")] * LANES)
        if node.op == "literal":
            return self.number(node.args[0])
        if node.op == "variable":
            return self.load(self.listed_place("z", 1 + inputs.variables.index(node.args[0])))
        if node.op == "switch":
            column = inputs.switches.index(node.args[0])
            return self.load(self.device_place("switches", _VECTOR, len(inputs.switches), column))
        if node.op == "memory":
            column = inputs.memory.index(node.args[0])
            return self.load(self.device_place("memory", _VECTOR, len(inputs.memory), column))
        return self.load(f"%{node.op}")  # The time or the iteration.

    def _vector(self, scalars: Sequence[str]) -> str:
        vector = "poison"
        for lane, scalar in enumerate(scalars):
            vector = self.emit(f"insertelement {_VECTOR} {vector}, double {scalar}, i32 {lane}")
        return vector

    def _scalars(self, vector: str) -> list[str]:
        return [self.emit(f"extractelement {_VECTOR} {vector}, i32 {lane}") for lane in range(LANES)]

    def operate(self, op: str, *args: str) -> str:
        if op in _BINARY:
            return self.emit(f"{_BINARY[op]} contract {_VECTOR} {args[0]}, {args[1]}")
        if op == "negative":
            return self.emit(f"fneg {_VECTOR} {args[0]}")
        if op in _COMPARE:
            test = self.emit(f"fcmp {_COMPARE[op]} {_VECTOR} {args[0]}, {args[1]}")
            return self.emit(f"select {_TRUTHS} {test}, {_VECTOR} {self.number(1)}, {_VECTOR} {self.number(0)}")
        if op == "where":
            test = self.emit(f"fcmp une {_VECTOR} {args[0]}, {self.number(0)}")
            return self.emit(f"select {_TRUTHS} {test}, {_VECTOR} {args[1]}, {_VECTOR} {args[2]}")
        if op in _SERIES:
            return self._wave(op, args[0])
        if op == "arctan2":
            pairs = zip(self._scalars(args[0]), self._scalars(args[1]), strict=True)
            return self._vector([self.emit(f"call double @atan2(double {y}, double {x})") for y, x in pairs])
        arguments = ", ".join(f"{_VECTOR} {argument}" for argument in args)
        return self.emit(f"call {_VECTOR} @llvm.{_INTRINSIC[op]}.v{LANES}f64({arguments})")

    def _wave(self, op: str, angle: str) -> str:
        """The sine or cosine of what is left after whole half turns, each of which changes its sign."""
        half_turns = self.operate("rint", self._times(angle, 1 / math.pi))
        rest = self.operate("subtract", angle, self._times(half_turns, math.pi))
        square = self.operate("multiply", rest, rest)
        total = self.number(_SERIES[op][-1])
        for factor in reversed(_SERIES[op][:-1]):
            total = self.operate("add", self.operate("multiply", total, square), self.number(factor))
        if op == "sin":
            total = self.operate("multiply", total, rest)
        whole_turns = self.operate("rint", self._times(half_turns, 0.5))
        odd = self.operate("subtract", half_turns, self._times(whole_turns, 2))
        return self.operate("where", odd, self.operate("negative", total), total)

    def _times(self, value: str, factor: float) -> str:
        return self.operate("multiply", value, self.number(factor))


# `kernels.evaluate` passes these arguments.
_FUNCTION = """
define void @{name}(ptr noalias %z, ptr noalias %out, ptr noalias %held, ptr noalias %constants,
                    ptr noalias %switches, ptr noalias %memory, ptr noalias %time, ptr noalias %iteration,
                    ptr noalias %table, i64 %rows) nounwind {{
start:
  br label %loop
loop:
  %row = phi i64 [0, %start], [%next, %loop]
{body}
  %next = add i64 %row, 1
  %more = icmp slt i64 %next, %rows
  br i1 %more, label %loop, label %end
end:
  ret void
}}
declare double @atan2(double, double)
"""
_DECLARED = "".join(
    f"declare {_VECTOR} @llvm.{name}.v{LANES}f64({', '.join([_VECTOR] * (2 if name == 'pow' else 1))})\n"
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
    name = "kernel_" + hashlib.sha256(repr((_FUNCTION, body, host)).encode()).hexdigest()[:32]

    def compiled() -> bytes:
        machine = _target_machine()
        module = llvm.parse_assembly(_FUNCTION.format(name=name, body=body) + _DECLARED)
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
        passes.getModulePassManager().run(module, passes)
        return bytes(machine.emit_object(module))

    engine.add_object_file(llvm.ObjectFileRef.from_data(kept_bytes(f"{name}.o", compiled)))
    engine.finalize_object()
    return int(engine.get_function_address(name))
