"""From a file's bytes to its text: the one place that knows encodings and line ends."""

import codecs
import re
from pathlib import Path

_MARKS = (  # UTF-32's marks begin like UTF-16's, so they come first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BINARY = "This is a binary file, not text."


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The content of `path`, of which no more than the limit is ever read."""
    with path.open("rb") as stream:
        content = stream.read(megabytes * 10**6 + 1)
    if len(content) > megabytes * 10**6:
        raise ValueError(f"The file is larger than the limit of {megabytes} MB. Make it smaller.")
    return content


def decode(content: bytes, remedy: str) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page.

    Bytes that are not UTF-8 are read as Windows-1252. Digits, signs and separators are the same in
    every Windows code page, so another page changes how names are spelt, but no number.
    """
    wide = _wide_encoding(content)
    if wide is None:
        try:
            text = content.decode()
        except UnicodeDecodeError:
            text = content.decode(errors="surrogateescape").translate(_WINDOWS_1252)
    else:
        stray_end = len(content) % 2 == 1 and content.endswith(b"\x1a")
        try:
            text = content[: -1 if stray_end else None].decode(wide)
        except UnicodeDecodeError:
            raise ValueError(f"{_BINARY} {remedy}") from None
    text = text.rstrip("\x00\x1a \t\r\n").replace("\ufeff", "")
    start = text[:10_000]
    if len(_CONTROL.findall(start)) > len(start) / 50 or (not text and b"\x00" * 4 in content):
        raise ValueError(f"{_BINARY} {remedy}")
    if not text:
        raise ValueError("The file is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte that accompanies each digit and Latin letter.
    even, odd = content[0:2000:2], content[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return None
