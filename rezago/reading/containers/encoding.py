"""Turn text in any encoding into UTF-8."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from rezago.errors import InputError
from rezago.reading.containers.packing import CHUNK_BYTES, FORMATS

_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
}
_SAMPLE_BYTES = 2**16
_WESTERN = "rezago-western"
_WESTERN_SIGNS = re.compile("[áéíóúñüãõçâêôàèäößºª°“”\u2018\u2019\u2013]", re.IGNORECASE)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that the encoding lacks as Windows-1252, or failing that as Latin-1."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_WESTERN, _as_western)


def as_utf8(path: Path, name: str, given: str | None, scratch: Path) -> tuple[Path, str]:
    """The file in UTF-8 (itself if it already is), and the name of the encoding that it had."""
    with path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
    encoding = given or _wide_encoding(start)
    errors = "strict"
    if encoding is None:
        if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", start)) > len(start) / 50 or (
            start.count(0) > len(start) / 2
        ):
            raise InputError(f"{name} is a binary file, not text. {FORMATS}")
        sample = _first_not_utf8(path)
        if sample is None:
            return path, "UTF-8"
        encoding, errors = _legacy_encoding(sample), _WESTERN
    target = scratch / "utf-8"
    try:
        with target.open("wb") as file:
            for text in codecs.iterdecode(chunks(path), encoding, errors):
                file.write(text.encode())
    except UnicodeError as error:
        raise InputError(
            f"{name} is not {encoding} throughout ({getattr(error, 'reason', error)}). If it is "
            "not truncated, name its encoding with --encoding."
        ) from None
    return target, "UTF-8 mixed with Windows-1252" if encoding == "utf8" and not given else encoding


def chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            yield chunk


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 50:
        return "UTF-16-LE" if odd > even else "UTF-16-BE"
    return None


def _first_not_utf8(path: Path) -> bytes | None:
    """The bytes around the first one that is not UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    chunk = b""
    try:
        for chunk in chunks(path):
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return chunk[max(0, error.start - _SAMPLE_BYTES) : error.start + _SAMPLE_BYTES]
    return None


def _legacy_encoding(sample: bytes) -> str:
    """Western text has lone accented letters; other scripts have whole words of high bytes."""
    valid = len(re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", "ignore")))
    high = len(re.findall(rb"[\x80-\xff]", sample))
    in_words = sum(map(len, re.findall(rb"[\x80-\xff]{4,}", sample)))
    if in_words > high / 2 and valid < high / 4:
        from charset_normalizer import from_bytes

        if best := from_bytes(sample[sample.find(b"\n") + 1 : sample.rfind(b"\n")]).best():
            return best.encoding
    if valid > high / 100:
        return "utf8"
    return max(
        ("Windows-1252", "cp850", "MacRoman"),
        key=lambda encoding: len(_WESTERN_SIGNS.findall(sample.decode(encoding, "ignore"))),
    )
