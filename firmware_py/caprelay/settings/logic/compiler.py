"""Checks expressions and turns them into the steps that the core runs."""

from __future__ import annotations

import ast
import cmath
import difflib
import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Literal, NamedTuple, Protocol

from caprelay.protection.logic import Op
from caprelay.settings.logic.syntax import LogicError, parse

MAX_STEPS = 8192
MAX_HARMONICS = 64  # each costs a cycle's sum at every pass
MAX_DELAY_S = 36_000
MAX_HARMONIC = 25

Kind = Literal["condition", "number", "phasor"]
_TURN = cmath.rect(1, 2 * math.pi / 3)
_SEQUENCES = {"positive": (1, _TURN, _TURN**2), "negative": (1, _TURN**2, _TURN), "zero": (1, 1, 1)}
_ARITHMETIC = {ast.Add: Op.ADD, ast.Sub: Op.SUBTRACT, ast.Mult: Op.MULTIPLY, ast.Div: Op.DIVIDE}
# Each comparison, and whether its sides are swapped.
_COMPARISONS = {ast.Lt: (Op.BELOW, False), ast.LtE: (Op.AT_MOST, False),
                ast.Gt: (Op.BELOW, True), ast.GtE: (Op.AT_MOST, True)}
_MEASUREMENTS: dict[str, tuple[Op, Kind]] = {
    "phasor": (Op.PHASOR, "phasor"), "rms": (Op.RMS, "number"), "usable": (Op.USABLE, "condition")}
# The operation, what it takes, and what it gives.
_CALCULATIONS: dict[str, tuple[Op, Kind, Kind]] = {
    "abs": (Op.MAGNITUDE, "phasor", "number"), "real": (Op.REAL, "phasor", "number"),
    "imag": (Op.IMAGINARY, "phasor", "number"), "conj": (Op.CONJUGATE, "phasor", "phasor"),
    "angle": (Op.ANGLE, "phasor", "number"), "polar": (Op.POLAR, "number", "phasor"),
    "sqrt": (Op.ROOT, "number", "number"), "rising": (Op.RISING, "condition", "condition"),
}
# How each function is called; "..." lets the argument before it repeat, and "[" starts what may be left out.
USAGE = {
    **dict.fromkeys(("phasor", "fundamental", "rms", "usable"), "channel"), "harmonic": "channel, order",
    **dict.fromkeys(_SEQUENCES, "a, b, c"), "frequency": "",
    **dict.fromkeys(("abs", "real", "imag", "conj"), "phasor"), "angle": "phasor, reference",
    "polar": "size, degrees", "sqrt": "number", "min": "number, number...", "max": "number, number...",
    "input": "id", "flag": "name[, zone]", "rising": "condition", "on_delay": "condition, seconds",
    "off_delay": "condition, seconds", "latch": "set[, reset]",
}


class Value(NamedTuple):
    register: int
    kind: Kind


class Scope(Protocol):
    """Where an expression's inputs are. Each method raises LogicError for a name that it does not know."""

    def channel(self, name: str) -> int: ...
    def status(self, name: str) -> int: ...
    def flags(self, name: str, zone: str | None) -> list[int]: ...
    def latch(self) -> int: ...
    def ticks(self, seconds: float) -> int: ...
    def check_harmonic(self, order: int) -> None: ...


def unknown(what: str, name: str, known: Iterable[str], otherwise: str = "") -> LogicError:
    names = list(dict.fromkeys(known))
    close = difflib.get_close_matches(name, names, 1, 0.75)
    remedy = f"Did you mean {close[0]!r}?" if close else f"Those known here are: {', '.join(names) or 'none'}."
    return LogicError(f"{name!r} is not {what}. {remedy} {otherwise}".strip())


def _shown(node: ast.expr) -> str:
    return f"`{ast.unparse(node)[:60]}`"


