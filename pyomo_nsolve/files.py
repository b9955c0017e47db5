"""Files in and out: bytes as text, and outputs that are replaced whole or not at all."""

import codecs
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_ENCODINGS = ["utf_8", "utf_16", "cp1252", "latin_1"]
"""The strictest first. The last takes any bytes."""


def decoded(data: bytes) -> str:
    """Text as editors and spreadsheets save it."""
    from charset_normalizer import from_bytes

    data = data.removeprefix(codecs.BOM_UTF8)
    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    # Its own ranking goes by the look of the language, and misjudges short lists of names.
    return str(min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding)))


def is_same_file(one: Path, other: Path) -> bool:
    """Under any spelling or link, whether or not it exists yet."""
    if os.path.exists(one) and os.path.exists(other):
        return os.path.isfile(one) and os.path.samefile(one, other)
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A draft to write, which takes the file's place only if the block ends well."""
    if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe has no content.
        yield Path(path)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".nsolve-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        if target.exists():
            target.open("ab").close()  # A rename would ignore that it is read-only.
        yield draft
        with draft.open("ab") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def discard(path: Path) -> None:
    """Removes an earlier run's output, unless it is read-only. Links and devices stay."""
    if os.path.isfile(path):
        path.open("ab").close()
        try:
            os.remove(os.path.realpath(path))
        except PermissionError:  # Its folder is read-only.
            os.truncate(path, 0)
