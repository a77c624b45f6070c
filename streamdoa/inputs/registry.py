"""The table of file formats. A reader is imported only when its format is met."""

from dataclasses import dataclass

RECORDING_MAGIC = b"\x89SDOA\r\n\x1a"
HEIMDALL_SYNC = (0x2BF7B95A).to_bytes(4, "little")
RAW_TYPE_BY_SUFFIX = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile", ".c64"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".ci16", ".cs16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".ci8", ".cs8", ".sc8"), "ci8"),
    ".cu8": "cu8",
}
_SIGMF_ENDINGS = ("", ".gz", ".xz", ".zip", "-meta", "-data", "-collection")


@dataclass(frozen=True)
class Format:
    """Attributes:
    reader: "module:function" within `inputs`; it takes a path and `Hints`.
    magic: how its files start, where that is long enough to trust over a file's name.
    states_channels: whether a file of one channel is known as such, and cannot be interleaved.
    joins: whether the reader itself opens `Hints.companions`.
    """

    reader: str
    suffixes: tuple[str, ...]
    magic: bytes | tuple[bytes, ...] | None = None
    states_channels: bool = False
    joins: bool = False


FORMATS = {
    "recording": Format("formats.recording:open_recording", (".sdoa",), RECORDING_MAGIC),
    "sigmf": Format(
        "formats.sigmf.reader:open_sigmf",
        tuple(f".sigmf{end}" for end in _SIGMF_ENDINGS),
        states_channels=True,
        joins=True,
    ),
    "npy": Format("formats.numpy_files:open_npy", (".npy",), b"\x93NUMPY"),
    "npz": Format("formats.numpy_files:open_npz", (".npz",)),
    "mat": Format("formats.matlab.reader:open_mat", (".mat",), b"MATLAB "),
    "csv": Format("formats.csv.reader:open_csv", (".csv", ".tsv", ".txt")),
    "raw": Format(
        "formats.raw:open_raw", (*RAW_TYPE_BY_SUFFIX, ".iq", ".raw", ".pcm", ".bin", ".dat")
    ),
    "seismic": Format(
        "formats.seismic:open_seismic", (".sac", ".mseed", ".miniseed", ".msd", ".ms"), joins=True
    ),
    "iqf": Format("devices.kraken:open_iqf", (".iqf",), HEIMDALL_SYNC, states_channels=True),
    "audio": Format(
        "formats.audio:open_audio",
        (".wav", ".flac", ".w64", ".rf64", ".bw64", ".aif", ".aiff", ".aifc", ".au", ".caf"),
        (b"RF64\xff", b"BW64\xff", b"riff\x2e\x91", b"fLaC"),
        states_channels=True,
    ),
}
