import io
import sqlite3
from contextlib import closing

from PIL import Image


def image(colour, kind="png"):
    Image.new("RGB", (256, 256), colour).save(file := io.BytesIO(), kind)
    return file.getvalue()


def write_mbtiles(path, tiles, **metadata):
    """`tiles` maps (zoom, column, row from the south) to bytes."""
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        rows = [(*place, tile) for place, tile in tiles.items()]
        database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
        if metadata:
            database.execute("CREATE TABLE metadata (name, value)")
            database.executemany("INSERT INTO metadata VALUES (?, ?)", metadata.items())
    return path
