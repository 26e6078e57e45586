"""Making a table: for a population from gathered summaries, or for one person from one recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from zserver.acquisition.files import Recording
from zserver.engine.engine import Engine
from zserver.engine.montage import AS_RECORDED, scored_against
from zserver.errors import ZServerError, check_choice
from zserver.norms.ages import anchor_ages
from zserver.norms.distance import MIN_PEOPLE, Distances, feature_values, fit_distances
from zserver.norms.fitting import families_of, fit_baseline, people_ages
from zserver.norms.gather import Gathered, Pool, Progress, no_progress
from zserver.norms.instantaneous import INSTANTANEOUS, engine_links
from zserver.norms.model import CohortModel, GroupModel
from zserver.norms.screening import TOO_LITTLE, screen
from zserver.norms.select import shipped_table
from zserver.norms.summary import summarise
from zserver.norms.table import Group, Table, load_table
from zserver.norms.trend import Trend, read_trend
from zserver.norms.validation import LARGE_FOLDS, deal_people, fits_without
from zserver.settings import EYES, FILTERS
from zserver.signal_path import SignalPath, Taps
from zserver.sites import every_channel
from zserver.version import __version__

STEADY_BASELINE_S = 90


def trend_for(cohort: Path) -> Trend | None:
    """The published curves that lie with the cohort, or else those in the shipped table."""
    return read_trend(cohort if cohort.is_dir() else cohort.parent, load_table(shipped_table()).trend)


def build_table(
    gathered: Gathered, trend: Trend | None, name: str, credit: str = "", progress: Progress = no_progress
) -> Table:
    cohort, kind = CohortModel(gathered, trend), gathered.options.kind
    filter = gathered.options.filter if kind.instantaneous else None
    total = sum(len(anchor_ages([sample.age for sample in pool.samples])) for pool in gathered.pools)
    done, groups = 0, []
    for pool in gathered.pools:
        model, fits = GroupModel(cohort, pool), []
        for index in range(len(model.anchors)):
            fits.append(model.at_anchor(index).transformed)
            done += 1
            progress(done, total)
        group = Group(
            pool.eyes,
            SignalPath(pool.montage, pool.channels, filter=filter),
            pool.ids,
            people_ages(pool.samples),
            model.anchors,
            tuple(fits),
            _distances(cohort, pool),
            model.level_spread(),
            tuple(anchor for anchor in model.anchors if model.borrows_at(anchor)),
        )
        groups.append(group)
    gains = cohort.site_gains()
    provenance = {
        "zserver": __version__,
        "credit": credit,
        "recordings": gathered.recordings,
        "left_out": gathered.left_out,
        "notes": [*gathered.notes, *gains.notes()],
        "site_gains": gains.describe(),
    }
    return Table(name, kind.name, kind.version, False, tuple(groups), trend, provenance)


def _distances(cohort: CohortModel, pool: Pool) -> Distances | None:
    """Each person counts once, and is scored by norms without them, as a new person will be."""
    kind, splits = cohort.kind, deal_people(pool, LARGE_FOLDS)
    if kind.features is None or sum(map(len, splits)) < MIN_PEOPLE:
        return None
    features, people = kind.features(pool.channels), {}
    for left_out in splits:
        for sample, fits in fits_without(cohort, pool, left_out):
            z = kind.with_tails(fits.transformed.zmap(), pool.ids)(sample.load())[0]
            values = feature_values(features, dict(zip(pool.ids, z.tolist(), strict=True)))
            if np.isfinite(values).all():
                people[sample.person] = values
    return fit_distances(features, np.array(list(people.values()))) if len(people) >= MIN_PEOPLE else None


def build_baseline(
    recording: Recording,
    name: str = "Personal baseline",
    montage: str | None = None,
    eyes: str | None = None,
    filter: str = FILTERS[0],
    equaliser: Taps | None = None,
) -> Table:
    """A person's own norms, on any channel names. Without a montage, the reference stays as recorded."""
    if eyes is not None:
        check_choice("`eyes`", eyes, EYES)
    path = SignalPath(montage or AS_RECORDED, every_channel(recording.channels), equaliser, filter=filter)
    engine = Engine(recording.channels, recording.rate_hz, path)
    screened = screen(engine, recording)
    if screened.unusable:
        raise ZServerError(
            f"{recording.name} cannot serve as a baseline: {'; '.join(screened.faults)}. "
            "Record two minutes or more at rest, with good electrode contact."
        )
    ids, rows, channels = engine_links(engine, recording)
    fit = fit_baseline(summarise(rows), families_of(ids)[1])
    notes = [f"The recording has {fault}." for fault in screened.faults if TOO_LITTLE not in fault]
    if screened.clean_s < STEADY_BASELINE_S:
        notes.append(f"Only {screened.clean_s:.0f} s are clean; two minutes or more give steadier scores.")
    if lacking := [c for c in channels if np.isnan(fit.centre[ids.index(f"abs_power/alpha/{c}")])]:
        notes.append(f"Too little of {', '.join(lacking)} is clean, so those scores will be withheld.")
    provenance = {
        "zserver": __version__,
        "recordings": [{"file": recording.name, "clean_s": round(screened.clean_s)}],
        "reference": scored_against(recording.channels, path.montage),
        "calibrated": equaliser is not None,
        "notes": notes,
    }
    group = Group(eyes, replace(engine.path, equaliser=None), tuple(ids), (), (), (fit,))
    return Table(name, INSTANTANEOUS.name, INSTANTANEOUS.version, True, (group,), None, provenance)
