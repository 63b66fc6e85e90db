"""Short hashes of values and of a user's code, from which the identity of a result is made."""

import ast
import hashlib
import json
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

#: Import names whose distributions go by another.
_DISTRIBUTIONS = {"sklearn": ("scikit-learn",), "xgboost": ("xgboost", "xgboost-cpu"), "yaml": ("pyyaml",)}
_OUR_DECORATOR = re.compile(r"_features|\bdetector\(")


def digest(*values: Any) -> str:
    def as_json(value: Any) -> Any:
        return value.model_dump(mode="json") if hasattr(value, "model_dump") else str(value)

    return hashlib.sha256(json.dumps(values, sort_keys=True, default=as_json).encode()).hexdigest()[:16]


def versions(modules: Iterable[str]) -> dict[str, str]:
    tops = {module.partition(".")[0] for module in modules} - {*sys.stdlib_module_names, "apnealab"}
    return dict(filter(None, map(_version, sorted(tops))))


@cache
def _version(module: str) -> tuple[str, str] | None:
    """The distributions of the usual libraries are tried first, since listing all takes half a second."""
    for names in (lambda: _DISTRIBUTIONS.get(module, (module,)), lambda: _installed().get(module, ())):
        for name in names():
            with suppress(metadata.PackageNotFoundError):
                return names()[0], metadata.version(name)
    return None


_installed = cache(metadata.packages_distributions)


def module_file(root: Path, names: list[str]) -> Path | None:
    candidates = (root.joinpath(*names, "__init__.py"), root.joinpath(*names).with_suffix(".py"))
    return next((file for file in candidates if file.is_file()), None) if names else None


def _imported(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Each name that could be a module. A relative one keeps its leading dots."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (module := "." * node.level + (node.module or ""))
            prefix = f"{module}." if node.module else module
            yield from (prefix + alias.name for alias in node.names)


def user_code(file: Path, root: Path, names: Collection[str] = ()) -> tuple[str, list[Path], dict[str, str]]:
    """A hash of what the top-level ``names`` of ``file`` use, the files that hold it, and its libraries.

    Comments and the file's unrelated definitions do not count. Modules under ``root`` count whole.
    """
    parts, files, foreign, waiting = [], [file], set(), [(file, names)]
    while waiting:
        current, wanted = waiting.pop()
        statements = _needed(ast.parse(current.read_bytes()).body, wanted)
        parts += [ast.unparse(statement) for statement in statements]
        for module in _imported(node for statement in statements for node in ast.walk(statement)):
            level = len(module) - len(module.lstrip("."))
            found = (
                module_file(current.parents[level - 1], list(filter(None, module.split("."))))
                if level
                else own_module(file, root, module)
            )
            if found and found not in files:
                files.append(found)
                waiting.append((found, ()))
            elif not found and not level:
                foreign.add(module)
    return digest(parts), files, versions(foreign)


def own_module(file: Path, root: Path, module: str) -> Path | None:
    """A module's file under ``root``. Among installed libraries, only ``file``'s package is the user's."""
    names = list(filter(None, module.split(".")))
    installed = root.name in ("site-packages", "dist-packages")
    if installed and not (names and file.is_relative_to(root / names[0])):
        return None
    return module_file(root, names)


def _needed(statements: list[ast.stmt], names: Collection[str]) -> list[ast.stmt]:
    """The statements that define ``names`` or what those use, and all that do more than define a name."""
    defined = [_defined(statement) for statement in statements]
    if not names or not set(names) <= {name for provided in defined for name in provided or ()}:
        return statements
    wanted, kept = set(names), set[int]()
    while new := {
        n for n, provided in enumerate(defined) if n not in kept and (provided is None or provided & wanted)
    }:
        kept |= new
        wanted |= {node.id for n in new for node in ast.walk(statements[n]) if isinstance(node, ast.Name)}
    return [statements[number] for number in sorted(kept)]


def _defined(statement: ast.stmt) -> set[str] | None:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        # Another decorator could file the definition away for later use.
        ours = all(_OUR_DECORATOR.search(ast.unparse(decorator)) for decorator in statement.decorator_list)
        return {statement.name} if ours else None
    if isinstance(statement, ast.Import | ast.ImportFrom):
        bound = {(alias.asname or alias.name).partition(".")[0] for alias in statement.names}
        return None if "*" in bound else bound
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        plain = [target.id for target in targets if isinstance(target, ast.Name)]
        return set(plain) if len(plain) == len(targets) else None
    return set() if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant) else None
