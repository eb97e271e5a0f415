"""File names: finding the problems in folders, and telling when two paths name one problem."""

import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePath, PureWindowsPath

from ntsolve.cli.paths import STANDARD_INPUT
from ntsolve.cli.terminal import counted, remark
from ntsolve.errors import InputError
from ntsolve.io import compression

MPS_SUFFIXES = (".qps", ".sif")  # libraries ship one file under any of these, or .mps
# Content decides the format, so any file in a folder counts unless it is plainly something else.
OTHER_SUFFIXES = (
    *(".csv", ".json", ".jsonl", ".sol", ".log", ".html", ".png", ".svg", ".pdf"),
    *(".md", ".rst", ".txt", ".py", ".pyc", ".m", ".sh"),
)
OTHER_STEMS = ("readme", "license", "licence", "copying", "makefile")

Key = tuple[str, ...]


def find_problems(paths: Iterable[str], *, quiet: bool) -> list[str]:
    """The files that the arguments name, each once. A missing one stays, to get its row."""
    files: dict[str, str] = {}
    passed_over = []
    for path in _with_piped_paths(paths):
        in_folder = os.path.isdir(path)
        for file in _files_under(path) if in_folder else [path]:
            if in_folder and _is_something_else(file):
                passed_over.append(file)
            else:
                files.setdefault(os.path.abspath(file), file)
    if passed_over and not quiet:
        remark(f"passing over {counted(len(passed_over), 'other file')}, such as {passed_over[0]}")
    if not files:
        raise InputError("there is no problem file to solve")
    if not any(map(os.path.lexists, files)):
        raise InputError(f"{next(iter(files.values()))}: no such file or folder")
    return list(files.values())


def solution_path(folder: str, file: str) -> Path:
    """The file's own path, repeated under the folder, so that equal names stay apart."""
    path = Path(os.path.abspath(file))
    base = Path.cwd() if path.is_relative_to(Path.cwd()) else path.anchor
    return Path(folder, f"{path.relative_to(base)}.json")


def problem_key(file: str) -> Key:
    """The name, whatever its case and compression, then the folders from the innermost out."""
    name, *folders = _parts_from_the_end(file.lower())
    stem, suffix = os.path.splitext(_uncompressed(name))
    return (stem + (".mps" if suffix in MPS_SUFFIXES else suffix), *folders)


def short_names(*runs: Sequence[str]) -> dict[str, str]:
    """Each file's name, with just enough folders to tell it from the others of its run.

    The files of one problem in different runs get the same name.
    """
    namesakes: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in runs])
    for index, run in enumerate(runs):
        for file in dict.fromkeys(run):
            namesakes[problem_key(file)[0]][index].append(file)
    return {file: name for group in namesakes.values() for file, name in _told_apart(group).items()}


def _told_apart(runs: list[list[str]]) -> dict[str, str]:
    keys = {file: problem_key(file) for run in runs for file in run}
    for depth in range(1, 1 + max(map(len, keys.values()))):
        if all(len({keys[file][:depth] for file in run}) == len(run) for run in runs):
            names: dict[Key, str] = {}
            for file, key in keys.items():
                names.setdefault(key[:depth], "/".join(_parts_from_the_end(file)[depth - 1 :: -1]))
            return {file: names[key[:depth]] for file, key in keys.items()}
    return {file: file for file in keys}


def _parts_from_the_end(file: str) -> Key:
    return PureWindowsPath(file).parts[::-1] or (file,)  # it splits at both kinds of slash


def _uncompressed(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix in compression.SUFFIXES else name


def _with_piped_paths(paths: Iterable[str]) -> Iterator[str]:
    for path in paths:
        if path != STANDARD_INPUT:
            yield path
            continue
        listing = sys.stdin.buffer.read().removeprefix(b"\xef\xbb\xbf")
        if b"\0" in listing:
            raise InputError("standard input must list paths, one a line")
        yield from (os.fsdecode(line) for line in listing.splitlines() if line.strip())


def _files_under(folder: str) -> Iterator[str]:
    """In order of name, without hidden ones. A folder that cannot be listed is an error."""

    def fail(error: OSError) -> None:
        raise error

    visited = set()
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (os.path.join(parent, name) for name in sorted(names) if name[0] != ".")


def _is_something_else(file: str) -> bool:
    name = PurePath(_uncompressed(os.path.basename(file).lower()))
    return name.suffix in OTHER_SUFFIXES or name.stem in OTHER_STEMS
