"""Making files so that a kill, or a full disk, never leaves half of one under its final name."""

from __future__ import annotations

import ctypes
import errno
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sgmpi.errors import CaseError, OutputError, SgmpiError

_aside: dict[Path, Path] = {}


def checkpoint_path(output: Path) -> Path:
    """Beside the file itself, if `output` is a link."""
    if os.path.islink(output):
        output = Path(os.path.realpath(output))
    return output.with_name(f"{output.stem}.checkpoint{output.suffix}")


def aside(path: Path) -> Path:
    """Where this process writes a file before it takes its name. Tell other ranks the answer.

    It is new after each `publish` or `discard`. An NFS client remembers names, and under an old
    one another host would open the file that has been published since.
    """
    return _aside.setdefault(path, path.with_name(f"{path.name}.{os.urandom(4).hex()}.partial"))


def publish(path: Path, name: Path | None = None) -> None:
    """Give the finished `aside(path)` its name, or this other one, durably."""
    _sync(aside(path))
    os.replace(_aside.pop(path), name or path)
    _sync(path.parent)


def discard(path: Path) -> None:
    """Remove an unfinished `aside(path)`, also a killed job's, as far as a failing disk allows."""
    _aside.pop(path, None)
    unfinished = re.compile(rf"{re.escape(path.name)}(\.[0-9a-f]{{8}})?\.partial")
    with suppress(OSError):
        for name in filter(unfinished.fullmatch, os.listdir(path.parent)):
            path.with_name(name).unlink()


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """The place to write to. The file takes its name only if the block succeeds."""
    try:
        with failing_as(OutputError, path):
            yield aside(path)
            publish(path)
    finally:
        discard(path)


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Replace the file at once. Text that is given in pieces is never in memory whole."""
    with writing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines([text] if isinstance(text, str) else text)


def encodable(text: str) -> str:
    """A file name or a command line may hold bytes that are not UTF-8. They become escapes."""
    return text.encode("utf-8", "backslashreplace").decode()


def check_not_an_input(path: Path, written: Iterable[Path], inputs: Iterable[Path]) -> None:
    """`written` are the files that the output `path` stands for."""
    if {file.resolve() for file in written} & {file.resolve() for file in inputs}:
        raise CaseError(f"{path} is an input of this case. Choose another -o")


def reserve(path: Path) -> None:
    """Claim the file's blocks now, so that a full disk shows before they are needed.

    Where the file system cannot, check that they are free.
    """
    with path.open("r+b") as file:
        status = os.fstat(file.fileno())
        code = _fallocate(file.fileno(), status.st_size)
    if code in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS):
        is_short = status.st_size - 512 * status.st_blocks > shutil.disk_usage(path.parent).free
        code = errno.ENOSPC * is_short
    if code:
        raise OSError(code, os.strerror(code))


def _fallocate(descriptor: int, size: int) -> int:
    """The error number of fallocate(2), or 0.

    Where that is lacking, glibc's posix_fallocate would write to every block of the file.
    """
    library = ctypes.CDLL(None, use_errno=True)
    call = getattr(library, "fallocate64", None) or getattr(library, "fallocate", None)
    if call is None:
        return errno.ENOSYS
    while call(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)):
        if ctypes.get_errno() != errno.EINTR:
            return ctypes.get_errno()
    return 0


def check_disk(output: Path, needed: int) -> None:
    free = shutil.disk_usage(output.parent).free
    if needed > free:
        raise CaseError(
            f"{output} and its checkpoints need {format_bytes(needed)}, but the disk has "
            f"{format_bytes(free)} free. Save fewer or smaller frames (output.every, fields, "
            "stride, dtype), or write elsewhere with -o"
        )


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


@contextmanager
def failing_as(kind: type[SgmpiError], path: Path, action: str = "write") -> Iterator[None]:
    """Turn what the system and h5py raise into one line about `path`."""
    try:
        yield
    except SgmpiError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        code = getattr(error, "errno", None)
        cause = os.strerror(code) if code else str(error).partition("\n")[0]
        if re.search("MPI_File_|file write failed", cause):  # MPI-IO keeps the reason to itself.
            cause = "MPI-IO failed, as it does on a disk that is full, over quota or gone"
        raise kind(f"cannot {action} {path}: {cause}") from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # Some file systems cannot sync a directory.
            raise
    finally:
        os.close(descriptor)
