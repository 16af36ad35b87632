"""Atomic file replacement: a failed write leaves the previous files intact."""

import errno
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from lotwise_model.issues import InputError, ValidationIssue

_STAGING_PREFIX = ".lotwise-"


def write_file(path: str | Path, data: bytes | str, *, inputs: Iterable[str | Path] = ()) -> None:
    """Write `data` to `path` atomically. A pipe or device is written directly.

    Args:
        path: The file to create or replace.
        data: The content. Text is encoded as UTF-8.
        inputs: Input files and directories, which must not be overwritten.

    Raises:
        InputError: If `path` is a directory or one of `inputs`.
        OSError: If the write fails.
    """
    path = Path(path)
    check_inputs_not_overwritten([path], inputs)
    if path.is_dir():
        raise InputError([ValidationIssue("is a directory: expected the name of a file", str(path))])
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        path.write_bytes(_to_bytes(data))
    else:
        path = path.resolve()
        write_files(path.parent, {path.name: data})


def write_files(
    directory: Path, content_by_file_name: Mapping[str, bytes | str], *, stale_names: Iterable[str] = ()
) -> None:
    """Write `content_by_file_name` to `directory` and remove the files in `stale_names`, all or nothing.

    Other files are untouched. All content is synced to disk before anything is replaced, so a full disk changes
    nothing. All old files are moved out before any new file is moved in, so even a power failure cannot leave a
    mixture.

    Args:
        directory: The output directory, which is created if necessary.
        content_by_file_name: The files to write. Text is encoded as UTF-8.
        stale_names: The names of files to remove if they exist.

    Raises:
        OSError: If the write fails, or one of the names is an existing directory.
    """
    directory = directory.resolve()
    is_new = not directory.exists()
    directory.parent.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(
            prefix=_STAGING_PREFIX, dir=directory.parent if is_new else directory
        ) as staging_directory:
            new_directory, old_directory = Path(staging_directory, "new"), Path(staging_directory, "old")
            new_directory.mkdir()
            old_directory.mkdir()
            for file_name, data in content_by_file_name.items():
                with (new_directory / file_name).open("wb") as file:
                    file.write(_to_bytes(data))
                    file.flush()
                    os.fsync(file.fileno())
            existing_names = [
                file_name
                for file_name in dict.fromkeys([*content_by_file_name, *stale_names])
                if os.path.lexists(directory / file_name)
            ]
            if directory_names := [file_name for file_name in existing_names if (directory / file_name).is_dir()]:
                raise IsADirectoryError(errno.EISDIR, f"{directory_names[0]} is a directory")
            backup_moves = (
                [(directory / file_name, old_directory / file_name) for file_name in existing_names]
                if len({*content_by_file_name, *existing_names}) > 1
                else []
            )
            _move_with_rollback(
                [(new_directory, directory)]
                if is_new
                else backup_moves
                + [(new_directory / file_name, directory / file_name) for file_name in content_by_file_name]
            )
    except OSError as error:  # Report the target directory instead of the staging directory.
        raise OSError(error.errno, error.strerror, str(directory)) from error


def _move_with_rollback(moves: Iterable[tuple[Path, Path]]) -> None:
    with ExitStack() as rollback:
        for source_path, target_path in moves:
            source_path.replace(target_path)
            rollback.callback(target_path.replace, source_path)
        rollback.pop_all()


def check_inputs_not_overwritten(targets: Iterable[Path], inputs: Iterable[str | Path]) -> None:
    """Check that writing `targets` would overwrite no input, under any path or link.

    Args:
        targets: The paths that are about to be written.
        inputs: Input files and directories. The files directly inside a directory are protected too.

    Raises:
        InputError: If a target is the same file as an input.
    """
    input_paths = [Path(input_path) for input_path in inputs if Path(input_path).exists()]
    input_paths += [
        child_path
        for input_path in input_paths
        if input_path.is_dir()
        for child_path in input_path.iterdir()
        if child_path.is_file()
    ]
    for target_path in targets:
        if target_path.exists() and any(target_path.samefile(input_path) for input_path in input_paths):
            raise InputError(
                [ValidationIssue("is an input, which is never overwritten: choose another path", str(target_path))]
            )


def _to_bytes(data: bytes | str) -> bytes:
    return data.encode() if isinstance(data, str) else data
