"""A mock of OpenNeuro on loopback: the three sets' layouts, with simulated EEG of a known age curve."""

import hashlib
import json
import re
import threading
import zlib
from collections import defaultdict
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import edfio
import numpy as np
from scipy import io, signal

from benchmarks.lifespan import BETWEEN_PEOPLE_SD, simulated_eeg, true_ln_power
from zserver.bands import RATE_HZ
from zserver.fetch.catalogue import SETS

#: Each site's amplifier, in amplitude.
GAINS = {"ds005505": 2.0, "ds003775": 1.0, "ds005385": 0.5}
REAL_RATES_HZ = {"ds005505": 500, "ds003775": 1024, "ds005385": 1000}
#: Added to the age curve. The level keeps every site's amplitudes like real ones.
EYES_LN_POWER = {"closed": 1.6, "open": 1.1}
_BIOSEMI = (
    "Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1 "
    "Iz Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 CP6 "
    "CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2"
)
_ACTICAP = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 TP9 CP5 CP1 CP2 CP6 TP10 P7 P3 Pz P4 P8 "
    "PO9 O1 Oz O2 PO10 AF7 AF3 AF4 AF8 F5 F1 F2 F6 FT9 FT7 FC3 FC4 FT8 FT10 C5 C1 C2 C6 TP7 CP3 CPz "
    "CP4 TP8 P5 P1 P2 P6 PO7 PO3 POz PO4 PO8"
)
LABELS = {
    "ds005505": [*(f"E{n}" for n in range(1, 129)), "Cz"],
    "ds003775": _BIOSEMI.split(),
    "ds005385": _ACTICAP.split(),
}
_REFERENCES = {"ds005505": "Cz", "ds003775": "average", "ds005385": "FCz"}
_COLUMNS = {
    "ds005505": {"commercial_use": "Yes", "p_factor": "n/a", "RestingState": "available"},
    "ds003775": {},
    "ds005385": {"late_ses1": "0"},
}
#: What each set also lists, and a fetch must leave alone.
_OTHERS = {
    "ds005505": ["{0}/eeg/{0}_task-ThePresent_eeg.set", "{0}/eeg/{0}_task-ThePresent_events.tsv"],
    "ds003775": [
        "{0}/ses-t2/eeg/{0}_ses-t2_task-resteyesc_eeg.edf",
        "derivatives/{0}/{0}_task-resteyesc_eeg.set",
    ],
    "ds005385": [
        "{0}/ses-1/eeg/{0}_ses-1_task-EyesClosed_acq-post_eeg.edf",
        "{0}/ses-1/eeg/{0}_ses-1_task-EyesClosed_acq-post_eeg.json",
        "{0}/ses-2/eeg/{0}_ses-2_task-EyesOpen_acq-pre_eeg.edf",
    ],
}


def true_level(age, eyes):
    """The ln power of a typical person, through an amplifier of gain 1."""
    return true_ln_power(age) + EYES_LN_POWER[eyes]


def resting_uv(ln_power, n_channels, seconds, seed):
    """(samples, channels) at 128 Hz. Without the low-pass, a child's fast activity would pass for muscle."""
    low_pass = signal.butter(1, 15, fs=RATE_HZ)
    return signal.lfilter(*low_pass, simulated_eeg(ln_power, n_channels, seconds, seed), axis=0)


def person_id(set_id, number):
    return f"sub-NDAR{number + 1:08d}" if set_id == "ds005505" else f"sub-{number + 1:03d}"


def own_level(set_id, person):
    """How far this person's ln power lies from the curve."""
    return np.random.default_rng(_seed(set_id, person)).normal(0, BETWEEN_PEOPLE_SD)


