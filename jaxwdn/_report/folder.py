"""An output folder holds one run, so what an earlier run wrote there is removed.

Each page lists in its head the SHA-256 of every file written with it. A file that has been edited
since, or that only has the name of one of ours, is thus told apart and stays.
"""

import contextlib
import hashlib
import json
import re
import zipfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from jaxwdn._files import sha256, write_together

CHECKPOINT, FRONT_CHECKPOINT = "checkpoint.npz", "front-checkpoint.npz"
OF_A_DESIGN = (
    "design.inp",
    "design.csv",
    "equipment.csv",
    "projects.csv",
    "design.geojson",
    "result.json",
    "report.html",
    CHECKPOINT,
)
OF_A_FRONT = ("front.json", "front.csv", "front.html", FRONT_CHECKPOINT)
_TABLES = ("hydrants.csv", "deficiencies.csv", "assessment.json")
_LAYERS = ("hydrants.geojson", "deficiencies.geojson")
MOST_PHASES = 50
_OF_A_PLAN = ("phases.json", "phases.csv", "phases.html")
OF_PHASES = (*_OF_A_PLAN, *(f"phase-{number + 1}.inp" for number in range(MOST_PHASES)))
_OUTPUTS = (*OF_A_DESIGN, *OF_A_FRONT, *OF_PHASES, *_TABLES, "assessment.html", *_LAYERS)
_PAGES = ("report.html", "front.html", "assessment.html", "phases.html")
_LISTING = re.compile(rb'<meta name="written" content="([^"]*)">\n')
_LARGEST_PAGE = 500_000_000


def of_an_assessment(folder: Path, crs: str | None) -> tuple[str, ...]:
    """An assessment is quick and a search is not, so it leaves a design's report in place."""
    beside = any((folder / name).exists() for name in ("design.inp", "result.json"))
    return *_TABLES, "assessment.html" if beside else "report.html", *_LAYERS * (crs is not None)


def of_phases(count: int) -> tuple[str, ...]:
    return OF_PHASES[: len(_OF_A_PLAN) + count]


def write_run(folder: Path, files: Mapping[str, bytes], kept: Collection[Path]) -> list[Path]:
    """Write a run's files together, and then remove those of earlier runs that are not `kept`."""
    stale = _written_earlier(folder) & set(others(folder, files, kept))
    digests = (f"{name}={hashlib.sha256(data).hexdigest()}" for name, data in files.items())
    listing = f'<meta name="written" content="{" ".join(digests)}">\n</head>'.encode()
    contents = {
        folder / name: data.replace(b"</head>", listing, 1) if name in _PAGES else data
        for name, data in files.items()
    }
    write_together(contents)
    for path in stale:
        with contextlib.suppress(OSError):  # it is open elsewhere, which is no reason to fail
            path.unlink()
    return list(contents)


def others(folder: Path, names: Collection[str], kept: Collection[Path]) -> list[Path]:
    """The files that are named like outputs, and are not among these."""
    found = (folder / name for name in _OUTPUTS if name not in names)
    spared = [path for path in kept if path.exists()]
    return [path for path in found if path.is_file() and not any(map(path.samefile, spared))]


def front_files(folder: Path, digest: str | None) -> list[Path]:
    """The folder's files of a front, if its front.json has this SHA-256."""
    with contextlib.suppress(OSError):
        if digest and (path := folder / "front.json").is_file() and sha256(path) == digest:
            return [folder / name for name in OF_A_FRONT]
    return []


def _written_earlier(folder: Path) -> set[Path]:
    ours = {folder / name for name in (CHECKPOINT, FRONT_CHECKPOINT) if _resumable(folder / name)}
    for page in _PAGES:
        with contextlib.suppress(OSError):
            ours.update(_as_listed(folder / page))
    return {path for path in ours if not path.is_symlink()}


def _as_listed(page: Path) -> Iterator[Path]:
    """The files that a page lists, itself among them, that are still as they were written."""
    if not page.is_file() or page.stat().st_size > _LARGEST_PAGE:
        return
    if not (listing := _LISTING.search(content := page.read_bytes())):
        return
    digests = dict(item.partition("=")[::2] for item in listing[1].decode("latin-1").split())
    if hashlib.sha256(content.replace(listing[0], b"", 1)).hexdigest() == digests.get(page.name):
        yield page
    for name in _OUTPUTS:
        path = page.with_name(name)
        if name in digests and path != page and path.is_file() and sha256(path) == digests[name]:
            yield path


def _resumable(path: Path) -> bool:
    """Whether this is a checkpoint of ours. It is written during the search, and not listed."""
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive, archive.open("header.npy") as member:
            header = json.loads(member.read(2**20).partition(b"\n")[2])
        return {"format", "problem", "method", "seed"} <= header.keys()
    except Exception:  # zipfile and json each fail in several ways
        return False
