"""The public names of a release, with their parameters. For a new release, add a list; never redo one.

python tests/released_names.py CHECKOUT > tests/released/COMMIT.txt
"""

import ast
import sys
from pathlib import Path

PACKAGES = ("distdf", "exp", "models", "layers", "losses", "data_provider", "benchmarks", "scripts")


def _described(node, prefix=""):
    if isinstance(node, ast.FunctionDef):
        is_plain = not any("property" in ast.unparse(decorator) for decorator in node.decorator_list)
        names = [argument.arg for argument in (*node.args.args, *node.args.kwonlyargs)]
        parameters = ",".join(name for name in names if name not in ("self", "cls"))
        yield prefix + node.name + (f"({parameters})" if is_plain else "")
    elif isinstance(node, ast.ClassDef):
        yield node.name
        for member in node.body:
            yield from _described(member, f"{node.name}.")
    elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        names = [part.id for target in targets for part in ast.walk(target) if isinstance(part, ast.Name)]
        if names == ["__all__"] and isinstance(node.value, ast.List):
            yield from ast.literal_eval(node.value)
        elif not (prefix and "field(" in ast.unparse(node.value)):
            yield from (prefix + name for name in names)


def _is_public(name):
    return not any(part.startswith("_") and part != "__init__" for part in name.split("(")[0].split("."))


if __name__ == "__main__":
    root = Path(sys.argv[1])
    for file in sorted(file for package in PACKAGES for file in (root / package).rglob("*.py")):
        module = ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        if file.stem != "__main__":
            names = [name for node in ast.parse(file.read_bytes()).body for name in _described(node)]
            print(module, *filter(_is_public, names if _is_public(module) else []))
