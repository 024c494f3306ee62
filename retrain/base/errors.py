"""The one error that users are meant to see."""


class RetrainError(Exception):
    """Bad input or settings. The message gives the file, the line, the cause and the remedy."""


class DamagedFileError(RetrainError):
    """A file that retrain wrote no longer holds what was written."""


class LimitError(RetrainError):
    """A result would be larger than `limits.py` allows."""


def error_at(file: str, line: int, cause: str) -> RetrainError:
    return RetrainError(f"{file}, line {line}: {cause}")


def excerpt(text: str, length: int = 40) -> str:
    """Quote the start of a user's text for a message."""
    return repr(text if len(text) <= length else text[:length] + "...")