class Program:
    """`names` are what a bare word may stand for: earlier rules, and the inputs of [logic]."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self.steps: list[tuple[int, int, int, int]] = []
        self.constants: list[complex] = []
        self.names: dict[str, Callable[[], Value]] = {}
        self._shared: dict[tuple[int, int, int, int, complex], int] = {}
        self._n_harmonics = 0

    def emit(self, kind: Kind, op: Op, a: int = 0, b: int = 0, c: int = 0, constant: complex = 0) -> Value:
        """A step that is already there is used again."""
        key = (op, a, b, c, constant)
        if key not in self._shared:
            self._n_harmonics += op == Op.HARMONIC
            if len(self.steps) == MAX_STEPS or self._n_harmonics > MAX_HARMONICS:
                raise LogicError(f"takes the logic past its limit of {MAX_STEPS} steps, of which {MAX_HARMONICS} "
                                 "may be harmonics. Use fewer rules.")
            self._shared[key] = len(self.steps)
            self.steps.append((op, a, b, c))
            self.constants.append(constant)
        return Value(self._shared[key], kind)

    def compile(self, text: str, kind: Kind) -> Value:
        return self._as(kind, parse(text))

    def delayed(self, op: Op, condition: Value, seconds: float) -> Value:
        return self.emit("condition", op, condition.register, self._scope.ticks(seconds)) if seconds else condition

    def latched(self, condition: Value, reset: Value | None = None) -> Value:
        reset = reset or self._constant(0, "condition")
        return self.emit("condition", Op.LATCH, condition.register, reset.register, self._scope.latch())

    def _constant(self, number: complex, kind: Kind) -> Value:
        return self.emit(kind, Op.CONSTANT, constant=number)

    def _apply(self, kind: Kind, op: Op, values: Sequence[Value]) -> Value:
        return reduce(lambda a, b: self.emit(kind, op, a.register, b.register), values)

    def _as(self, kind: Kind, node: ast.expr) -> Value:
        value = self._value(node)
        if value.kind == kind or (kind, value.kind) == ("phasor", "number"):
            return value
        remedy = {"phasor": "Take its abs(), real() or imag()", "number": "Compare it with a level",
                "condition": "Join conditions with and, or, not"}[value.kind]
        raise LogicError(f"{_shown(node)} is a {value.kind}, where a {kind} is needed. {remedy}.")

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=str()):
                return self._measured("phasor", node)
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e30:
                return self._constant(number, "number")
            case ast.Name(id="true" | "false" as word):
                return self._constant(word == "true", "condition")
            case ast.Name(id=name):
                if name not in self.names:
                    raise unknown("an earlier rule or an input of [logic]", name, self.names,
                                  "A channel's id goes in quotes.")
                return self.names[name]()
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self.emit("condition", Op.NOT, self._as("condition", operand).register)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value, op = self._as("phasor", operand), Op.SUBTRACT if isinstance(sign, ast.USub) else Op.ADD
                return self._apply(value.kind, op, [self._constant(0, "number"), value])
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _ARITHMETIC:
                sides = [self._as("phasor", left), self._as("phasor", right)]
                is_real = all(side.kind == "number" for side in sides)
                return self._apply("number" if is_real else "phasor", _ARITHMETIC[type(operator)], sides)
            case ast.BoolOp(op=word, values=operands):
                return self._apply("condition", Op.AND if isinstance(word, ast.And) else Op.OR,
                                   [self._as("condition", operand) for operand in operands])
            case ast.Compare(left=left, ops=signs, comparators=others) if all(type(s) in _COMPARISONS for s in signs):
                return self._compare([self._as("number", side) for side in (left, *others)], signs)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments)
        raise LogicError(f"{_shown(node)} is not allowed. The operators are + - * / < <= > >= and or not, "
                         "and a channel's id goes in quotes.")

    def _compare(self, sides: Sequence[Value], signs: Sequence[ast.cmpop]) -> Value:
        tests = []
        for k, sign in enumerate(signs):
            op, swapped = _COMPARISONS[type(sign)]
            tests.append(self._apply("condition", op, sides[k : k + 2][:: -1 if swapped else 1]))
        return self._apply("condition", Op.AND, tests)

    def _call(self, name: str, arguments: list[ast.expr]) -> Value:
        if name not in USAGE:
            raise unknown("a function", name, USAGE)
        usage = USAGE[name]
        most = math.inf if usage.endswith("...") else len(usage.split())
        if not len(usage.partition("[")[0].split()) <= len(arguments) <= most:
            raise LogicError(f"{name}() has {len(arguments)} arguments. Write {name}({usage}).")
        if name in _MEASUREMENTS:
            return self._measured(name, arguments[0])
        if name in _CALCULATIONS:
            op, takes, gives = _CALCULATIONS[name]
            return self.emit(gives, op, *(self._as(takes, argument).register for argument in arguments))
        if name in _SEQUENCES:
            return self._apply("phasor", Op.ADD, [
                self._apply("phasor", Op.MULTIPLY, [self._as("phasor", phase), self._constant(weight / 3, "phasor")])
                for phase, weight in zip(arguments, _SEQUENCES[name], strict=True)])
        return self._special(name, arguments)

    def _special(self, name: str, arguments: list[ast.expr]) -> Value:
        match name:
            case "frequency":
                return self.emit("number", Op.FREQUENCY)
            case "fundamental":
                return self.emit("number", Op.MAGNITUDE, self._measured("phasor", arguments[0]).register)
            case "harmonic":
                order = _literal(arguments[1], 1, MAX_HARMONIC)
                if order % 1:
                    raise LogicError(f"{order:g} is not a harmonic's order. Write a whole number.")
                self._scope.check_harmonic(int(order))
                return self.emit("number", Op.HARMONIC, self._scope.channel(_text(arguments[0])), int(order))
            case "min" | "max":
                return self._apply("number", Op.LEAST if name == "min" else Op.GREATEST,
                                   [self._as("number", argument) for argument in arguments])
            case "input":
                return self.status(_text(arguments[0]))
            case "flag":
                slots = self._scope.flags(_text(arguments[0]), _text(arguments[1]) if arguments[1:] else None)
                return self._apply("condition", Op.OR, [self.emit("condition", Op.SIGNAL, slot) for slot in slots])
            case "latch":
                return self.latched(*(self._as("condition", argument) for argument in arguments))
        return self.delayed(Op.ON_DELAY if name == "on_delay" else Op.OFF_DELAY,
                            self._as("condition", arguments[0]), _literal(arguments[1], 0, MAX_DELAY_S))

    def _measured(self, name: str, channel: ast.expr) -> Value:
        op, kind = _MEASUREMENTS[name]
        return self.emit(kind, op, self._scope.channel(_text(channel)))

    def status(self, name: str) -> Value:
        return self.emit("condition", Op.SIGNAL, self._scope.status(name))


def _text(node: ast.expr) -> str:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value.strip()
    raise LogicError(f"{_shown(node)} is not a name. Put it in quotes.")


def _literal(node: ast.expr, least: float, most: float) -> float:
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and least <= node.value <= most:
        return node.value
    raise LogicError(f"{_shown(node)} must be a plain number from {least} to {most}.")
