"""Compiled kernels on disk, under names that change with all the source that went into them.

Numba's own cache looks at a kernel's file only, so after an upgrade it would run old code from the
files that this one imports. It also fails on a damaged file, and needs a folder at import.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from streamclean.compiling.folders import kernel_folders, write_whole

_IMPORT = re.compile(rb"^[ \t]*(?:from ([\w.]+) import (\([^)]*|.*)|import ([\w.]+))", re.MULTILINE)
_DIGEST_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """One file for each signature of `function`. A file that cannot be used is a miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        # Taken at import: the files may be replaced while the program runs.
        self._sources = _fingerprint(function.__module__)
        self._ready: dict[str, bytes] = {}  # by file name, until it is loaded

    def file_name(self, signature: Any, context: Any) -> str:
        """What the file for these argument types is called, on this Python and processor."""
        options = numba.config.OPT, numba.config.BOUNDSCHECK
        build = signature, sys.version, numba.__version__, options, context.codegen().magic_tuple()
        return f"{self._name}-{self._sources}-{_short_hash(repr(build).encode())}.kernel"

    def holds(self, signature: Any, context: Any) -> bool:
        """Whether there is no need to compile."""
        name = self.file_name(signature, context)
        if name not in self._ready and (content := self._read(name)):
            self._ready[name] = content
        return name in self._ready

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            if self.holds(sig, target_context):
                parts = pickle.loads(self._ready.pop(self.file_name(sig, target_context)))
                rtsys.initialize(target_context)
                return CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # Those are addresses in this process.
            self._write(self.file_name(sig, cres.target_context), packed(cres))

    def receive(self, name: str, content: bytes) -> None:
        """Take what another process has compiled, and `packed`."""
        self._ready[name] = content
        self._write(name, content)

    def _read(self, name: str) -> bytes | None:
        for folder in kernel_folders() if self._sources else []:
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if hashlib.sha256(content).digest() == digest:
                    return content
        return None

    def _write(self, name: str, content: bytes) -> None:
        for folder in kernel_folders() if self._sources else []:
            try:
                write_whole(folder / name, hashlib.sha256(content).digest() + content)
            except OSError:
                continue
            with suppress(OSError):
                for file in folder.glob(f"{self._name}-*.kernel"):
                    if not file.name.startswith(f"{self._name}-{self._sources}-"):
                        file.unlink()
            return


def packed(result: Any) -> bytes:
    """A result of Numba's compiler as bytes."""
    return serialize.dumps(result._reduce())


@cache
def _fingerprint(module: str) -> str | None:
    """A hash of the module and of all that it imports from its package; None without source."""
    package = module.partition(".")[0]
    root = Path(sys.modules[package].__file__ or "").parent
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.startswith(f"{package}."):
            sources[name], imported = _source(root, name)
            waiting += imported
    if not sources.get(module):
        return None
    return _short_hash(b"".join(sources[name] for name in sorted(sources)))


@cache
def _source(root: Path, module: str) -> tuple[bytes, list[str]]:
    """The text of a module, if it is one, and the names of what it may import."""
    try:
        text = root.joinpath(*module.split(".")[1:]).with_suffix(".py").read_bytes()
    except OSError:
        return b"", []
    names = []
    for origin, members, whole in _IMPORT.findall(text):
        names.append(origin or whole)
        names += [origin + b"." + member for member in re.findall(rb"\w+", members)]  # Modules too.
    return text, [name.decode() for name in names]


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
