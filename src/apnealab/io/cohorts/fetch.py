"""Getting files from a URL or a folder."""

import re
import shutil
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pooch

from apnealab.core.errors import InputError

_TIMEOUT_S = 30
_RETRIES = 2


def fetch(source: str, name: str, folder: Path, sha256: str | None = None) -> Path:
    """``source/name`` as ``folder/name``, whole or not at all. A sound copy that is already there is kept."""
    address = f"{source.rstrip('/')}/{name}"
    remote = urlparse(source).scheme in ("http", "https")
    store = pooch.create(
        folder, base_url="", registry={name: sha256}, urls={name: address}, retry_if_failed=_RETRIES * remote
    )
    pooch.get_logger().setLevel("WARNING")

    def download(address: str, scratch: str, store: pooch.Pooch) -> None:
        # pooch's scratch file is its owner's alone. One made anew gets the user's umask.
        Path(scratch).unlink()
        (pooch.HTTPDownloader(timeout=_TIMEOUT_S) if remote else _copy)(address, scratch, store)

    try:
        return Path(store.fetch(name, downloader=download))
    except OSError as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"HTTP status {status}" if status else "no connection" if remote else error.strerror
        raise InputError(
            f"{address} cannot be fetched ({cause}). If you have a copy of the cohort in "
            f"MIRROR/{folder.name}/, pass --config mirror=MIRROR."
        ) from error
    except ValueError as error:
        raise InputError(
            f"{address} does not match its publisher's SHA-256 checksum, so it was not kept. "
            "Try again, or use another mirror."
        ) from error


def checked_fetcher(source: str, folder: Path) -> Callable[[str], Path]:
    """``fetch`` for a PhysioNet database, whose ``SHA256SUMS.txt`` each file must match."""
    listing = fetch(source, "SHA256SUMS.txt", folder)
    checksums = {
        name: digest for digest, name in re.findall(r"([0-9a-f]{64}) +\*?(\S+)", listing.read_text("latin-1"))
    }

    def checked(name: str) -> Path:
        if name not in checksums:
            listing.unlink()
            raise InputError(f"{source}/{listing.name} has no checksum for {name}. Use another mirror.")
        return fetch(source, name, folder, checksums[name])

    return checked


def _copy(address: str, destination: str, _store: pooch.Pooch) -> None:
    path = url2pathname(urlparse(address).path) if address.startswith("file://") else address
    shutil.copyfile(Path(path).expanduser(), destination)
