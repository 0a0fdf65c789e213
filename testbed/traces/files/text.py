"""Reads a trace file's text a block at a time, within the limits on size."""

import codecs
import gzip
import re
import stat
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from testbed.errors import InputError
from testbed.text import detect_encoding, shorten

MAX_TRACE_BYTES = 4_000_000_000
MAX_GZIP_EXPANSION = 200
MAX_LINE_BYTES = 16_000_000
MAX_TRACE_RECORDS = 50_000_000
BLOCK = 4_000_000
BAD_ENCODING = "the name is in an unknown code page; save the file as UTF-8"

_HEAD = 256_000
_DECLARED = re.compile(
    rb"\s*<\?xml[^>]*encoding=.(iso-8859-\d\d?|(?:windows-|cp)125\d|latin-?1|koi8-[ru]"
    rb"|shift_jis|euc-(?:jp|kr)|gbk|gb2312|gb18030|big5)\b",
    re.IGNORECASE,
)


def file_error(path: Path | str, problem: str, line: int | None = None) -> InputError:
    return InputError(f"{path}: line {line}: {problem}" if line else f"{path}: {problem}")


def bad_text(path: Path | str, found: str, expected: str, line: int | None = None) -> InputError:
    return file_error(path, f"found {shorten(found)!r}; expected {expected}", line)


def key_name(key: str) -> str:
    """Names a key in an error, both as a scenario spells it and as `testbed trace` does."""
    return f"{key} (--{key.replace('_', '-')})"


def bad_key(path: Path, key: str, problem: str, line: int | None = None) -> InputError:
    return file_error(path, f"{key_name(key)}: {problem}", line)


def check_count(path: Path, records: int) -> None:
    if records > MAX_TRACE_RECORDS:
        raise file_error(path, f"found more records than the limit of {MAX_TRACE_RECORDS:,}")


def head(path: Path) -> str:
    """Reads enough of the file to detect its format. The last line may be cut short."""
    with closing(blocks(path, _HEAD)) as text:
        return next(text, "")


def blocks(path: Path, size: int | None = None) -> Generator[str]:
    """Yields decoded text with "\\n" line ends. Bytes that cannot be decoded become U+FFFD."""
    decoder, carried = None, ""
    for data in _bytes(path, size or BLOCK):
        decoder = decoder or codecs.getincrementaldecoder(_encoding(data))("replace")
        text = carried + decoder.decode(data)
        carried = "\r" if text.endswith("\r") else ""
        if "\r" in text:
            text = text.removesuffix(carried).replace("\r\r\n", "\n").replace("\r\n", "\n")
        if "\0" in text:
            advice = "Unpack an archive, or save a spreadsheet as CSV"
            raise file_error(path, f"found binary data; expected text, or gzipped text. {advice}")
        yield text.replace("\r", "\n")


def line_blocks(path: Path, skip: int = 0) -> Iterator[tuple[int, str]]:
    """Yields blocks of whole lines after the first `skip`, each with its first line's number."""
    number, rest = 1, ""
    for block in blocks(path):
        if len(rest) + len(block.partition("\n")[0]) > MAX_LINE_BYTES:
            limit = f"the limit of {MAX_LINE_BYTES // 10**6} MB a line"
            raise file_error(path, f"longer than {limit}", number)
        text = rest + block
        if number <= skip:
            *skipped, text = text.split("\n", skip - number + 1)
            number += len(skipped)
        whole, end, rest = text.rpartition("\n")
        if end:
            yield number, whole
            number += whole.count("\n") + 1
            check_count(path, number - 1)
    if (rest := rest.rstrip("\x1a")) and number > skip:  # DOS's end-of-file mark
        yield number, rest


def lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yields the lines that are not blank, stripped and numbered."""
    for first, block in line_blocks(path):
        for number, line in enumerate(block.split("\n"), first):
            if text := line.strip():
                yield number, text


def _encoding(data: bytes) -> str:
    declared = _DECLARED.match(data)
    try:
        return codecs.lookup(declared[1].decode()).name if declared else detect_encoding(data)
    except LookupError:
        return "utf-8"


def _bytes(path: Path, size: int) -> Iterator[bytes]:
    too_large = f"the file is larger than the limit of {MAX_TRACE_BYTES // 10**6:,} MB"
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise file_error(path, "found a folder, pipe or device; expected a file")
        if status.st_size > MAX_TRACE_BYTES:
            raise file_error(path, too_large)
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            total = 0
            while data := file.read(size):
                total += len(data)
                if total > MAX_TRACE_BYTES:
                    raise file_error(path, too_large)
                if total > max(_HEAD, MAX_GZIP_EXPANSION * raw.tell()):
                    problem = f"the gzip data expands more than the limit of {MAX_GZIP_EXPANSION}"
                    advice = "if it is a real trace, unpack it first"
                    raise file_error(path, f"{problem} times; {advice}")
                yield data
    except InputError:
        raise
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise file_error(path, f"the gzip data is damaged or cut short ({error})") from None
    except (OSError, ValueError) as error:
        raise file_error(path, str(getattr(error, "strerror", None) or error)) from None
