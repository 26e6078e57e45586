"""Runs the demo, scores a file and writes a report with the zserver installed beside this Python."""

import itertools
import json
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np
from websockets.sync.client import connect

import zserver
from zserver.acquisition.simulator import RATE_HZ, simulate
from zserver.sites import SITES

ZSERVER = str(Path(sys.executable).with_name("zserver"))


def check_demo() -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with subprocess.Popen([ZSERVER, "demo", "--no-browser", "--port", str(port)]) as demo:
        try:
            for _ in range(180):
                assert demo.poll() is None, "the demo stopped"
                try:
                    fetch(f"http://127.0.0.1:{port}/v1/health", timeout=120).close()
                    break
                except OSError:
                    time.sleep(1)
            for page in ("", "display", "clients/js/zserver.js"):
                assert fetch(f"http://127.0.0.1:{port}/{page}").read()
            with connect(f"ws://127.0.0.1:{port}/v1/feed", proxy=None, close_timeout=1) as feed:
                feed.send(json.dumps({"type": "subscribe", "select": ["*"], "rate": 4}))
                messages = (json.loads(feed.recv(60)) for _ in range(500))
                assert any(m["type"] == "frame" and m["valid"] and len(m["z"]) == 5700 for m in messages)
        finally:
            demo.terminate()


def check_files() -> None:
    samples_uv = np.concatenate([chunk.samples_uv for chunk in itertools.islice(simulate(), 70)])
    np.savetxt("simulated.csv", samples_uv, "%.2f", ",", header=",".join(SITES), comments="")
    options = ["simulated.csv", "--rate", str(RATE_HZ), "--age", "20", "--eyes", "closed"]
    subprocess.run([ZSERVER, "score", *options, "--out", "scores.npz"], check=True)
    assert np.load("scores.npz")["valid"].mean() > 0.8
    subprocess.run([ZSERVER, "report", *options, "--out", "report.html"], check=True)
    assert "Brodmann" in Path("report.html").read_text(encoding="utf-8")


if __name__ == "__main__":
    assert Path(sys.prefix) in Path(zserver.__file__).parents, "this is not the installed package"
    check_demo()
    check_files()
    print("The installed package runs the demo, scores a file and writes a report.")
