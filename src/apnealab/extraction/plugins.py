"""Loading a user's own code, and saying where in it something went wrong."""

import importlib
import sys
import traceback
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from apnealab.core.errors import PluginError
from apnealab.core.fingerprints import digest, own_module, user_code
from apnealab.detectors import DETECTORS
from apnealab.features import GROUPS, MODULES
from apnealab.features.group import DECLARED, Group, Part
from apnealab.features.samples import sample_groups


@dataclass(frozen=True, eq=False)
class Plugin:
    module: str
    file: Path
    #: The folder from which its own helper modules are imported.
    root: Path
    #: The text of each file that it is made of, as it was when it ran.
    sources: dict[Path, bytes]
    groups: dict[str, Group]

    def file_of(self, module: str) -> Path | None:
        """If the module is the plugin, or one of the user's own beside it."""
        return self.file if module == self.module else own_module(self.file, self.root, module)


_LOADED: dict[str, Plugin] = {}


def all_groups(plugins: Iterable[str], named: Iterable[str] = ()) -> dict[str, Group]:
    """The built-in groups, those of ``plugins``, and any that the running program has defined itself.

    A group of raw samples is there only if it is ``named``.
    """
    loaded = [load_plugin(name) for name in plugins]
    files = {file for plugin in _LOADED.values() for file in plugin.sources}
    users = [part for (module, *_), part in DECLARED.items() if module not in MODULES]
    inline = _grouped([part for part in users if source_file(part) not in files])
    groups, homes = dict(GROUPS), dict.fromkeys(GROUPS, "apnealab itself")
    for home, home_groups in [
        *((plugin.file.name, plugin.groups) for plugin in loaded),
        ("this program", inline),
    ]:
        for name, group in home_groups.items():
            if name in groups:
                raise PluginError(f'{place(group.parts[0])}: {homes[name]} has a group "{name}". Rename it.')
            groups[name], homes[name] = group, home
    return {name: _with_detectors(group, groups) for name, group in groups.items()} | sample_groups(named)


def _with_detectors(group: Group, groups: Mapping[str, Group]) -> Group:
    """The group with the users' detectors that it names, whose code then counts as part of its code."""
    if len(twice := group.of_kind("detector")) > 1:
        raise PluginError(f'{place(twice[1])}: {place(twice[0])} has a detector "{twice[0].group}" too.')
    known = {name: other for name, other in groups.items() if other.of_kind("detector")}
    for part in group.parts:
        for name in part.detectors:
            if name not in DETECTORS and name not in known:
                raise PluginError(
                    f'{place(part)}: the group "{part.group}" names an unknown detector "{name}". Choose '
                    f"from: {', '.join([*DETECTORS, *known])}; or add the file that has it to `plugins`."
                )
    for name in [name for name in group.detectors if name in known and name not in group.plugin_detectors]:
        group = Group(
            group.parts,
            digest(group.fingerprint, known[name].fingerprint),
            {**group.libraries, **known[name].libraries},
            {**group.plugin_detectors, name: known[name].plugin_detectors[name]},
        )
    return group


def load_plugin(name: str) -> Plugin:
    """From a file's path or a module's name. It is run again if one of its files has changed."""
    file, module, root = _locate(name)
    earlier = _LOADED.get(str(file))
    if earlier and _is_unchanged(earlier):
        return earlier
    stale = {module, *(_modules_of(earlier.sources) if earlier else ())}
    for key in [key for key in DECLARED if key[0] in stale]:
        del DECLARED[key]
    for other in stale:
        sys.modules.pop(other, None)
    try:
        sources = {path: path.read_bytes() for path in user_code(file, root)[1]}
        _run(file, module)
    except Exception as error:
        for key in [key for key in DECLARED if key[0] == module]:
            del DECLARED[key]
        raise PluginError(f"The plugin cannot be loaded: {failure(error, [file])}") from error
    modules = _modules_of(sources)
    groups = _grouped([part for (home, *_), part in DECLARED.items() if home in modules], root)
    _LOADED[str(file)] = Plugin(module, file, root, sources, groups)
    # If it was edited while it loaded, its fingerprints may be of other code than has run.
    return _LOADED[str(file)] if _is_unchanged(_LOADED[str(file)]) else load_plugin(name)


