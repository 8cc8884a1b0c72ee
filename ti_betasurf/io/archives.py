"""Zip files, whose limits are checked before anything is unpacked."""

import lzma
import posixpath
import re
import shutil
import stat
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile, ZipInfo

from ti_betasurf.cache import unpacked_folder
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import digest_of, replacing
from ti_betasurf.io.images.paths import folded
from ti_betasurf.limits import require_within_limit

_ENCRYPTED = 0x1
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x00-\x1f]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE
)
_DAMAGE = (BadZipFile, EOFError, OSError, ValueError, zlib.error, lzma.LZMAError)


class Archive:
    """`members` are its ordinary files, without hidden ones and macOS's resource forks."""

    def __init__(self, file: ZipFile, source: object) -> None:
        self._file, self._source = file, source
        entries, cure = file.infolist(), "Put fewer photographs in it."
        require_within_limit("files in a zip", len(entries), source, cure)
        size = sum(entry.file_size for entry in entries)
        require_within_limit("bytes in a zip, unpacked", size, source, cure)
        self.members = sorted(filter(_is_wanted, entries), key=path_of)
        if any(entry.flag_bits & _ENCRYPTED for entry in self.members):
            raise BetasurfError(f"{source}: needs a password. Unpack it, and use the folder.")

    def unpack(self, member: ZipInfo, to: Path) -> None:
        """zipfile stops at the size that the entry states, so the limit holds."""
        where = f"{self._source}/{path_of(member)}"
        with replacing(to) as partial, partial.open("wb") as target:
            try:
                with self._file.open(member) as stream:
                    shutil.copyfileobj(stream, target)
            except NotImplementedError as error:
                raise BetasurfError(
                    f"{where}: is compressed in a way that cannot be read. Unpack the zip, and "
                    "use the folder."
                ) from error
            except _DAMAGE as error:
                raise BetasurfError(f"{where}: is damaged ({error}). Zip it again.") from error


@contextmanager
def open_archive(path: Path, source: object) -> Iterator[Archive]:
    """`source` is what messages call it."""
    try:
        file = ZipFile(path)
    except (*_DAMAGE, NotImplementedError) as error:
        raise BetasurfError(
            f"{source}: is not a whole zip file. Copy it again, or use the folder."
        ) from error
    with file:
        yield Archive(file, source)


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".zip" and path.name[0] != "." and path.is_file()


def unpacked(path: Path) -> Path:
    """A zip's files, in a folder of the cache with its name. A lone folder inside is skipped."""

    def fill(folder: Path) -> None:
        with open_archive(path, path) as archive:
            inner = [PurePosixPath(*map(storable, path_of(x).parts)) for x in archive.members]
            if not inner:
                raise BetasurfError(f"{path}: is empty. Zip the photographs again.")
            if twice := [x for x, n in Counter(map(folded, map(str, inner))).items() if n > 1]:
                raise BetasurfError(f"{path}: holds two files called {twice[0]}. Rename one.")
            shared = len(PurePosixPath(posixpath.commonpath([x.parent for x in inner])).parts)
            for member, own in zip(archive.members, inner, strict=True):
                archive.unpack(member, folder.joinpath(*own.parts[shared:]))

    return unpacked_folder(digest_of(path), storable(path.stem), fill)


def path_of(member: ZipInfo) -> PurePosixPath:
    return relative_path(member.filename)


def relative_path(name: str) -> PurePosixPath:
    """A path from outside, without the parts that would lead out of a folder."""
    parts = name.replace("\\", "/").split("/")
    return PurePosixPath(*(part.replace(":", "_") for part in parts if part.strip(". ")))


def storable(name: str) -> str:
    """A file's name as every system can store it."""
    return _NOT_ON_WINDOWS.sub("_", name)


def is_hidden(path: PurePosixPath) -> bool:
    return any(part[0] == "." or part == "__MACOSX" for part in path.parts)


def _is_wanted(member: ZipInfo) -> bool:
    path, is_link = path_of(member), stat.S_ISLNK(member.external_attr >> 16)
    return bool(path.parts) and not (member.is_dir() or is_link or is_hidden(path))
