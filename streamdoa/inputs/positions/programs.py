"""The geometry files of other programs: Acoular's XML, StationXML and ODAS's configuration."""

import re
from dataclasses import replace
from xml.etree import ElementTree

from streamdoa.errors import InputError
from streamdoa.inputs.listing import listing
from streamdoa.inputs.positions.nested import sheet_of
from streamdoa.inputs.positions.sheet import Column, Sheet
from streamdoa.inputs.positions.units import units_stated
from streamdoa.text import brief

_ODAS_COMMENT = re.compile(r'("[^"\n]*")|#.*|//.*|/\*(?s:.*?)\*/')


def xml_sheet(text: str) -> Sheet:
    # Entities, and with them expansion and fetching, can only be declared there.
    if "<!DOCTYPE" in text:
        raise InputError("it has a DOCTYPE, which is never read: remove that line")
    try:
        # The text is decoded already, whatever encoding it declares.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not well-formed XML: {error}") from None
    if root.find("{*}Network") is not None:
        return _stations(root)
    if not (points := root.findall(".//{*}pos")):
        raise InputError(
            f"it is XML of {brief(root.tag)}, and neither StationXML nor Acoular's, "
            'which has a <pos x="…" y="…" z="…"/> for each sensor'
        )
    sheet = sheet_of([point.attrib for point in points])
    units = [value for key, value in root.attrib.items() if key.lower() in ("unit", "units")]
    sheet.remarks += [f"unit: {unit}" for unit in units]
    sheet.remarks += [" ".join(each.split()) for each in re.findall(r"(?s)<!--(.*?)-->", text)]
    is_stated = units or sheet.having("unit") or any(map(units_stated, sheet.remarks))
    for column in sheet.columns:
        if not is_stated and column.label.text in ("x", "y", "z"):
            column.label = replace(column.label, unit="m")
    return sheet


def _stations(root: ElementTree.Element) -> Sheet:
    """A channel's place is its sensor's own, which may differ from its station's."""
    records = []
    for network in root.iterfind("{*}Network"):
        for station in network.iterfind("{*}Station"):
            for channel in station.findall("{*}Channel") or [ElementTree.Element("Channel")]:
                record = {"network": network.get("code"), "station": station.get("code")}
                record |= {"location": channel.get("locationCode"), "channel": channel.get("code")}
                for axis in ("Latitude", "Longitude", "Elevation"):
                    found = [*channel.findall(f"{{*}}{axis}"), *station.findall(f"{{*}}{axis}")]
                    record[axis] = f"{found[0].text} {found[0].get('unit', '')}" if found else None
                records.append(record | {"Dip": channel.findtext("{*}Dip")})
    if not records:
        raise InputError("it lists no stations: ask for StationXML at the level of channels")
    return sheet_of(records)


def is_odas(text: str) -> bool:
    return bool(re.search(r"\bmics\s*[=:]\s*\(", text) and re.search(r"\bmu\s*[=:]", text))


def odas_sheet(text: str) -> Sheet:
    """Each microphone's `mu` is its place in metres, and `map` gives its channel, from 1."""
    text = _ODAS_COMMENT.sub(lambda match: match[1] or "", text)
    places = [items.split(",") for items in re.findall(r"\bmu\s*[=:]\s*[(\[]([^)\]]*)", text)]
    if not places or any(len(place) != 3 for place in places):
        raise InputError("each of its mics needs mu = (x, y, z)")
    sheet = Sheet([Column.of(f"{a} m", [p[at] for p in places]) for at, a in enumerate("xyz")])
    if mapping := re.search(r"\bmap\s*[=:]\s*[(\[]([^)\]]*)", text):
        channels = [int(number) - 1 for number in re.findall(r"\d+", mapping[1])]
        if len(channels) != len(places) or min(channels) < 0:
            raise InputError(
                f"its map ({listing(n + 1 for n in channels)}) must give each of its "
                f"{len(places)} mics a channel, from 1"
            )
        rising = sorted(channels)
        sheet.columns.append(Column.of("channel", map(rising.index, channels)))
        width = re.search(r"\bnChannels\s*[=:]\s*(\d+)", text)
        if max(rising[-1] + 1, int(width[1]) if width else 0) > len(channels):
            sheet.notes.append(
                "its map takes only some of the device's channels: for a stream that has them "
                f"all, give --channels {','.join(map(str, rising))}"
            )
    return sheet