def _is_unchanged(plugin: Plugin) -> bool:
    return all(path.is_file() and path.read_bytes() == text for path, text in plugin.sources.items())


def _locate(name: str) -> tuple[Path, str, Path]:
    if name.endswith(".py") or "/" in name:
        file = Path(name).expanduser().resolve()
        if not file.is_file():
            raise PluginError(f'The plugin "{name}" is not a file. Its path starts from {Path.cwd()}.')
        # The file's own name lets `estimator: mine.Model` find it, unless another module has that name.
        _search_in(file.parent)
        found = _origin(file.stem) if file.stem.isidentifier() else None
        return file, file.stem if found == file else f"apnealab_plugin_{digest(file)}", file.parent
    _search_in(Path.cwd())
    if not (found := _origin(name)):
        raise PluginError(f'The plugin "{name}" is no module that can be imported. A file must end in ".py".')
    return found, name, found.parents[name.count(".") + (found.name == "__init__.py")]


def _search_in(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def _origin(module: str) -> Path | None:
    from importlib.util import find_spec

    try:
        spec = find_spec(module)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin).resolve() if spec and spec.origin and spec.origin.endswith(".py") else None


def _run(file: Path, name: str) -> None:
    """From the source, since cached bytecode misses an edit within the second, and is a file written."""
    from importlib.util import module_from_spec, spec_from_file_location

    spec = spec_from_file_location(name, file)
    module = sys.modules[name] = module_from_spec(spec) if spec else ModuleType(name)
    wrote_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(file.read_bytes(), file, "exec"), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    finally:
        sys.dont_write_bytecode = wrote_bytecode


def _modules_of(files: Iterable[Path]) -> set[str]:
    paths = set(map(str, files))
    return {name for name, module in list(sys.modules.items()) if _vars_of(module).get("__file__") in paths}


def _vars_of(module: object) -> dict[str, object]:
    """A lazy module would import itself if it were asked for an attribute."""
    return object.__getattribute__(module, "__dict__") if issubclass(type(module), ModuleType) else {}


def _grouped(parts: list[Part], root: Path | None = None) -> dict[str, Group]:
    groups = {}
    for name in dict.fromkeys(part.group for part in parts):
        members = tuple(part for part in parts if part.group == name)
        detectors = {part.group: part for part in members if part.kind == "detector"}
        code = digest([_code(part, root)[0] for part in members])
        groups[name] = Group(members, code, _libraries(members, root), detectors)
    return groups


def _libraries(parts: Iterable[Part], root: Path | None) -> dict[str, str]:
    return {name: version for part in parts for name, version in _code(part, root)[1].items()}


def _code(part: Part, root: Path | None) -> tuple[str, dict[str, str]]:
    file = source_file(part)
    if not file.is_file():  # a notebook's cell
        return digest(part.function.__code__.co_code.hex(), part.function.__code__.co_names), {}
    code, _, libraries = user_code(file, root or file.parent, [part.function.__qualname__])
    return code, libraries


def source_file(part: Part) -> Path:
    home = _vars_of(sys.modules.get(part.function.__module__)).get("__file__")
    return Path(str(home or part.function.__code__.co_filename))


def place(part: Part) -> str:
    """The file and line at which a function is defined."""
    from inspect import unwrap

    return f"{source_file(part).name}, line {unwrap(part.function).__code__.co_firstlineno}"


def failure(error: Exception, files: Iterable[Path | str]) -> str:
    """The error, with the last line of ``files`` that it passed through."""
    names = {str(file) for file in files}
    if isinstance(error, SyntaxError):
        file = error.filename if error.filename and error.filename != "<unknown>" else min(names)
        return f"{Path(file).name}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in names]
    where = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else Path(min(names)).name
    return f"{where}: {type(error).__name__}: {error}"
