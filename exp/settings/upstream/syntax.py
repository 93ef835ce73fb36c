"""Reading a fork's Python without running it: the statements that its flags reach, and their plain values."""

import argparse
import ast
import functools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

Scope = dict[str, Any]

UNKNOWN: Any = object()
_ARGS = ("args", "config", "configs", "opt")  # what the parsed flags are called
_PURE = {function.__name__: function for function in (abs, all, any, bool, float, int, len, max, min, round)}


def tree_of(file: Path) -> ast.Module:
    """Empty if the file cannot be read as Python."""
    return _parsed(file.read_bytes() if file.is_file() else b"")


@functools.lru_cache(256)
def _parsed(content: bytes) -> ast.Module:
    try:
        return ast.parse(content)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


def scope_of(args: argparse.Namespace) -> Scope:
    """The flags and pure functions. Whatever needs more, such as torch or a file, has no value in it."""
    fixed = {
        "__builtins__": _PURE,
        "__name__": "__main__",
        "math": math,
        "self": argparse.Namespace(args=args),
    }
    return fixed | dict.fromkeys(_ARGS, args)


def value_of(expression: ast.expr | None, scope: Scope) -> Any:
    try:
        assert expression is not None
        return eval(compile(ast.Expression(expression), "<fork>", "eval"), scope)
    except Exception:
        return UNKNOWN


def reached(body: Iterable[ast.stmt], scope: Scope, is_sure: bool = True) -> Iterator[ast.stmt | ast.expr]:
    """The simple statements that may run, and the conditions that may hold. Assignments update `scope`."""
    for node in body:
        if isinstance(node, ast.If):
            holds = value_of(node.test, scope)
            if holds:
                yield node.test
                yield from reached(node.body, scope, is_sure and holds is not UNKNOWN)
            if holds is UNKNOWN or not holds:
                yield from reached(node.orelse, scope, is_sure and holds is not UNKNOWN)
        elif isinstance(node, ast.For | ast.While | ast.With | ast.Try):
            if isinstance(node, ast.For):
                yield node.iter
                _assign(node.target, UNKNOWN, scope)
            yield from reached(node.body, scope, is_sure)
        elif not isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node
            if isinstance(node, ast.Assign | ast.AugAssign):
                value = value_of(_assigned(node), scope) if is_sure else UNKNOWN
                for target in targets_of(node):
                    _assign(target, value, scope)


def targets_of(node: ast.Assign | ast.AugAssign) -> list[ast.expr]:
    return node.targets if isinstance(node, ast.Assign) else [node.target]


def _assigned(node: ast.Assign | ast.AugAssign) -> ast.expr:
    if isinstance(node, ast.Assign):
        return node.value
    before = ast.parse(ast.unparse(node.target), mode="eval").body
    return ast.copy_location(ast.BinOp(before, node.op, node.value), node)


def _assign(target: ast.expr, value: Any, scope: Scope) -> None:
    owner = value_of(target.value, scope) if isinstance(target, ast.Attribute) else None
    if isinstance(target, ast.Attribute) and isinstance(owner, argparse.Namespace):
        names, name = vars(owner), target.attr
    else:
        names, name = scope, ast.unparse(target)
    if name not in _ARGS:
        names[name] = value
        if value is UNKNOWN:
            del names[name]


def calls_in(node: ast.AST) -> list[ast.Call]:
    return [inner for inner in ast.walk(node) if isinstance(inner, ast.Call)]


def name_of(call: ast.Call) -> str:
    """`step`, for `optimizer.step()`."""
    return getattr(call.func, "attr", getattr(call.func, "id", ""))


def keyword_of(call: ast.Call, name: str) -> ast.expr | None:
    return next((keyword.value for keyword in call.keywords if keyword.arg == name), None)


def flags_read_in(source: str) -> set[str]:
    return set(re.findall(r"\b(?:configs?|args)\.(\w+)", source))
