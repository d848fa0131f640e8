"""The length of the loop that `vclist` counts, from the text of a pulse program."""

import ast
import operator
import re
from collections.abc import Callable

from nmrdash.io.parameters import Parameters

_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ARRAYS = {"d": ("$D", 1.0), "p": ("$P", 1e-6), "cnst": ("$CNST", 1.0), "l": ("$L", 1.0)}
_SUFFIXES = {"u": "e-6", "m": "e-3", "s": ""}
_LOOP = re.compile(r"lo to (\w+) times (?:c|COUNTER)\b")
_LABEL = re.compile(r"(\d+)\s+|(\w+),\s*")
_DEEPEST = 10


def loop_seconds(program: str, parameters: Parameters) -> float | None:
    """`None` unless there is one such loop, of plain delays and pulses, one to a line."""
    lines = [line.partition(";")[0].strip() for line in program.split("\n")]
    lines = [line for line in lines if line and not re.match(r"# *\d", line)]
    definitions = dict(re.findall(r'(?m)^"\s*(\w+)\s*=([^"]*)"', "\n".join(lines)))
    loops = [(index, match[1]) for index, line in enumerate(lines) if (match := _LOOP.search(line))]
    if len(loops) != 1 or definitions.get("COUNTER", "c").strip() != "c":
        return None
    end, label = loops[0]
    labels = [(match := _LABEL.match(line)) and (match[1] or match[2]) for line in lines[:end]]
    if label not in labels:
        return None
    total = 0.0
    try:
        for line in lines[labels.index(label) : end]:
            line = line[match.end() :] if (match := _LABEL.match(line)) else line
            if line.count("(") > 1:  # Pulses at the same time on several channels.
                return None
            total += _value(re.split(r"[\s:)]", line.lstrip("( "))[0], definitions, parameters, 0)
    except (ValueError, SyntaxError, ArithmeticError, RecursionError):
        return None
    return total if 0 < total < 100 else None


def _value(text: str, definitions: dict[str, str], parameters: Parameters, depth: int) -> float:
    """In seconds. Only the four arithmetic operations are understood."""

    def number(node: ast.AST) -> float:
        if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)](number(node.left), number(node.right))
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
            return float(node.value)
        if isinstance(node, ast.Name):
            if node.id in definitions and depth < _DEEPEST:
                value = _value(definitions[node.id], definitions, parameters, depth + 1)
                definitions[node.id] = repr(value)
                return value
            if (match := re.fullmatch(r"([a-z]+)(\d+)", node.id)) and match[1] in _ARRAYS:
                name, unit = _ARRAYS[match[1]]
                if (stored := parameters.number(name, index=int(match[2]))) is not None:
                    return stored * unit
        raise ValueError(text)

    plain = re.sub(r"(?<![\w.])([\d.]+)([ums])\b", lambda m: m[1] + _SUFFIXES[m[2]], text[:200])
    return number(ast.parse(plain.strip(), mode="eval").body)
