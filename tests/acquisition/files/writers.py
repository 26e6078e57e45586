"""Small files of each format, holding seeded noise."""

import struct

import edfio
import numpy as np
from scipy.io import savemat

NAMES = ("Fp1", "Cz", "O1", "O2")
RATE_HZ = 128
#: (samples, channels), on a grid of 0.25 µV that every format here holds exactly.
SAMPLES_UV = np.round(np.random.default_rng(0).normal(0, 20, (5 * RATE_HZ, len(NAMES))) * 4) / 4


def write_edf(path, annotations=(), extra=(), unit="uV", record_s=1):
    file, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    ranges = {"physical_range": (-8192, 8191.75), "digital_range": (-32768, 32767)}
    signals = [
        signal(values, RATE_HZ, label=f"EEG {name}-LE", physical_dimension=unit, **ranges)
        for name, values in zip(NAMES, SAMPLES_UV.T, strict=True)
    ]
    notes = [edfio.EdfAnnotation(*note) for note in annotations] or None
    file([*extra, *signals], annotations=notes, data_record_duration=record_s).write(path)
    return path


def write_brainvision(path, vectorized=False, markers=("Stimulus,S  1,129,1,0",)):
    counts = (SAMPLES_UV * 4).astype("<i2")
    path.with_suffix(".eeg").write_bytes((counts.T if vectorized else counts).tobytes())
    common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={path.stem}.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation={'VECTORIZED' if vectorized else 'MULTIPLEXED'}\n"
        f"NumberOfChannels={len(NAMES)}\nSamplingInterval={1e6 / RATE_HZ}\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        + "".join(f"Ch{n}={name},,0.25,µV\n" for n, name in enumerate(NAMES, 1)),
        encoding="utf-8",
    )
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(f"Mk{n}={marker}\n" for n, marker in enumerate(markers, 1)),
        encoding="utf-8",
    )
    return path


def write_eeglab(path, embedded=True, events=(("go", 129.0),), trials=1):
    """Events are (type, latency)."""
    data = SAMPLES_UV.T.astype("<f4").reshape((len(NAMES), -1, trials), order="F").squeeze()
    if not embedded:
        path.with_suffix(".fdt").write_bytes(data.tobytes(order="F"))
    dataset = {
        "data": data if embedded else path.with_suffix(".fdt").name,
        "nbchan": float(len(NAMES)),
        "pnts": float(len(SAMPLES_UV) // trials),
        "trials": float(trials),
        "srate": float(RATE_HZ),
        "ref": "averef",
        "chanlocs": np.array([(name,) for name in NAMES], [("labels", "O")]),
        "event": np.array(list(events), [("type", "O"), ("latency", "O")]),
    }
    savemat(path, {"EEG": dataset}, appendmat=False)
    return path


def write_xdf(path, times_s=None, marker_s=101.0, desc=""):
    """A marker stream, an accelerometer that claims to be EEG, and then the EEG."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def header(number, name, count, rate_hz, kind, desc=""):
        xml = (
            f"<info><name>{name}</name><type>EEG</type><channel_count>{count}</channel_count><nominal_srate>"
            f"{rate_hz}</nominal_srate><channel_format>{kind}</channel_format><desc>{desc}</desc></info>"
        )
        return chunk(2, struct.pack("<I", number) + xml.encode())

    def samples(number, stamps_s, rows):
        body = b"".join(struct.pack("<Bd", 8, t) + row for t, row in zip(stamps_s, rows, strict=True))
        return chunk(3, struct.pack("<IBI", number, 4, len(rows)) + body)

    times_s = 100 + np.arange(len(SAMPLES_UV)) / RATE_HZ if times_s is None else times_s
    rows = [row.astype("<f4").tobytes() for row in SAMPLES_UV]
    channels = "".join(f"<channel><name>{name}</name><unit>microvolts</unit></channel>" for name in NAMES)
    parts = [
        b"XDF:" + chunk(1, b"<info><version>1.0</version></info>"),
        header(1, "Cues", 1, 0, "string") + header(2, "Motion", 1, 500, "float32"),
        header(3, "Amplifier", len(NAMES), RATE_HZ, "float32", desc or channels),
        samples(1, [marker_s], [b"\x01\x02go"]) + samples(2, [100.0], [bytes(4)]),
        *(samples(3, times_s[n : n + 64], rows[n : n + 64]) for n in range(0, len(rows), 64)),
    ]
    path.write_bytes(b"".join(parts))
    return path


def table(header=("time", *NAMES), lead=lambda row: f"{row / RATE_HZ:.5f}", tail="", delimiter=","):
    """A text table. `lead` gives the cells before the EEG, and `tail` those after it."""
    lines = [delimiter.join(header)] if header else []
    for row, values in enumerate(SAMPLES_UV):
        lines.append(delimiter.join([*filter(None, [lead(row)]), *(f"{v:.3f}" for v in values)]) + tail)
    return "\n".join(lines) + "\n"


def write_csv(path, text=None, encoding="utf-8"):
    path.write_bytes((table() if text is None else text).encode(encoding))
    return path
