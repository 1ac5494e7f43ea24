"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import os
import re
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from epispec import guard, limits
from epispec.diagnostics import Place, Source, fault, suggestion

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a Word or Excel file",
    b"\xd0\xcf\x11\xe0": "a Word or Excel file",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
}
_BINARY = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_source(path: Path, most_bytes: int = limits.SPEC_BYTES, place: Place | None = None) -> Source:
    """A text file as a Source. `place` is where the user named it."""
    return decoded(read_bytes(path, most_bytes, place), path, place)


def decoded(data: bytes, path: Path, place: Place | None) -> Source:
    return text_source(str(path), _decode(data, path, place))


def text_source(name: str, text: str) -> Source:
    return Source(name, text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))


def read_bytes(path: Path, most_bytes: int, place: Place | None = None) -> bytes:
    guard.note_input(path)
    try:
        if path.is_dir():
            raise fault("E001", f"'{path}' is a folder, not a file", place, "name a file inside it")
        # A pipe is fine on the command line, but a spec that names one would wait for ever.
        if place and path.exists() and not path.is_file():
            raise fault("E001", f"'{path}' is not an ordinary file", place, "name a saved text file")
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except FileNotFoundError:
        hint = suggestion(path.name, _neighbours(path), "check its name, and the folder that you are in")
        raise fault("E001", f"there is no file '{path}'", place, hint) from None
    except (OSError, ValueError) as error:
        message = f"can't read '{path}': {getattr(error, 'strerror', None) or error}"
        raise fault("E001", message, place, "check its name and its permissions") from None
    if len(data) > most_bytes:
        message = f"'{path}' is larger than the limit of {most_bytes / 1e6:g} MB"
        raise fault("E003", message, place, "check that this is the file you meant")
    return data


def is_inside(path: Path, folder: Path) -> bool:
    """Whether the file itself is, and not just a link to it."""
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def seen_from(folder: str | os.PathLike[str], path: Path) -> str:
    """How a spec in `folder` names the file."""
    try:
        return Path(os.path.relpath(path.resolve(), Path(folder).resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _neighbours(path: Path) -> list[str]:
    try:
        return sorted(os.listdir(path.parent))
    except OSError:
        return []


def _decode(data: bytes, path: Path, place: Place | None) -> str:
    kind = next((kind for start, kind in _OTHER_FORMATS.items() if data.startswith(start)), None)
    if kind is None:
        for encoding in _encodings(data):
            try:
                text = data.decode(encoding).rstrip("\x1a")
            except UnicodeDecodeError:
                continue
            if not _BINARY.search(text):
                return text
    message = f"'{path}' is {kind or 'a binary file'}, not plain text"
    raise fault("E002", message, place, "save it as plain text (a table as CSV), in UTF-8")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _BOMS:
        if data.startswith(mark):
            return [encoding]
    head = data[:2000]
    if head[1::2].count(0) > len(head) / 4:
        return ["utf-16-le"]
    if head[::2].count(0) > len(head) / 4:
        return ["utf-16-be"]
    return ["utf-8", "cp1252"]


def write_whole(
    path: str | os.PathLike[str], content: str | bytes | Iterable[str], inputs: Iterable[Path] | None = None
) -> None:
    """Write beside the file and rename, so that a failure leaves no half of it.

    It replaces none of `inputs`: by default, any file that has been read.
    """
    guard.check_output(Path(path), inputs)
    parts = [content] if isinstance(content, str | bytes) else content
    data = (part.encode(errors="replace") if isinstance(part, str) else part for part in parts)
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(b"".join(data))  # /dev/stdout and the like can't be replaced
            return
        target = target.resolve()
        draft = target.with_name(f".{os.urandom(6).hex()}.part")
        with _removed_in_the_end(draft):
            with draft.open("wb") as file:
                file.writelines(data)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    except (OSError, ValueError) as error:
        raise guard.unwritable(Path(path), getattr(error, "strerror", None) or str(error)) from None


@contextmanager
def _removed_in_the_end(draft: Path) -> Iterator[None]:
    """Even if a signal ends the process, which by default runs no `finally`."""

    def leave(number: int, frame: object) -> None:
        draft.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    may_handle = threading.current_thread() is threading.main_thread()
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    handled = [number for number in endings if may_handle and signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in handled:
            signal.signal(number, leave)
        yield
    finally:
        draft.unlink(missing_ok=True)
        for number in handled:
            signal.signal(number, signal.SIG_DFL)


def cache_folder() -> Path:
    """Where parser tables and native code are kept. It may be missing or read-only."""
    if chosen := os.environ.get("EPISPEC_CACHE"):
        return Path(chosen)
    from platformdirs import user_cache_path

    return user_cache_path("epispec", appauthor=False)
