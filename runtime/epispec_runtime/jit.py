"""LLVM IR to machine code for this CPU, kept in memory and on disk."""

import contextlib
import ctypes
import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from epispec_runtime import elementary

_LONG_IR = 12_000  # lines; past this, optimising takes far longer than it saves
_MOST_FILES = 2_000
_DIGEST_BYTES = 32

# This package's files determine the IR that is the same for every model, and are quicker to read than that
# is to write. They are read on import, since an upgrade may replace them while this process lives.
# If they aren't in a folder, there is no digest.
_OWN = Path(__file__)
_FILES = sorted(path for depth in ("*", "*/*") for path in _OWN.parent.glob(depth + _OWN.suffix))
_VERSION = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest() if _FILES else ""

# NumPy's types don't say that an array is a buffer.
first_byte: Callable[[Any], Any] = ctypes.c_char.from_buffer

_lock = threading.RLock()  # LLVM's global context is not safe in threads
_loaded: WeakValueDictionary[str, "Library"] = WeakValueDictionary()
_linked: dict[str, "Library"] = {}


class Library:
    """Loaded machine code. Its addresses hold for as long as it is referred to."""

    def __init__(self, code: bytes) -> None:
        llvm = _llvm()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(0, *_host()))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        """Where a function starts, or 0 if there is none of that name."""
        with _lock:
            return int(self._engine.get_function_address(name))


def address(array: np.ndarray) -> int:
    """Where native code finds an array."""
    flags = array.flags
    if array.itemsize != 8 or not flags.c_contiguous:
        raise ValueError("native code needs contiguous arrays of 8-byte numbers")
    if flags.writeable and array.size:  # three times as quick as the general way
        return ctypes.addressof(first_byte(array))
    return array.ctypes.data


def obstacle() -> str | None:
    """Why native code can't run here, or None if it can."""
    if os.environ.get("EPISPEC_NATIVE") == "0":
        return "EPISPEC_NATIVE is 0"
    return _llvm_obstacle()


def available() -> bool:
    return obstacle() is None


@cache
def native_width() -> int:
    """How many numbers one vector register holds."""
    features = _host()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def load(text: str, folder: Path | None, optimise: bool = False) -> Library:
    """Compile IR, unless `folder` or this process has done so. `optimise` adds LLVM's passes."""
    return _load(f"{optimise}\n{text}", lambda: text, folder, optimise)


def load_fixed(name: str, write: Callable[[], str], folder: Path | None, optimise: bool = False) -> Library:
    """As `load`, for IR that is slow to write, and that `name` and this package's files determine."""
    return _load(f"{name}\n{_VERSION or write()}", write, folder, optimise)


def _load(identity: str, write: Callable[[], str], folder: Path | None, optimise: bool) -> Library:
    with _lock:
        llvm = _llvm()
        whole = "\n".join([str(llvm.llvm_version_info), llvm.get_process_triple(), *_host(), identity])
        key = hashlib.sha256(whole.encode()).hexdigest()
        library = _loaded.get(key)
        if library is None:
            path = folder / "native" / f"{key[:40]}.o" if folder else None
            code = _read(path, key) if path else None
            if code is None:
                code = _compile(write(), optimise)
                if path:
                    _write(path, _digest(key, code) + code)
            for symbol in elementary.symbols_in(code) - _linked.keys():
                _link(symbol, folder)
            library = _loaded[key] = Library(code)
        return library


def _link(symbol: str, folder: Path | None) -> None:
    """Make a vector function known to the code that is loaded from now on."""
    llvm = _llvm()
    fuses = "+fma" in _host()[1].split(",") or llvm.get_process_triple().startswith(("aarch64", "arm64"))
    library = load(elementary.definition(symbol, fuses), folder)
    llvm.add_symbol(symbol, library.address("function"))
    _linked[symbol] = library


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def _llvm_obstacle() -> str | None:
    try:
        _llvm().check_jit_execution()
    except (ImportError, OSError, RuntimeError) as error:
        return str(error).partition("\n")[0]
    return None


@cache
def _host() -> tuple[str, str]:
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems don't say; the CPU's name then implies them
        features = ""
    return llvm.get_host_cpu_name(), features


def _machine(level: int, cpu: str, features: str) -> Any:
    llvm = _llvm()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, level, relocation, "jitdefault", jit=True)


_kept_machine = cache(_machine)  # a Library can't share one, since its engine takes it over


def _compile(text: str, optimise: bool) -> bytes:
    llvm = _llvm()
    machine = _kept_machine(2 if optimise or text.count("\n") < _LONG_IR else 0, *_host())
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    if optimise:
        builder.getModulePassManager().run(module, builder)
    elif "alloca" in text:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_loop_rotate_pass()
        passes.run(module, builder)
    return bytes(machine.emit_object(module))


def _digest(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _read(path: Path, key: str) -> bytes | None:
    """The code in a file, unless it is missing or damaged: damaged code would kill the process."""
    try:
        data = path.read_bytes()
    except (OSError, ValueError):
        return None
    code = data[_DIGEST_BYTES:]
    return code if data[:_DIGEST_BYTES] == _digest(key, code) else None


def _write(path: Path, data: bytes) -> None:
    draft = path.with_suffix(f".{os.urandom(6).hex()}.part")
    with contextlib.suppress(OSError, ValueError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        files = list(os.scandir(path.parent))
        if len(files) > _MOST_FILES:
            for old in sorted(files, key=lambda file: file.stat().st_mtime)[: _MOST_FILES // 2]:
                os.unlink(old.path)
