"""Which of apnealab's own code a result depends on, and a hash of it.

From a function, the names that it uses lead to other top-level definitions, and so on. Those count, without
their comments and docstrings, and nothing else in their files does. No list is kept by hand.
"""

import ast
import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from apnealab.core.fingerprints import digest, module_file, versions
from apnealab.core.storage import write_text

PACKAGE = Path(__file__).parents[1]
#: Parsing the package takes seconds. Losing this file costs those, and nothing else.
_CACHE = Path(".snakemake", "apnealab", f"code-{sys.version_info.minor}.json")
_THIS_FILE = Path(__file__).read_bytes()
_ASSETS = (".html", ".css", ".js", ".tex")
#: In place of a name: the statements that do more than define one, which count whenever their module does.
_ON_IMPORT = ""

#: ``definitions`` has each name's hash and the dotted names that it uses; ``imports``, what an alias means.
Outline = dict[str, Any]


@cache
def code_digest(*entries: str) -> str:
    """Of whole modules, or of functions given as ``module:function``, with the templates beside them."""
    codes, modules, _ = _reached(entries)
    folders = {source.parent for module in modules if (source := _source(module))} - {PACKAGE}
    assets = {file for folder in folders for file in _assets(folder)}
    return digest(sorted(codes), sorted(hashlib.sha256(file.read_bytes()).hexdigest() for file in assets))


def libraries(*entries: str) -> dict[str, str]:
    """The versions of the installed libraries that this code uses."""
    return versions(_reached(entries)[2])


def source_state() -> str:
    """Changes when any file of the package is written."""
    return digest(sorted(file.stat().st_mtime_ns for file in PACKAGE.rglob("*.py")))


@cache
def _assets(folder: Path) -> list[Path]:
    return [file for file in folder.rglob("*") if file.suffix in _ASSETS]


@cache
def _source(module: str) -> Path | None:
    """The package's own ``__init__`` is left out: it has the version, and computes nothing."""
    first, *names = module.split(".")
    return module_file(PACKAGE, names) if first == "apnealab" else None


@cache
def _reached(entries: tuple[str, ...]) -> tuple[set[str], set[str], set[str]]:
    """The hashes of the definitions, their modules, and the names that come from libraries."""
    codes, modules, foreign = set(), set(), set()
    waiting, seen = [entry.replace(":", ".") for entry in entries], set()
    while waiting:
        if (path := waiting.pop()) in seen:
            continue
        seen.add(path)
        if path.partition(".")[0] != "apnealab":
            foreign.add(path)
        elif found := _split(path):
            module, names = found
            outline = _outline(module)
            definitions, imports = outline["definitions"], outline["imports"]
            modules.add(module)
            if names and names[0] in imports:
                waiting += [".".join([target, *names[1:]]) for target in imports[names[0]]]
            known = names and (names[0] in definitions or names[0] in imports)
            for name in definitions.keys() & {names[0], _ON_IMPORT} if known else definitions:
                code, uses = definitions[name]
                codes.add(code)
                waiting += [f"{module}.{use}" for use in uses]
    return codes | foreign, modules, foreign


@cache
def _split(path: str) -> tuple[str, list[str]] | None:
    """The longest start that is a module, and the names after it."""
    parts = path.split(".")
    for count in range(len(parts), 1, -1):
        if _source(module := ".".join(parts[:count])):
            return module, parts[count:]
    return None


@cache
def _outline(module: str) -> Outline:
    source = _source(module)
    assert source
    text, known = source.read_bytes(), _cached()
    mark = hashlib.sha256(text + _THIS_FILE).hexdigest()
    if known.get(module, [None])[0] != mark:
        known[module] = mark, _outline_of(ast.parse(text))
        _parsed.add(module)
    return known[module][1]


_parsed: set[str] = set()


@cache
def _cached() -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        check, known = json.loads(_CACHE.read_bytes())
        if check == digest(known):
            return known
    return {}


def save_outlines() -> None:
    if _parsed:
        write_text(_CACHE, json.dumps([digest(_cached()), _cached()]))
        _parsed.clear()


def _outline_of(tree: ast.Module) -> Outline:
    imports: dict[str, list[str]] = {}
    for node in ast.walk(tree):
        for alias, target in _bound(node):
            imports.setdefault(alias, []).append(target)
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [statement for statement in body if not _is_prose(statement)]
    statements: dict[str, list[ast.stmt]] = {}
    for statement in tree.body:
        for name in _names_of(statement):
            statements.setdefault(name, []).append(statement)
    known = {*statements, *imports}
    definitions = {
        name: (
            digest([_without_imports(statement) for statement in some]),
            sorted({use for statement in some for use in _uses(statement) if use.partition(".")[0] in known}),
        )
        for name, some in statements.items()
    }
    return {"definitions": definitions, "imports": imports}


def _bound(node: ast.AST) -> Iterator[tuple[str, str]]:
    if isinstance(node, ast.ImportFrom):
        yield from ((alias.asname or alias.name, f"{node.module}.{alias.name}") for alias in node.names)
    elif isinstance(node, ast.Import):
        for alias in node.names:
            top = alias.name.partition(".")[0]
            yield (alias.asname, alias.name) if alias.asname else (top, top)


def _is_prose(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _without_imports(statement: ast.stmt) -> str:
    """What is imported counts through its own hash, so moving it to another file changes no key."""
    for node in ast.walk(statement):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [inner for inner in body if not isinstance(inner, ast.Import | ast.ImportFrom)]
    return ast.dump(statement)


def _names_of(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return []
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        parts = [part for target in targets for part in getattr(target, "elts", [target])]
        if all(isinstance(part, ast.Name) for part in parts):
            return [ast.unparse(part) for part in parts]
    return [_ON_IMPORT]


def _uses(node: ast.AST) -> Iterator[str]:
    """Each name, with the attributes that are taken from it, as in ``maths.quantile``."""
    names, inner = [], node
    while isinstance(inner, ast.Attribute):
        names.append(inner.attr)
        inner = inner.value
    if isinstance(inner, ast.Name):
        yield ".".join([inner.id, *reversed(names)])
    else:
        for child in ast.iter_child_nodes(inner):
            yield from _uses(child)
