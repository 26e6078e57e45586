"""From a set's list of files to its people, and to the files that each recording needs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from zserver.fetch.catalogue import PublicSet
from zserver.fetch.openneuro import RemoteFile, Unavailable
from zserver.fetch.sample import Person, why_not_taken
from zserver.norms.cache import key_of, method_versions
from zserver.norms.kinds import Kind
from zserver.textfiles import read_table

PARTICIPANTS = "participants.tsv"
#: How the sidecars that say how to read a recording end.
_SIDECARS = ("eeg.json", "channels.tsv", "events.tsv", "events.json")


class Wanted(NamedTuple):
    """One recording, which may hold both eyes conditions."""

    person: Person
    path: str
    #: The task of each of its eyes conditions.
    tasks: dict[str, str]
    #: The sidecars first. Empty if OpenNeuro does not list the recording.
    files: tuple[RemoteFile, ...]

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    @property
    def key(self) -> str:
        """It rests on checksums, so it outlasts the files and holds whatever the address."""
        return key_of(self.path, [file.id for file in self.files])

    def summary_key(self, eyes: str, kind: Kind, filter: str) -> str:
        return key_of(self.key, self.tasks[eyes], method_versions(kind), filter)


class Listing:
    def __init__(self, public_set: PublicSet, files: Mapping[str, RemoteFile]) -> None:
        if PARTICIPANTS not in files:
            raise Unavailable(f"it lists no {PARTICIPANTS}")
        self.set, self.participants, self._files = public_set, files[PARTICIPANTS], files
        self._sidecars: dict[PurePosixPath, list[RemoteFile]] = defaultdict(list)
        for path in sorted(files):
            if path.endswith(_SIDECARS):
                self._sidecars[PurePosixPath(path).parent].append(files[path])

    def people(self, folder: Path, max_p_factor: float) -> tuple[list[Person], Counter[str]]:
        """Those who may be taken, and how many are not for each reason. The participants lie in `folder`."""
        people, reasons = {}, Counter[str]()
        for row in read_table(folder / PARTICIPANTS, ("participant_id", "age")):
            if reason := why_not_taken(row, max_p_factor):
                reasons[reason] += 1
            else:
                people[row["participant_id"]] = Person(self.set.id, row["participant_id"], float(row["age"]))
        return list(people.values()), reasons

    def wanted(self, person: Person) -> Iterator[Wanted]:
        for pattern, conditions in self.set.recordings.items():
            path = pattern.format(person=person.id)
            files = tuple(self._files_for(PurePosixPath(path))) if path in self._files else ()
            yield Wanted(person, path, {eyes: self.set.tasks[eyes] for eyes in conditions}, files)

    def _files_for(self, recording: PurePosixPath) -> Iterator[RemoteFile]:
        """By BIDS inheritance, a sidecar applies if it lies at or above the recording and adds no entity."""
        entities = set(recording.name.split("_"))
        for folder in recording.parents:
            for file in self._sidecars.get(folder, ()):
                if set(PurePosixPath(file.path).name.split("_")[:-1]) <= entities:
                    yield file
        # EEGLAB may keep the samples in a second file.
        paths = map(str, (recording.with_suffix(".fdt"), recording))
        yield from (self._files[path] for path in paths if path in self._files)
