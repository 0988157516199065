"""Reads the text files that users hand us, however their editor or shell saved them."""

import codecs
from pathlib import Path

from mobal_gym.checks import UsageError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP_ARCHIVE = b"PK\x03\x04"


def read_text(path: Path, max_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise UsageError(f"cannot read {path} ({error.strerror}); check the path") from None
    if len(data) > max_bytes:
        raise UsageError(f"{path} is over the limit of {max_bytes:,} bytes; check that it is the right file")
    if data.startswith(_ZIP_ARCHIVE):
        raise UsageError(f"{path} is a zip archive, as .npz and .xlsx files are; give the text file that is meant here")
    try:
        text = data.decode(next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"line {line} of {path} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise UsageError(f"{path} holds NUL bytes, as UTF-16 without its mark does; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
