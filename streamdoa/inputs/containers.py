"""Tell a container by its first bytes, so that its header is never taken for raw samples."""

import re

from streamdoa.inputs.registry import HEIMDALL_SYNC, RECORDING_MAGIC

START_BYTES = 12
_STARTS = {
    "WAV": rb"(?:RIFF|RF64|BW64)....WAVE|riff\x2e\x91\xcf\x11",
    "big-endian WAV": rb"RIFX....WAVE",
    "AVI": rb"RIFF....AVI ",
    "FLAC": rb"fLaC",
    "AU": rb"\.snd|dns\.",
    "CAF": rb"caff",
    "AIFF": rb"FORM....AIF",
    "Ogg": rb"OggS",
    "MP3": rb"ID3[\x02-\x04]\x00",
    "MP4": rb"....ftyp",
    "Matroska": rb"\x1a\x45\xdf\xa3",
    "NUT": rb"nut/multi",
    "WavPack": rb"wvpk",
    "SoX's own format": rb"\.SoX|XoS\.",
    "NIST SPHERE": rb"NIST_1A",
    "NumPy's .npy": rb"\x93NUMPY",
    "MATLAB's .mat": rb"MATLAB ",
    "HDF5": rb"\x89HDF",
    "a zip archive": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b\x08[\x00\x08]",
    "xz": rb"\xfd7zXZ",
    "a recording (.sdoa)": re.escape(RECORDING_MAGIC),
    "KrakenSDR's frames": re.escape(HEIMDALL_SYNC),
}


def container_of(start: bytes) -> str | None:
    return next((name for name, each in _STARTS.items() if re.match(each, start, re.DOTALL)), None)
