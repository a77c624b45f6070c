"""The map's background: an MBTiles file that we serve, or an address that browsers ask."""

import html
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.settings.tiles import NO_VECTOR_TILES, origin_of

ROUTE = "tiles/{z}/{x}/{y}"
# Few servers go deeper. Beyond a source's deepest zoom, the page enlarges its tiles.
ADDRESS_ZOOMS = (0, 19)
DEEPEST_ZOOM = 30
_IMAGE_TYPES = {b"\x89PNG": "image/png", b"\xff\xd8": "image/jpeg", b"RIFF": "image/webp"}


@dataclass(frozen=True)
class Tiles:
    address: str
    credit: str
    zooms: tuple[int, int]
    file: Path | None = None

    @property
    def origin(self) -> str | None:
        """The other site that the page may take images from."""
        return None if self.file else origin_of(self.address)

    def as_map(self) -> dict[str, Any]:
        return {"address": self.address, "credit": self.credit, "zooms": self.zooms}

    def read(self, zoom: int, x: int, y: int) -> tuple[bytes, str] | None:
        """A tile of the file, and its media type. Raises sqlite3.Error."""
        if self.file is None or zoom > DEEPEST_ZOOM or max(x, y) >= 1 << zoom:
            return None
        with closing(_connect(self.file)) as database:
            tile = _value(
                database,
                "SELECT tile_data FROM tiles WHERE zoom_level=? AND tile_column=? AND tile_row=?",
                *(zoom, x, (1 << zoom) - 1 - y),  # MBTiles counts rows from the south.
            )
        return (tile, kind) if (kind := _image_type(tile)) else None


def open_tiles(source: Path | str | None, credit: str | None = None) -> Tiles | None:
    """From the settings `tiles` and `tiles_credit`. Raises InputError."""
    if source is None:
        if credit:
            raise InputError("--tiles-credit needs --tiles")
        return None
    if isinstance(source, str):
        return Tiles(source, credit or "", ADDRESS_ZOOMS)
    try:
        with source.open("rb") as file:
            is_pmtiles = file.read(7) == b"PMTiles"
        if is_pmtiles:
            raise InputError(f"{source} is a PMTiles file; --tiles reads only MBTiles")
        with closing(_connect(source)) as database:
            zooms = _zooms(database, source)
            return Tiles(ROUTE, credit or _attribution(database), zooms, source.resolve())
    except OSError as error:
        raise InputError(f"cannot read the tiles in {source}: {error.strerror}") from None
    except sqlite3.Error as error:
        raise InputError(f"{source} is not an MBTiles file, or is damaged: {error}") from None


def _connect(path: Path) -> sqlite3.Connection:
    # As "immutable", SQLite makes no files beside it, and so can read it in a read-only folder.
    database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)
    database.text_factory = lambda raw: raw.decode(errors="replace")
    return database


def _value(database: sqlite3.Connection, query: str, *arguments: int) -> Any:
    return (database.execute(query, arguments).fetchone() or [None])[0]


def _image_type(tile: Any) -> str | None:
    start = tile if isinstance(tile, bytes) else b""
    return next((kind for mark, kind in _IMAGE_TYPES.items() if start.startswith(mark)), None)


def _zooms(database: sqlite3.Connection, path: Path) -> tuple[int, int]:
    """From the tiles themselves, because the metadata is often missing or wrong."""
    tile = _value(database, "SELECT tile_data FROM tiles WHERE length(tile_data) > 0 LIMIT 1")
    if tile is None:
        raise InputError(f"{path} holds no tiles")
    if not _image_type(tile):
        raise InputError(f"{path} holds vector tiles or other data, but {NO_VECTOR_TILES}")
    low, high = (_value(database, f"SELECT {end}(zoom_level) FROM tiles") for end in ("min", "max"))
    if not (type(low) is type(high) is int and 0 <= low <= high <= DEEPEST_ZOOM):
        raise InputError(f"{path} has zoom levels that are not from 0 to {DEEPEST_ZOOM}")
    return low, high


def _attribution(database: sqlite3.Connection) -> str:
    """It is often HTML, of which the page shows only the words."""
    try:
        markup = _value(database, "SELECT value FROM metadata WHERE name='attribution'")
    except sqlite3.OperationalError:
        return ""
    words = re.sub(r"<[^<>]*>", "", markup if isinstance(markup, str) else "")
    return " ".join(html.unescape(words).split())[:500]
