"""Files that are not text, told by their first bytes, so that nobody is sent looking for an encoding."""

from retrain.base.errors import RetrainError

_UNPACK = "unpack it, and give the files inside: for a corpus, its two sides as --source and --target"
_EXPORT = "export it as UTF-8 text or CSV"
_KINDS = [
    (0, b"PK\x03\x04", b"header.json", "a model of retrain", "give it with --load-model"),
    (0, b"PK\x03\x04", b"[Content_Types].xml", "an Office document, such as an Excel workbook", _EXPORT),
    (0, b"PK\x03\x04", b"xl/workbook", "an Excel workbook", _EXPORT),
    (0, b"PK\x03\x04", b"vnd.oasis.opendocument", "an OpenDocument file", _EXPORT),
    (0, b"PK\x03\x04", b"", "a zip archive", _UNPACK),
    (257, b"ustar", b"\0", "a tar archive", _UNPACK),
    (0, b"7z\xbc\xaf\x27\x1c", b"", "a 7z archive", _UNPACK),
    (0, b"Rar!\x1a\x07", b"", "a RAR archive", _UNPACK),
    (0, b"\x04\x22\x4d\x18", b"", "compressed by lz4", "decompress it"),
    (0, b"\x1f\x8b", b"", "compressed twice", "decompress it once"),
    (0, b"\xd0\xcf\x11\xe0", b"", "an Office document, such as an Excel workbook", _EXPORT),
    (0, b"PAR1", b"\0", "a Parquet table", "write each side to a text file, with a sentence a line"),
    (0, b"%PDF-", b"", "a PDF document", "take the text out of it"),
    (0, b"SQLite format 3\0", b"", "an SQLite database", _EXPORT),
]
"""Where a signature starts, the signature, further bytes that must occur, what the file is, and the remedy."""


def refuse_binary(name: str, head: bytes) -> None:
    for offset, signature, content, kind, remedy in _KINDS:
        if head.startswith(signature, offset) and content in head:
            raise RetrainError(f"{name}: this is {kind}, and not text; {remedy}")