def write_sets(folder, ages, seconds=26, real_rates=False, only=None, cells=None):
    """`ages` are by set. People who are not among the (set, person) pairs in `only` get empty recordings.

    `cells` replaces columns of participants.tsv, by (set, person).
    """
    for set_id, own_ages in ages.items():
        root, rows = folder / set_id, [["participant_id", "age", *_COLUMNS[set_id]]]
        rate_hz = REAL_RATES_HZ[set_id] if real_rates else RATE_HZ
        for number, age in enumerate(own_ages):
            person = person_id(set_id, number)
            rows.append([person, age, *(_COLUMNS[set_id] | (cells or {}).get((set_id, person), {})).values()])
            for pattern in _OTHERS[set_id]:
                _write(root / pattern.format(person), "")
            for pattern, conditions in SETS[set_id].recordings.items():
                path = _write(root / pattern.format(person=person), "")
                if only is None or (set_id, person) in only:
                    gain = 2 * np.log(GAINS[set_id]) + own_level(set_id, person)
                    levels = {eyes: true_level(age, eyes) + gain for eyes in conditions}
                    _write_recording(path, set_id, levels, seconds, rate_hz)
        _write_table(root / "participants.tsv", rows)
    if "ds005505" in ages:
        about = {"EEGReference": "Cz", "ManufacturersModelName": "128-channel GSN 200 v.2.1"}
        _write(folder / "ds005505" / "task-RestingState_eeg.json", json.dumps(about))
    return folder


def _write_recording(path, set_id, levels, seconds, rate_hz):
    labels, stem = LABELS[set_id], str(path).rpartition("_")[0]

    def eeg(ln_power, length_s, part):
        """With one more electrode, which is the reference where that is not recorded."""
        return resting_uv(ln_power, len(labels) + 1, length_s, _seed(path.name, part))

    if set_id == "ds005505":
        # The conditions alternate, and what comes before and after them is much larger.
        block_s, other = seconds // 2 + 4, levels["closed"] + 1.5
        blocks = [("instructed_toOpenEyes", levels["open"], block_s)]
        blocks += [("instructed_toCloseEyes", levels["closed"], block_s)]
        parts = [("resting_start", other, 4), *blocks, *blocks, (*blocks[0][:2], 4), ("break cnt", other, 4)]
        onsets_s = np.cumsum([0] + [length_s for _, _, length_s in parts[:-1]]).tolist()
        events = [(0, "break cnt"), *((onset, part[0]) for onset, part in zip(onsets_s, parts, strict=True))]
        rows = [[onset, "n/a", onset * rate_hz, name] for onset, name in events]
        _write_table(Path(f"{stem}_events.tsv"), [["onset", "duration", "sample", "value"], *rows])
        samples_uv = np.concatenate([eeg(level, length_s, n) for n, (_, level, length_s) in enumerate(parts)])
        reference_uv = samples_uv[:, [labels.index("Cz")]]
    else:
        samples_uv = eeg(*levels.values(), seconds, 0)
        reference_uv = (
            samples_uv[:, -1:] if set_id == "ds005385" else samples_uv[:, :-1].mean(1, keepdims=True)
        )
    samples_uv = signal.resample_poly((samples_uv[:, :-1] - reference_uv).T, rate_hz, RATE_HZ, axis=1)

    if set_id == "ds005505":
        marks = [(name, onset * rate_hz + 1.0) for onset, name in events]
        dataset = {
            "nbchan": len(labels),
            "pnts": samples_uv.shape[1],
            "trials": 1,
            "srate": float(rate_hz),
            "ref": "Cz",
            "data": samples_uv.astype(np.float32),
            "chanlocs": np.array([(label,) for label in labels], [("labels", object)]),
            "event": np.array(marks, [("type", object), ("latency", object)]),
        }
        io.savemat(path, dataset)
    else:
        traces = zip(samples_uv, labels, strict=True)
        signals = [edfio.EdfSignal(x, rate_hz, label=name, physical_dimension="uV") for x, name in traces]
        edfio.Edf(signals).write(path)
    if set_id == "ds005385":
        _write_table(Path(f"{stem}_events.tsv"), [["onset", "duration", "type"], [1, "n/a", "boundary"]])
        _write(Path(f"{stem}_events.json"), json.dumps({"onset": {"Units": "ms"}}))
    unit = "µV" if set_id == "ds005385" else "uV"
    _write_table(
        Path(f"{stem}_channels.tsv"), [["name", "type", "units"], *([n, "EEG", unit] for n in labels)]
    )
    about = {"EEGReference": _REFERENCES[set_id], "SamplingFrequency": rate_hz}
    _write(Path(f"{stem}_eeg.json"), json.dumps(about))


