"""Writing outputs whole or not at all, and reading them back."""

from __future__ import annotations

import json
import math
import os
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from apnealab.core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 4
_VERSION_KEY = b"apnealab.format_version"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A scratch path for a file or folder, which takes the place of ``path`` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    _remove(scratch)
    try:
        yield scratch
        if scratch.is_dir() and path.exists():
            # A folder cannot be renamed onto a full one.
            with _set_aside(path):
                scratch.replace(path)
        else:
            scratch.replace(path)
    finally:
        _remove(scratch)


@contextmanager
def _set_aside(folder: Path) -> Iterator[None]:
    old = folder.with_name(f".replaced-{folder.name}")
    _remove(old)
    folder.replace(old)
    yield
    _remove(old)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """``value`` in JSON's own types, with null for a number that is undefined."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(plain(value), indent=1, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    with _named_if_damaged(path):
        return json.loads(path.read_text(encoding="utf-8"))


@contextmanager
def _named_if_damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # Arrow's own errors are among these.
    except ValueError as error:
        raise InputError(
            f"{path} is damaged ({error}). If the workflow made it, delete it and run the workflow again."
        ) from error


def csv_text(table: pd.DataFrame, separator: str = ",", line_end: str = "\n", headings: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    safe = table.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(as_text))
    safe = safe.rename(columns=as_text)
    return safe.to_csv(index=False, sep=separator, lineterminator=line_end, header=headings)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, csv_text(table))


def text_to_hash(table: pd.DataFrame | pd.Series, index: bool = False) -> str:
    """Stored hashes were made from this very text, so it must not change. It is for no file."""
    return table.to_csv(index=index)


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrow = pa.Table.from_pandas(table, preserve_index=False)
    metadata = {**arrow.schema.metadata, _VERSION_KEY: str(FORMAT_VERSION)}
    with atomic(path) as scratch:
        pq.write_table(arrow.replace_schema_metadata(metadata), scratch)


def write_parquet_in_parts(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    """The parts one below the other, with one in memory at a time. A column that a part lacks is missing."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with atomic(path) as scratch, TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
        # The file's columns are known only when every part has been seen.
        spilled: list[str] = []
        schemas = []
        for part in parts:
            arrow = pa.Table.from_pandas(part, preserve_index=False, nthreads=1)
            spilled.append(f"{folder}/{len(spilled)}")
            schemas.append(arrow.schema)
            with pa.ipc.new_file(spilled[-1], arrow.schema) as writer:
                writer.write(arrow)
        schema = pa.unify_schemas(schemas, promote_options="permissive")
        schema = schema.with_metadata({_VERSION_KEY: str(FORMAT_VERSION)})
        with pq.ParquetWriter(scratch, schema) as writer:
            for name in spilled:
                with pa.OSFile(name) as file:
                    both = [schema.empty_table(), pa.ipc.open_file(file).read_all()]
                writer.write_table(pa.concat_tables(both, promote_options="permissive"))


def open_parquet(path: Path) -> Any:
    import pyarrow.parquet as pq

    with _named_if_damaged(path):
        file = pq.ParquetFile(path)
    check_version(path, int((file.schema_arrow.metadata or {}).get(_VERSION_KEY, 1)))
    return file


def read_parquet(path: Path, columns: Collection[str] | None = None) -> pd.DataFrame:
    """With ``columns``, those of them that it has. ``core.columns`` reads tables too large for this."""
    with open_parquet(path) as file:
        wanted = [name for name in file.schema_arrow.names if not columns or name in set(columns)]
        return file.read(wanted, use_threads=False).to_pandas(use_threads=False)


def read_parquet_in_parts(path: Path) -> Iterator[pd.DataFrame]:
    """A row group at a time. A table with no rows gives one empty part."""
    with open_parquet(path) as file:
        for numbers in [[number] for number in range(file.num_row_groups)] or [[]]:
            yield file.read_row_groups(numbers, use_threads=False).to_pandas(use_threads=False)


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this apnealab reads up to {FORMAT_VERSION}. "
            "Upgrade apnealab."
        )
