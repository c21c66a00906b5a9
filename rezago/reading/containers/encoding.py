"""Turn text in any encoding into UTF-8."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rezago.errors import InputError
from rezago.messages import Message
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
_RARER_SIGNS = re.compile("[îïëûùåøæ\xa0€]", re.IGNORECASE)
_WESTERN_SHARE = 0.85
_USUAL = ("cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that the encoding lacks as Windows-1252, or failing that as Latin-1."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_WESTERN, _as_western)


@dataclass(frozen=True)
class Encoding:
    """`rivals` are those of other scripts that would read the same bytes, if it is a guess."""

    codec: str
    guessed: bool = False
    rivals: tuple[str, ...] = ()

    def decode(self, text: bytes) -> str:
        return text.decode(self.codec, _WESTERN)

    @property
    def name(self) -> str:
        if self.guessed and self.codec == "utf8":
            return Message("encoding_mixed")
        return Message("encoding_guessed", codec=self.codec) if self.guessed else self.codec


def as_utf8(path: Path, name: str, given: str | None, scratch: Path) -> tuple[Path, Encoding]:
    """The file in UTF-8 (itself if it already is), and the encoding that it had."""
    with path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
    if known := given or _wide_encoding(start):
        encoding, errors = Encoding(known), "strict"
    else:
        if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", start)) > len(start) / 50 or (
            start.count(0) > len(start) / 2
        ):
            raise InputError(f"{name} is a binary file, not text. {FORMATS}")
        sample = _first_not_utf8(path)
        if sample is None:
            return path, Encoding("UTF-8")
        encoding, errors = _legacy_encoding(sample), _WESTERN
    target = scratch / "utf-8"
    try:
        with target.open("wb") as file:
            for text in codecs.iterdecode(chunks(path), encoding.codec, errors):
                file.write(text.encode())
    except UnicodeError as error:
        raise InputError(
            f"{name} is not {encoding.codec} throughout ({getattr(error, 'reason', error)}). If it "
            "is not truncated, name its encoding with --encoding."
        ) from None
    return target, encoding


def guess_encoding(sample: bytes, declared: str | None) -> Encoding:
    """Of text within a binary file. Programs write UTF-8 whatever code page they declare."""
    if not sample.isascii() and sample.decode("utf-8", "ignore").encode() == sample:
        return Encoding("UTF-8")
    if declared or sample.isascii():
        return Encoding(declared or "Windows-1252")
    return _legacy_encoding(sample)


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


def _legacy_encoding(sample: bytes) -> Encoding:
    """Western text has lone accented letters; other scripts have other bytes, or words of them."""
    valid = len(re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", "ignore")))
    high = len(re.findall(rb"[\x80-\xff]", sample))
    in_words = sum(map(len, re.findall(rb"[\x80-\xff]{4,}", sample)))
    signs = {
        codec: len(_WESTERN_SIGNS.findall(sample.decode(codec, "ignore")))
        for codec in ("Windows-1252", "cp850", "MacRoman")
    }
    western = max(signs, key=signs.__getitem__)
    if valid >= high / 4:
        return Encoding("utf8", guessed=True)
    plausible = signs[western] + len(_RARER_SIGNS.findall(sample.decode(western, "ignore")))
    if in_words <= high / 2 and plausible >= _WESTERN_SHARE * high:
        return Encoding("utf8" if valid > high / 100 else western, guessed=True)
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in sample.splitlines()[1:-1] if not line.isascii())
    fitting = [match.encoding for match in from_bytes(lines or sample)]
    # Among a few odd letters in Latin words, its ranking means little.
    ranked = [*fitting, western] if in_words > high / 2 else [western, *fitting]
    rivals = [codec for codec in (*ranked, *_USUAL) if _reads(sample, codec)]
    first = codecs.lookup(ranked[0]).name
    others = dict.fromkeys(codec for codec in rivals if codecs.lookup(codec).name != first)
    return Encoding(ranked[0], guessed=True, rivals=tuple(others)[:4] or (western,))


def _reads(sample: bytes, codec: str) -> bool:
    """The sample may begin or end within a character."""
    return sample.decode(codec, "replace").count("\N{REPLACEMENT CHARACTER}") <= 2
