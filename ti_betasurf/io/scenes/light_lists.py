"""The lists of lights that rigs write: RTI's .lp, and DiLiGenT's light_directions.txt."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import decoded, read_bytes
from ti_betasurf.io.scenes.lights import Lamp
from ti_betasurf.limits import LARGEST_NUMBER
from ti_betasurf.scene.lights import DistantLight

DIRECTIONS, INTENSITIES, NAMES = "light_directions.txt", "light_intensities.txt", "filenames.txt"


@dataclass(frozen=True)
class LightList:
    """One lamp for each photograph, fixed to the camera. Without `names`, they pair in order."""

    path: Path
    lamps: tuple[Lamp, ...]
    names: tuple[str, ...] | None

    def require_count(self, photographs: int, where: object) -> None:
        if photographs != len(self.lamps):
            raise BetasurfError(
                f"{self.path}: has {len(self.lamps)} lights, but {where} has {photographs} "
                f"photographs. Give one light for each, or list the photographs in {NAMES}."
            )

    def lamps_for(self, images: list[str], where: object) -> list[Lamp]:
        if self.names is None:
            self.require_count(len(images), where)
            return [*self.lamps]
        by_stem = dict(zip(map(_stem, self.names), self.lamps, strict=True))
        if unlit := [image for image in images if _stem(image) not in by_stem]:
            raise BetasurfError(
                f"{self.path}: has no light for {unlit[0]}. Add one, or remove it from {where}."
            )
        return [by_stem[_stem(image)] for image in images]


def find_light_list(path: Path) -> LightList | None:
    """`path` is such a file, or a folder that may hold one."""
    if path.is_file():
        if path.suffix.lower() == ".lp":
            return _read_lp(path)
        return _read_directions(path.parent) if path.name in (DIRECTIONS, INTENSITIES) else None
    if (path / DIRECTIONS).is_file():
        return _read_directions(path)
    # RTIBuilder keeps its list in assembly-files.
    files = sorted(path.glob("[!.]*.[lL][pP]")) or sorted(path.glob("assembly-files/[!.]*.lp"))
    if len(files) > 1:
        raise BetasurfError(
            f"{path}: holds both {files[0].name} and {files[1].name}. Give the path of the one to "
            "use, in place of the folder."
        )
    return _read_lp(files[0]) if files else None


def read_table(path: Path, widths: tuple[int, ...], expected: str) -> np.ndarray:
    """Rows of equally many numbers. A file that has them in three long rows is turned."""
    lines = [(number, line.replace(",", " ").split()) for number, line in _lines(path)]
    width = len(lines[0][1])
    is_turned = len(lines) == 3 and width > 3
    width = width if is_turned or width in widths else widths[0]
    table = np.array([_numbers(words, width, f"{path}, line {n}", expected) for n, words in lines])
    return table.T if is_turned else table


def _read_lp(path: Path) -> LightList:
    lines = _lines(path)
    count = lines.pop(0)[1] if lines[0][1].isdecimal() else str(len(lines))
    if count.lstrip("0") != str(len(lines)):
        raise BetasurfError(
            f"{path}: its first line announces {count} photographs, but {len(lines)} follow. "
            "Correct that number, or export the file again."
        )
    names, directions = [], []
    for number, line in lines:
        name, *words = line.rsplit(maxsplit=3)  # a name may hold spaces
        words = [word.replace(",", ".") for word in words]  # as some locales write decimals
        expected = "a photograph's name, and then x, y and z toward its light"
        directions.append(_numbers(words, 3, f"{path}, line {number}", expected))
        names.append(name.strip('"'))
    return LightList(path, _lamps(np.array(directions), path), tuple(names))


def _read_directions(folder: Path) -> LightList:
    path = folder / DIRECTIONS
    lamps = _lamps(read_table(path, (3,), "x, y and z toward a light"), path)
    names = tuple(x for _, x in _lines(folder / NAMES)) if (folder / NAMES).is_file() else None
    lights = LightList(path, lamps, names)
    if names:
        lights.require_count(len(names), NAMES)
    return lights


def _lamps(directions: np.ndarray, path: Path) -> tuple[Lamp, ...]:
    """A rig's intensities have no unit: they are right only relative to each other."""
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if not lengths.all():
        raise BetasurfError(
            f"{path}: light {lengths.argmin() + 1} has the direction 0 0 0. Give it one that "
            "points toward the light, or remove it with its photograph."
        )
    intensities = np.ones_like(directions)
    if (file := path.with_name(INTENSITIES)).is_file():
        table = read_table(file, (3, 1), "a light's intensity, as one number or r, g and b")
        if len(table) != len(directions) or (table < 0).any() or not table.any(axis=1).all():
            raise BetasurfError(
                f"{file}: must give an intensity above zero for each of the {len(directions)} "
                f"lights in {path.name}. Correct it, or remove it if they are equally bright."
            )
        intensities *= table
    lights = map(DistantLight, directions / lengths, intensities)
    return tuple(Lamp(x, on_camera=True, intensity_known=False, axes_known=False) for x in lights)


def _lines(path: Path) -> list[tuple[int, str]]:
    """Those that hold something, with their numbers."""
    data = read_bytes(path, "bytes of other text or arrays")
    try:
        text = decoded(data, path)
    except BetasurfError:  # the paths in a file from Windows
        text = decoded(data, path, "latin-1")
    lines = enumerate((line.strip() for line in text.split("\n")), 1)
    if kept := [(number, line) for number, line in lines if line and line[0] != "#"]:
        return kept
    raise BetasurfError(f"{path}: is empty. Export it again.")


def _numbers(words: list[str], count: int, where: str, expected: str) -> np.ndarray:
    try:
        numbers = np.array(words, float)
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != count or not (np.abs(numbers) < LARGEST_NUMBER).all():
        raise BetasurfError(f"{where}: cannot be read. Write {expected}.")
    return numbers


def _stem(name: str) -> str:
    return PureWindowsPath(name).stem.casefold()
