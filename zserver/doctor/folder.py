"""Whether the data folder is a good place for sessions. Nothing is left in it, and no record is read."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from zserver.doctor.findings import Finding, failure
from zserver.saving import check_writable

#: The most that 19 channels at 256 Hz take.
BYTES_PER_HOUR = 165e6
FEWEST_HOURS, COMFORTABLE_HOURS = 2, 20

_SYNCED = re.compile(
    r"(onedrive|dropbox|google ?drive|icloud ?drive|nextcloud|owncloud|pcloud|synologydrive)\b.*"
    r"|my drive|mobile documents|cloudstorage",
    re.IGNORECASE,
)
_NETWORK = re.compile(r"nfs\d?|cifs|smb\w*|afpfs|webdav|davfs|fuse\.(sshfs|rclone|gvfsd-fuse)")
_MOVE = "Keep the data folder on this computer's own disk, and put only backups there."


def check_folder(data_dir: Path) -> Iterator[Finding]:
    wanted = data_dir.resolve()
    # One that is yet to be made is judged by the folder that will hold it.
    place = next((path for path in (wanted, *wanted.parents) if os.path.exists(path)), wanted)
    try:
        check_writable(place)
        free_bytes = shutil.disk_usage(place).free
    except OSError as error:
        yield failure("It cannot be written", error, "Check its disk and its permissions, or choose another.")
        return
    if any(not os.access(path, os.W_OK) for path in wanted.glob("*.sqlite")):
        yield Finding("problem", "Its list of people is read-only.", "Let this account write all its files.")
    else:
        yield Finding(
            "ok", "It can be written." if place == wanted else "It will be made at the first start."
        )
    yield judge_space(free_bytes)
    if any(_SYNCED.fullmatch(part) for part in wanted.parts):
        text = "It seems to be synced to a cloud, which copies health data and can damage records in use."
        yield Finding("warning", text, _MOVE)
    if _is_on_network(place):
        yield Finding("warning", "It is on a network drive, where an outage can lose a session.", _MOVE)


def judge_space(free_bytes: int) -> Finding:
    hours = int(free_bytes / BYTES_PER_HOUR)
    text = f"{free_bytes / 1e9:,.1f} GB are free: about {hours:,} h of sessions with 19 channels at 256 Hz."
    if hours >= COMFORTABLE_HOURS:
        return Finding("ok", text)
    return Finding("warning" if hours >= FEWEST_HOURS else "problem", text, "Free some space on that disk.")


def _is_on_network(place: Path) -> bool:
    import psutil

    # Windows resolves a mapped drive to its \\server\share.
    if place.drive.startswith("\\\\"):
        return True
    mounts = [one for one in psutil.disk_partitions(all=True) if place.is_relative_to(one.mountpoint)]
    # Of two at one place, as under an automounter, the later is on top.
    mount = max(reversed(mounts), key=lambda one: len(one.mountpoint), default=None)
    return mount is not None and (bool(_NETWORK.fullmatch(mount.fstype)) or "remote" in mount.opts.split(","))
