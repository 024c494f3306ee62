"""Named arrays and a JSON header in one .npz file, with checksums and without pickle.

With `zipfile` and `numpy.lib.format` alone, a shard loads in 1.6 ms and not 0.4, and each pass loads every shard.
"""

import io
import json
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import IO, Any, TypeVar

import numpy as np
from numpy.lib import format as npy

from retrain.base.arrays.ragged import Array
from retrain.base.errors import DamagedFileError
from retrain.base.files.output import PathLike, atomic
from retrain.base.files.records import stored_fields

T = TypeVar("T")
_HEADER, _BLOCK, _SAMPLE = "header.json", 1 << 18, 1 << 16
_LENGTHS_IN_LOCAL_HEADER = 26
"""Where a member's header has the lengths of its name and of its extra field, which its content follows."""
_ARRAY_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '([<|>](?:[iuf][248]|[biu]1))', "
    rb"'fortran_order': False, 'shape': \(([0-9, ]*)\), \} *\n",
    re.DOTALL,
)


def _is_compressible(content: memoryview) -> bool:
    """Fingerprints and fractions hardly shrink, and are the slowest to deflate."""
    sample = content[len(content) // 2 :][:_SAMPLE]
    return len(zlib.compress(sample, 1)) < len(sample) // 2


def write_archive(
    path: PathLike,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
    durable: bool = True,
    compress: bool = False,
) -> None:
    # A member that is opened by name has a fixed date, so equal contents give equal bytes.
    with atomic(path, durable) as file, zipfile.ZipFile(file, "w", compresslevel=1) as archive:
        archive.compression = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
        with archive.open(_HEADER, "w", force_zip64=True) as member:
            member.write(json.dumps(header).encode())
        for name, array in arrays.items():
            content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            archive.compression = zipfile.ZIP_DEFLATED if compress and _is_compressible(content) else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, npy.header_data_from_array_1_0(array))
                member.write(content)


def read_archive(path: PathLike) -> tuple[Any, dict[str, Array]]:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive, ThreadPoolExecutor(1) as pool:
                members = [each for each in archive.infolist() if each.filename != _HEADER]
                text = archive.read(_HEADER)
                # A large model's arrays are unpacked while its vocabulary is parsed.
                arrays = (pool.map if len(text) > _BLOCK else map)(partial(_read_member, archive, file), members)
                header = json.loads(text)
                return header, dict(zip((each.filename.removesuffix(".npy") for each in members), arrays, strict=True))
        except (zipfile.BadZipFile, zlib.error, struct.error, LookupError, ValueError, EOFError, RuntimeError, OSError):
            raise DamagedFileError(f"{path}: the file is damaged, or retrain did not write it") from None


def _array_header(stream: IO[bytes], size: int) -> tuple[bytes, Array]:
    """Read the header of a .npy file of this size, and return it with room for its array."""
    header = stream.read(10)
    header += stream.read(int.from_bytes(header[8:], "little"))
    if not (match := _ARRAY_HEADER.fullmatch(header)):
        raise ValueError
    dtype, shape = np.dtype(match[1].decode()), [int(each) for each in match[2].split(b",") if each]
    if math.prod(shape) * dtype.itemsize != size - len(header):
        raise ValueError
    return header, np.empty(shape, dtype)


def _read_member(archive: zipfile.ZipFile, file: io.BufferedReader, member: zipfile.ZipInfo) -> Array:
    if member.compress_type == zipfile.ZIP_STORED:
        # zipfile would copy each byte twice while it holds the GIL.
        file.seek(member.header_offset + _LENGTHS_IN_LOCAL_HEADER)
        file.seek(sum(struct.unpack("<HH", file.read(4))), io.SEEK_CUR)
        header, array = _array_header(file, member.file_size)
        content = array.reshape(-1).view(np.uint8).data
        if file.readinto(content) != len(content) or zlib.crc32(content, zlib.crc32(header)) != member.CRC:
            raise ValueError
        return array
    # Reading to the end is what makes zipfile verify the checksum.
    with archive.open(member) as stream:
        array = _array_header(stream, member.file_size)[1]
        content = array.reshape(-1).view(np.uint8).data
        for start in range(0, len(content), _BLOCK):
            content[start : start + _BLOCK] = stream.read(_BLOCK)
    return array


def narrow(array: Array) -> Array:
    """The same numbers in the smallest type that holds them exactly."""
    if array.size < 100 or array.dtype.kind not in "if" or array.dtype == np.float16:
        return array
    if array.dtype.kind == "i":
        return array.astype(np.min_scalar_type(min(int(array.min()), -1 - int(array.max()))), copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        for kind in (np.uint8, np.float32):
            if all((part.astype(kind) == part).all() for part in (array.ravel()[:100], array)):
                return array.astype(kind, copy=False)
    return array


def narrowed(arrays: Mapping[str, Array]) -> tuple[dict[str, str], dict[str, Array]]:
    """Return the types of the arrays, and the arrays in their smallest exact types."""
    return {key: array.dtype.str for key, array in arrays.items()}, {
        key: narrow(array) for key, array in arrays.items()
    }


def widened(types: Mapping[str, str], arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The inverse of `narrowed`. A type that does not hold its array exactly is a TypeError."""
    return {key: array.astype(types.get(key, array.dtype), casting="safe", copy=False) for key, array in arrays.items()}


def flatten(record: Any, name: str) -> Iterator[tuple[str, Array]]:
    """The arrays and numbers in a nest of stored records, under dotted names."""
    if isinstance(record, tuple):
        for field, value in zip(stored_fields(type(record)), record, strict=True):
            yield from flatten(value, f"{name}.{field}")
    else:
        yield name, np.asarray(record, order="C")


def unflatten(kind: type[T], arrays: Mapping[str, Array], name: str) -> T:
    """The inverse of `flatten`. A missing array is a KeyError."""
    if hasattr(kind, "_fields"):
        return kind(*(unflatten(hint, arrays, f"{name}.{field}") for field, hint in stored_fields(kind).items()))
    value: Any = arrays[name]
    return value.item() if kind in (int, float, bool) else value
