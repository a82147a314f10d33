"""Where the kernels' machine code is kept between runs. Nothing here imports numba, and nothing here raises.

A file's name is the kernel's name, the fingerprint of its source, and a hash of the argument types, the processor and
numba's version. So code that is out of date is never found. A file starts with a checksum, so one that is damaged is
passed over and written afresh. Every folder is read, whether or not it can be written.
"""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_INSTALLED = Path(__file__).parent / "__pycache__" / "kernels"
_CHECKSUM_BYTES = 32


def folders() -> list[Path]:
    """The folder that `NUMBA_CACHE_DIR` names, or else one in the installation and then one of the user's own."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "optalloc"]
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    own = Path(os.path.expanduser(os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME") or usual))
    return [_INSTALLED, own / "optalloc" / "kernels"] if own.is_absolute() else [_INSTALLED]


def holds(name: str, fingerprint: str) -> bool:
    """Whether this version of a kernel has been compiled before, for any argument types."""
    return any(file.startswith(f"{name}-{fingerprint}-") for folder in folders() for file in _files_in(folder))


def read(name: str, fingerprint: str, variant: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError):
            stored = (folder / f"{name}-{fingerprint}-{variant}").read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                return content
    return None


def write(name: str, fingerprint: str, variant: str, content: bytes) -> bool:
    """Keep `content` in the first folder that takes it. False if none does."""
    for folder in folders():
        scratch = folder / f".{os.urandom(8).hex()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
            scratch.replace(folder / f"{name}-{fingerprint}-{variant}")
        except OSError:
            _remove(scratch)
            continue
        # The other folders may serve other installations too, whose versions of the kernel are still in use.
        if folder == _INSTALLED:
            for file in _files_in(folder):
                if file.startswith(f"{name}-") and not file.startswith(f"{name}-{fingerprint}-"):
                    _remove(folder / file)
        return True
    return False


def writable() -> bool:
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return True
    return False


def _files_in(folder: Path) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
