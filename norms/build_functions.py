"""Computes functions.json: where fMRI studies place each everyday function. See docs/complaints.md.

    python norms/build_functions.py FOLDER

FOLDER holds version 7 of Neurosynth: its coordinates, its metadata and its 50 topics (LDA50).
"""

import argparse
import csv
import gzip
import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from zserver.engine.sources.head import head
from zserver.functions import FORMAT_VERSION
from zserver.sites import SITES

#: Id, name, what the person rates their trouble with, and Neurosynth's topic. All four are model-labelled.
FUNCTIONS = (
    ("attention", "Attention", "Keeping your mind on a task", 47),
    ("working-memory", "Working memory", "Holding things in mind while you use them", 9),
    ("planning", "Planning", "Planning, and keeping to a plan", 48),
    ("self-control", "Self-control", "Stopping yourself before you act", 16),
    ("language", "Language", "Finding words, reading, or following what is said", 37),
    ("numbers", "Numbers", "Working with numbers", 18),
    ("social", "Understanding others", "Telling what other people think or mean", 8),
    ("movement", "Movement", "Making precise movements", 17),
    ("hearing", "Listening", "Making sense of sounds and voices", 6),
    ("vision", "Seeing", "Making sense of what you see", 42),
    ("memory", "Memory", "Remembering what happened", 33),
    ("emotion", "Emotion", "Handling strong feelings", 26),
)
CREDIT = "Neurosynth 7 (Yarkoni et al. 2011, Nature Methods 8:665)"
LICENCE = (
    "Contains information from Neurosynth, which is made available under the Open Database License (ODbL). "
    "This table is under the same licence: https://opendatacommons.org/licenses/odbl/1-0/"
)
#: A study is about a topic when the topic has more than this share of its abstract.
MIN_WEIGHT = 0.05
#: A study reports a voxel when it has a peak this near.
RADIUS_MM = 10
#: A voxel counts from this z, and from half of the topic's highest, so that strong topics stay focal too.
MIN_Z = 5
#: Scalp EEG hardly sees a voxel that is further than this from every site.
MAX_DEPTH_MM = 50
#: A function with less of its evidence within that depth is left out.
MIN_SHALLOW_SHARE = 0.5
#: The least share of the evidence that earns a place in a list, and the list's greatest length.
SITE_LIMITS = (0.1, 5)
AREA_LIMITS = (0.05, 6)
#: Lancaster et al. 2007, Hum Brain Mapp 28:1194, for templates other than SPM's and FSL's.
MNI_TO_TALAIRACH = np.array(
    [
        [0.9357, 0.0029, -0.0072, -1.0423],
        [-0.0065, 0.9396, -0.0726, -1.3940],
        [0.0103, 0.0752, 0.8967, 3.6475],
        [0, 0, 0, 1],
    ]
)


def read_rows(path: Path) -> list[dict[str, str]]:
    with gzip.open(path, "rt", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def reported_voxels(folder: Path) -> NDArray[np.bool_]:
    """(studies, voxels): whether the study has a peak near the voxel. An unknown space is taken as MNI."""
    studies = read_rows(folder / "neurosynth-7_metadata.tsv.gz")
    peaks = read_rows(folder / "neurosynth-7_coordinates.tsv.gz")
    row_of = {study["id"]: row for row, study in enumerate(studies)}
    rows = np.array([row_of[peak["id"]] for peak in peaks])
    peaks_mm = np.array([[peak["x"], peak["y"], peak["z"], 1] for peak in peaks], dtype=float)
    talairach = np.array([study["space"] == "TAL" for study in studies])[rows]
    peaks_mm[talairach] = peaks_mm[talairach] @ np.linalg.inv(MNI_TO_TALAIRACH).T
    tree = KDTree(peaks_mm[:, :3])
    reported = np.zeros((len(studies), len(head().voxels_mm)), dtype=bool)
    for voxel, centre_mm in enumerate(head().voxels_mm):
        reported[rows[tree.query_ball_point(centre_mm, RADIUS_MM)], voxel] = True
    return reported


def association_z(reported: NDArray[np.bool_], about: NDArray[np.bool_]) -> NDArray:
    """(voxels,): the two-proportion z of a topic's studies against all the others."""
    pooled = reported.mean(axis=0)
    error = np.sqrt(pooled * (1 - pooled) * (1 / about.sum() + 1 / (~about).sum()))
    return (reported[about].mean(axis=0) - reported[~about].mean(axis=0)) / error


def leading(shares: dict[str, float], least: float, most: int) -> dict[str, float]:
    best = sorted(shares, key=shares.__getitem__, reverse=True)[:most]
    return {name: round(shares[name], 2) for name in best if shares[name] >= least}


def places(z: NDArray) -> dict:
    """The areas and sites, each with its share of the evidence: the summed z of the voxels that count."""
    distances_mm = cdist(head().voxels_mm, head().electrodes_mm)
    evidence = np.where(z >= max(MIN_Z, z.max() / 2), z, 0)
    shallow = np.where(distances_mm.min(axis=1) <= MAX_DEPTH_MM, evidence, 0)
    shares = shallow / (shallow.sum() or 1)
    by_area = {f"BA {area.number} {area.hemisphere}": shares[area.voxels].sum() for area in head().areas}
    by_site = np.bincount(distances_mm.argmin(axis=1), shares, minlength=len(SITES))
    return {
        "peak_z": round(z.max(), 1),
        "shallow_share": round(shallow.sum() / evidence.sum(), 2),
        "areas": leading(by_area, *AREA_LIMITS),
        "sites": leading(dict(zip(SITES, by_site, strict=True)), *SITE_LIMITS),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("functions.json"))
    given = parser.parse_args()

    prefix = given.folder / "neurosynth-7_vocab-LDA50"
    topics = Path(f"{prefix}_vocabulary.txt").read_text(encoding="utf-8").split()
    weights = sparse.load_npz(f"{prefix}_source-abstract_type-weight_features.npz").toarray()
    reported = reported_voxels(given.folder)
    rows = []
    for id_, name, question, topic in FUNCTIONS:
        about = weights[:, topic] > MIN_WEIGHT
        row = {"id": id_, "name": name, "question": question, "topic": topics[topic]}
        row |= {"studies": int(about.sum()), **places(association_z(reported, about))}
        if row["shallow_share"] >= MIN_SHALLOW_SHARE:
            rows.append(row)
        else:
            print(f"{name} is left out: {row['shallow_share']:.0%} of its evidence is near the scalp")
    table = {"version": FORMAT_VERSION, "credit": CREDIT, "licence": LICENCE}
    table |= {"labels": "The choice of topics and the everyday words are model-labelled.", "functions": rows}
    given.out.write_text(json.dumps(table, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