def _seed(*parts):
    return zlib.crc32(repr(parts).encode())


def _write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def _write_table(path, rows):
    _write(path, "".join("\t".join(map(str, row)) + "\n" for row in rows))


class MockOpenNeuro(ThreadingHTTPServer):
    """Serves a folder of sets. An empty file is listed, but not found.

    `faults` has a list for a file's name, or for "graphql", and each request takes the first from it:
    a status; "cut" or "hold", which send half and then hang up or wait for `release`; "corrupt"; "whole",
    which ignores a range; "drop", which hangs up at once; an address to redirect to; or a GraphQL answer.
    """

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.folder, self.url = Path(folder), f"http://127.0.0.1:{self.server_port}"
        self.faults, self.release = defaultdict(list), threading.Event()
        #: The name and first byte of each file that was asked for.
        self.requests = []
        #: While this is true, every request is dropped.
        self.down = False
        self._listings = {}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.release.set()
        self.shutdown()
        self.server_close()

    def listing(self, set_id):
        """The entries as the API gives them. A test may change them."""
        if set_id not in self._listings:
            paths = sorted(path for path in (self.folder / set_id).rglob("*") if path.is_file())
            self._listings[set_id] = [self._entry(set_id, path) for path in paths]
        return self._listings[set_id]

    def _entry(self, set_id, path):
        content, name = path.read_bytes(), path.relative_to(self.folder / set_id).as_posix()
        if path.suffix in (".edf", ".set"):
            algorithm = "md5" if set_id == "ds003775" else "sha256"
            digest = hashlib.new(algorithm, content).hexdigest()
            key = f"{algorithm.upper()}E-s{len(content)}--{digest}{path.suffix}"
        else:
            key = hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
        url = f"{self.url}/openneuro.org/{set_id}/{name}?versionId=1"
        return {"filename": name, "id": key, "size": len(content), "urls": [url]}


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, *_):
        pass

    def do_POST(self):
        query = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["query"]
        set_id, tag = re.search(r'snapshot\(datasetId: "(\w+)", tag: "([\d.]+)"\)', query).groups()
        if self._refuses(fault := self._fault("graphql")):
            return
        if self.path != "/crn/graphql" or "files(recursive: true)" not in query:
            self._send(400)
        elif fault:
            self._send(200, json.dumps(fault).encode())
        elif (self.server.folder / set_id).is_dir() and tag == SETS[set_id].version:
            snapshot = {"id": f"{set_id}:{tag}", "files": self.server.listing(set_id)}
            self._send(200, json.dumps({"data": {"snapshot": snapshot}}).encode())
        else:
            self._send(200, json.dumps({"errors": [{"message": "Not Found"}], "data": None}).encode())

    def do_GET(self):
        path = self.server.folder / urlsplit(self.path).path.removeprefix("/openneuro.org/")
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.requests.append((path.name, start))
        if self._refuses(fault := self._fault(path.name)):
            return
        if not (content := path.read_bytes() if path.is_file() else b""):
            self._send(404)
            return
        start = 0 if fault == "whole" else start
        if start >= len(content):
            self._send(416)
            return
        body = content[start:-1] + bytes([content[-1] ^ (fault == "corrupt")])
        headers = {"Content-Range": f"bytes {start}-{len(content) - 1}/{len(content)}"} if start else {}
        sent = len(body) // 2 if fault in ("cut", "hold") else len(body)
        self._send(206 if start else 200, body[:sent], headers | {"Content-Length": len(body)})
        if fault == "hold":
            self.server.release.wait()
            self.wfile.write(body[sent:])
        self.close_connection = fault == "cut"

    def _fault(self, name):
        faults = self.server.faults[name]
        return "drop" if self.server.down else faults.pop(0) if faults else None

    def _refuses(self, fault):
        if fault == "drop":
            self.close_connection = True
        elif isinstance(fault, int):
            self._send(fault)
        elif isinstance(fault, str) and "/" in fault:
            self._send(302, headers={"Location": fault})
        else:
            return False
        return True

    def _send(self, status, body=b"", headers=None):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
