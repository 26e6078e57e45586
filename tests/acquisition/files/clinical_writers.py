"""Small files of the clinical formats, laid out as their specifications and MNE's readers have them."""

import struct

import numpy as np

from tests.acquisition.files.writers import NAMES, RATE_HZ, SAMPLES_UV

#: Of 0.25 µV.
COUNTS = (SAMPLES_UV * 4).astype(int)
#: Each file has a marker at this row, and a break before that one.
MARKER_ROW, BREAK_ROW = 128, 384


def put(content, at, layout, *values):
    content.extend(bytes(max(0, at + struct.calcsize(layout) - len(content))))
    struct.pack_into(layout, content, at, *values)


def write_nihon_kohden(path, spell=str.upper):
    version, content = b"EEG-1100C V01.00", bytearray()
    put(content, 0, "16s", version)
    put(content, 0x81, "<16sBI", version, 1, 0x400)
    put(content, 0x400 + 17, "B", 2)
    at = 0x17FE
    for block, samples_uv in enumerate(np.split(SAMPLES_UV, [BREAK_ROW])):
        put(content, 0x400 + 18 + 20 * block, "<I", at)
        put(content, at, "B", 1)
        put(content, at + 0x1A, "<HI", RATE_HZ, 10 * len(samples_uv) // RATE_HZ)
        # The electrodes' codes are those of FP1, CZ, O1 and X1, which the .21E renames.
        put(content, at + 0x26, "B" + "B9x" * 4, 4, 0, 17, 8, 26)
        counts = np.pad(np.round(samples_uv * 32768 / 3200), ((0, 0), (0, 1)))
        content += (counts + 0x8000).astype("<u2").tobytes()
        at = len(content)
    path.write_bytes(content)
    path.with_suffix(spell(".21E")).write_text("[ELECTRODE]\n0026=O2\n")
    log = bytearray()
    put(log, 0, "16s", version)
    put(log, 0x91, "<BI", 1, 0x400)
    put(log, 0x401, "16sxBx20s25s", version, 1, "閉眼".encode("cp932"), b"000001")
    path.with_suffix(spell(".LOG")).write_bytes(log)
    return path


def write_gdf(path, unit, uv_per_unit):
    """Version 1 if the unit is text, and version 2 if it is a code."""
    n, is_old = len(NAMES), isinstance(unit, bytes)
    content = bytearray(256 * (n + 1))
    put(content, 0, "8s", b"GDF 1.25" if is_old else b"GDF 2.10")
    put(content, 184, "<q", len(content) if is_old else n + 1)
    put(content, 236, "<qIII", len(COUNTS) // RATE_HZ, 1, 1, n)
    put(content, 256, "16s" * n, *(name.encode().ljust(16) for name in NAMES))
    put(content, 256 + 96 * n, "8s" * n if is_old else f"<{6 * n}x{n}H", *[unit] * n)
    put(content, 256 + 104 * n, f"<{2 * n}d", *np.repeat([-8000 / uv_per_unit, 8000 / uv_per_unit], n))
    put(content, 256 + 120 * n, f"<{2 * n}{'q' if is_old else 'd'}", *[-32000] * n, *[32000] * n)
    put(content, 256 + 216 * n, f"<{2 * n}i", *[RATE_HZ] * n, *[3] * n)
    content += COUNTS.reshape(-1, RATE_HZ, n).transpose(0, 2, 1).astype("<i2").tobytes()
    content += struct.pack("<BHxI", 1, RATE_HZ, 2) if is_old else struct.pack("<BHxf", 1, 2, RATE_HZ)
    path.write_bytes(content + struct.pack("<2I2H", MARKER_ROW + 1, BREAK_ROW + 1, 7, 0x7FFE))
    return path


def write_neuroscan(path, width, stated_rows=640, block_rows=1):
    n = len(NAMES)
    content = bytearray(900 + 75 * n)
    first, row_bytes = len(content), n * width
    put(content, 0, "12s", b"Version 3.0")
    put(content, 370, "<H4xH", n, RATE_HZ)
    put(content, 864, "<i", stated_rows)
    put(content, 886, "<ifi", first + len(COUNTS) * row_bytes, 0, block_rows * width if block_rows > 1 else 1)
    for channel, name in enumerate(NAMES):
        put(content, 900 + 75 * channel, "<10s9x2f32xf8xf", name.encode(), channel, channel**2, 204.8, 0.25)
    content += COUNTS.reshape(-1, block_rows, n).transpose(0, 2, 1).astype(f"<i{width}").tobytes()
    content += struct.pack("<Bll", 1, 16, 0)
    for code, accept, row in ((7, 0, MARKER_ROW), (0, 0xE0, BREAK_ROW)):
        content += struct.pack("<HBBl", code, 0, accept, first + (row + 1) * row_bytes)
    path.write_bytes(content)
    return path


def write_persyst(path):
    path.with_suffix(".dat").write_bytes(COUNTS.astype("<i2").tobytes())
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nFileType=Interleaved\nSamplingRate={RATE_HZ}\nHeaderLength=0\n"
        f"Calibration=0.25\nWaveformCount={len(NAMES)}\nDataType=0\n"
        "[Patient]\nSex=\nHand=\nBirthDate=//\nTestDate=01/01/2020\nTestTime=10:00:00\n[ChannelMap]\n"
        + "".join(f"{name}-Ref={n}\n" for n, name in enumerate(NAMES, 1))
        + f"[SampleTimes]\n0=36000\n{BREAK_ROW}=36010\n[Comments]\n1.0,0,0,100,7\n"
    )
    return path


def write_nicolet(path):
    path.write_bytes(COUNTS.astype("<i2").tobytes())
    path.with_suffix(".head").write_text(
        f"start_ts=2020-01-01 10:00:00.000\nnum_samples={len(COUNTS)}\nsample_freq={RATE_HZ}\n"
        f"conversion_factor=0.25\nnum_channels={len(NAMES)}\nelec_names=[{','.join(NAMES)}]\n"
    )
    return path
