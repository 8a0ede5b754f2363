"""Names the kinds of file that people have and that ubms does not read, and says what to do with each."""

import re

_UNPACK = "unpack it first"
_EXPORT = "export the battery's rows as CSV"
# How the file begins, what it is, and the way out.
_KINDS = (
    (rb"\xd0\xcf\x11\xe0", "an old or locked Excel workbook", "save it as .xlsx or CSV, with no password"),
    (
        rb"(?s).{0,4096}?H Product:Blackbox",
        "a raw Betaflight blackbox log",
        "run blackbox_decode on it first",
    ),
    (rb"ULogEnc", "an encrypted PX4 log", "decrypt it to a .ulg file"),
    (
        rb"(?s)\x00[\x04-\x07].{6}[\xfd\xfe]",
        "a MAVLink telemetry log (.tlog)",
        "use the autopilot's .bin or .ulg",
    ),
    (rb"NEWARE[\d\x00]", "a Neware .nda file", "export it from BTSDA as CSV or .xlsx"),
    (rb"(?s)PK\x03\x04.*\.ndc", "a Neware .ndax file", "export it from BTSDA as CSV or .xlsx"),
    (rb"BIO-LOGIC MODULAR FILE", "a BioLogic .mpr file", "export it from EC-Lab or BT-Lab as text"),
    (rb"(?s).{4}Standard (Jet|ACE) DB", "an Access database, such as Arbin's .res", _EXPORT),
    (rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd.oasis", "an OpenDocument file", "save it as .xlsx or CSV"),
    (rb"#ROSBAG|\x89MCAP", "a ROS recording", _EXPORT),
    (rb"SQLite format 3", "an SQLite database", _EXPORT),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", _EXPORT),
    (rb"PAR1\x15", "a Parquet file", _EXPORT),
    (rb"\x1f\x8b", "a gzip archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "a compressed archive", _UNPACK),
    (rb"(?s).{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    (rb"%PDF-", "a PDF document", "give the log itself"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", "give the log itself"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file itself with `git lfs pull`"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)", "a web page", "download the log itself"),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", "an XML file", _EXPORT),
    (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', "a JSON file", _EXPORT),
    (rb"\(\d+\.\d+\) \w+ [0-9A-F]+#", "a CAN log of candump", "decode the battery's frames to CSV"),
)


def refusal(start: bytes) -> str | None:
    """Why a file that begins with these bytes is not read, if it is of a kind that we know."""
    for pattern, kind, remedy in _KINDS:
        if re.match(pattern, start):
            return f"this is {kind}, which ubms does not read; {remedy}"
    return None
