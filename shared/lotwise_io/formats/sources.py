"""Listing of the files in a path or an upload, and of the sheets in a workbook."""

import io
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from lotwise_io.formats.sheet import LazySheet, Sheet
from lotwise_model.issues import InputError, ValidationIssue
from lotwise_model.limits import MAX_FILE_BYTES, MAX_FILES, MAX_UNPACKED_BYTES, check_limit
from lotwise_model.tables.names import format_suggestion

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_ZIP_SIGNATURE, _OLE_SIGNATURE = b"PK", b"\xd0\xcf\x11\xe0"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class Upload(NamedTuple):
    """An in-memory file: a workbook, a zip archive or a single table."""

    name: str
    data: bytes


Source = str | os.PathLike[str] | Upload | Sequence[Upload]


@dataclass(frozen=True, eq=False)
class InputFile:
    """An input file that is read on first access. `source` is its name in messages."""

    source: str
    size_bytes: int
    read_bytes: Callable[[], bytes]

    @cached_property
    def data(self) -> bytes:
        check_limit(self.size_bytes, MAX_FILE_BYTES, "bytes", self.source)
        with _convert_read_errors(self.source):
            return self.read_bytes()

    @cached_property
    def name(self) -> str:
        """The file name without its directory and without any text or workbook suffixes."""
        path = PurePosixPath(self.source)
        while path.suffix.lower() in TEXT_SUFFIXES + WORKBOOK_SUFFIXES:
            path = PurePosixPath(path.stem)
        return path.name

    @property
    def is_table(self) -> bool:
        return self.source.lower().endswith(TEXT_SUFFIXES + WORKBOOK_SUFFIXES)

    @property
    def is_workbook(self) -> bool:
        """Whether the content is a workbook. The suffix is ignored, because many exports named .xls are text."""
        return self.data.startswith((_ZIP_SIGNATURE + b"\x03\x04", _OLE_SIGNATURE))

    @cached_property
    def sheets(self) -> list[LazySheet]:
        with _convert_read_errors(self.source):
            return [sheet._replace(load=partial(_load_sheet, sheet)) for sheet in _list_workbook_sheets(self)]


def list_files(source: Source) -> list[InputFile]:
    """Return the files of `source`, with a zip archive replaced by its members.

    Raises:
        InputError: If the path does not exist, or a file is unreadable or exceeds a size limit.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        with _convert_read_errors(str(path)):
            if path.is_dir():
                return [
                    _create_input_file(file)
                    for file in sorted(path.iterdir())
                    if file.is_file() and _is_visible(file.name)
                ]
            if not path.exists():
                sibling_names = [sibling.name for sibling in path.parent.iterdir()] if path.parent.is_dir() else []
                raise InputError(
                    [
                        ValidationIssue(
                            f"no such file or directory{format_suggestion(path.name, sibling_names, 0.75)}", str(path)
                        )
                    ]
                )
            files = [_create_input_file(path)]
    else:
        uploads = [source] if isinstance(source, Upload) else source
        files = [
            InputFile(_get_base_name(upload_name), len(data), partial(bytes, data)) for upload_name, data in uploads
        ]
    return [member for file in files for member in _unpack_zip(file)]


def _create_input_file(path: Path) -> InputFile:
    def read_bytes() -> bytes:
        with path.open("rb") as file:  # A pipe reports a size of 0, so it is read up to the limit.
            data = file.read(size_bytes or MAX_FILE_BYTES + 1)
        check_limit(len(data), MAX_FILE_BYTES, "bytes", path.name)
        return data

    size_bytes = path.stat().st_size
    return InputFile(path.name, size_bytes, read_bytes)


def _get_base_name(path_text: str) -> str:
    return path_text.replace("\\", "/").rpartition("/")[2]


def _is_visible(path_text: str) -> bool:
    """Return False for hidden files, macOS metadata and the lock files of open spreadsheets."""
    return not _get_base_name(path_text).startswith((".", "~$")) and "__MACOSX" not in path_text


def _unpack_zip(file: InputFile) -> list[InputFile]:
    """Return the members of `file` if it is a zip archive but not a workbook, and otherwise `[file]`.

    Only the members at the smallest directory depth that contains a table are returned.
    """
    if not file.data.startswith((_ZIP_SIGNATURE + b"\x03\x04", _ZIP_SIGNATURE + b"\x05\x06")):
        return [file]
    with _convert_read_errors(file.source):
        archive = _open_archive(file)
    if _WORKBOOK_MEMBERS & set(archive.namelist()):
        return [file]
    files_by_depth: dict[int, list[InputFile]] = {}
    for member in archive.infolist():
        if _is_visible(member.filename) and _get_base_name(member.filename):
            member_file = InputFile(
                _get_base_name(member.filename), member.file_size, partial(_read_member, archive, member)
            )
            files_by_depth.setdefault(member.filename.replace("\\", "/").count("/"), []).append(member_file)
    return next(
        (files for _, files in sorted(files_by_depth.items()) if any(_may_be_table(file) for file in files)), []
    )


def _may_be_table(file: InputFile) -> bool:
    return file.is_table and file.name.lower() != "readme"


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise InputError([ValidationIssue("is password-protected: extract the zip first", member.filename)])
    with archive.open(member) as member_stream:
        return member_stream.read(member.file_size + 1)  # The declared size was checked against the limits.


def _open_archive(file: InputFile) -> zipfile.ZipFile:
    check_limit(file.data.count(_ZIP_SIGNATURE + b"\x01\x02"), MAX_FILES, "files", file.source)
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    unpacked_bytes = sum(member.file_size for member in archive.infolist())
    check_limit(unpacked_bytes, MAX_UNPACKED_BYTES, "unpacked bytes", file.source)
    return archive


def _list_workbook_sheets(file: InputFile) -> list[LazySheet]:
    """Return the sheets of `file`. Each format's library is imported lazily, so that CSV input does not load it."""
    if file.data.startswith(_OLE_SIGNATURE):
        if "EncryptedPackage".encode("utf-16-le") in file.data:
            raise InputError([ValidationIssue("is password-protected: save an unprotected copy", file.source)])
        from lotwise_io.formats import xls

        return xls.list_sheets(file.source, file.data)
    archive = _open_archive(file)
    if "xl/workbook.xml" in archive.namelist():
        from lotwise_io.formats import xlsx

        return xlsx.list_sheets(file.source, file.data, archive)
    if "content.xml" in archive.namelist():
        from lotwise_io.formats import ods

        return ods.list_sheets(file.source, archive)
    raise InputError([ValidationIssue("is not a supported workbook format: save it as .xlsx", file.source)])


def _load_sheet(sheet: LazySheet) -> Sheet:
    with _convert_read_errors(sheet.source):
        return sheet.load()


@contextmanager
def _convert_read_errors(source: str) -> Iterator[None]:
    """Convert any failure to read `source` into an InputError.

    The libraries raise arbitrary exception types for a corrupt file, and a Rust panic derives from BaseException.
    """
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:
        reason = error.strerror if isinstance(error, OSError) else None
        message = reason or f"is corrupt or truncated: save it again ({str(error)[:100]})"
        raise InputError([ValidationIssue(message, source)]) from error
