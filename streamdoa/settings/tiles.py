"""The value of `--tiles`: a file's name, or the address of a tile server."""

import re
from pathlib import Path
from typing import Any

from streamdoa.errors import InputError
from streamdoa.settings import values

EXAMPLE = "https://tiles.example/{z}/{x}/{y}.png"
NO_VECTOR_TILES = "the map shows only raster tiles (PNG, JPEG or WebP)"
# The origin goes into the page's security policy, which can name no other kind of host.
_ORIGIN = re.compile(r"https?://[a-z0-9-]+(\.[a-z0-9-]+)*(:\d{1,5})?(?=/)", re.I | re.ASCII)
_FIELD = re.compile(r"\{[^{}]*\}")


def tile_source(value: Any) -> Path | str:
    if not isinstance(value, str) or not ("://" in value or "{z}" in value):
        return values.path(value)
    address = values.text(value).strip()
    fields = set(_FIELD.findall(address.replace("{-y}", "{y}")))
    if "{s}" in fields:
        raise InputError("put the name of one server, such as a, in place of {s}")
    origin_of(address)
    if fields != {"{z}", "{x}", "{y}"}:
        raise InputError(f"the address needs {{z}}, {{x}} and {{y}} and no other field: {EXAMPLE}")
    if re.search(r"\.(pbf|mvt)(\?|$)", address):
        raise InputError(f"that is an address of vector tiles, but {NO_VECTOR_TILES}")
    return address


def origin_of(address: str) -> str:
    if not (origin := _ORIGIN.match(address)):
        raise InputError(
            "the address must start with http:// or https://, and a host's name or IPv4 address "
            f"without a password: {EXAMPLE}"
        )
    return origin[0]
