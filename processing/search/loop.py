"""The one loop. Searches only propose moves; a move is kept if the one score falls.

    repeat:
        a new term, or a split of the paths that show it   → settle → keep the better, if it falls
        else births, on each track that holds power        → settle → keep if the score falls
        else the loss of a term                            → settle → keep if the score falls
    until no move is left

To settle is to refine all parameters, and to let each path die that is not worth its price.
"""

from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from processing.likelihood.fit import Fit
from processing.likelihood.overlap import NEAR_RAD, gaps_between
from processing.likelihood.refinement import FINE, ROUGH, refined, refined_paths
from processing.likelihood.score import Score
from processing.likelihood.thresholds import power_ratio
from processing.model.paths import Paths
from processing.search.births import Births, births_on, candidate_tracks
from processing.search.flaws import as_kind, usual_rigs
from processing.search.noncoherent import TRACK_STEP_CELLS
from processing.search.terms import Proposal, Terms
from scans.conventions import FloatArray

MAX_PATHS = 2000
# Effort is counted, not timed, so that a result is the same on every computer. Its unit is one
# sample of one path in one move. A small fit costs as much as if it had so many samples.
_EFFORT, _LEAST_SAMPLES = 2.5e9, 5e5
_TRACK_EFFORT, _BEAM_EFFORT = 2e6, 0.02


class Search:
    """Improves fits. It remembers what has failed, and how much effort it has spent.

    `limit` names the limit that ended the search, if one did.
    """

    def __init__(self, most_paths: int = MAX_PATHS, effort_share: float = 1.0) -> None:
        self._most_paths, self._effort_left = most_paths, effort_share * _EFFORT
        self._failed_terms: dict[Hashable, float] = {}
        self.limit: str | None = None
        self._forget()

    def _forget(self) -> None:
        self._searched: dict[int, tuple[Paths, FloatArray]] = {}
        self._fruitless, self._is_exhausted = 0, False

    def improved(self, fit: Fit, *, with_births: bool = True) -> Fit:
        """The best model that can be reached from `fit`."""
        best = settled(fit)
        while True:
            self._spend(best.fit)
            if self._effort_left < 0:
                self.limit, with_births = "effort", False
            if len(best.fit.paths) >= self._most_paths:
                self.limit, with_births = self.limit or f"{self._most_paths:,} paths", False
            better = self._effort_left > -_EFFORT / 4 and self._after_term(best)
            better = (
                better
                or (with_births and not self._is_exhausted and self._after_births(best))
                or self._after_drop(best)
            )
            if not better:
                return settled(best.fit, FINE).fit
            best = better

    def _after_term(self, best: Score) -> Score | None:
        if (real := _with_usual_flaws(best.fit)) is not best.fit:
            return settled(real)
        for part in best.fit.channels:
            terms = Terms(best, part.index)
            # A free phase for each sweep fits any smooth flaw too, so it is tried last.
            for kinds in (
                (terms.leak,),
                (terms.smooth, terms.shadows, terms.spectra),
                (terms.cable_echo, terms.sweep_phase),
            ):
                offers = [self._untried(part.index, kind()) for kind in kinds]
                while chosen := [each.pop() for each in offers if each]:
                    if (
                        better := self._after_contest(best, part.index, chosen, terms.split)
                    ) is not best:
                        self._forget()
                        return better
        return None

    def _untried(self, channel: int, proposals: Iterable[Proposal]) -> list[Proposal]:
        """Those that promise a fall, and twice what they did when they last failed; best last."""
        hopeful = [
            proposal
            for proposal in proposals
            if proposal.gain
            > max(proposal.price, 2 * self._failed_terms.get((channel, proposal.name), 0))
        ]
        return sorted(hopeful, key=lambda proposal: proposal.gain - proposal.price)[-2:]

    def _after_contest(
        self, best: Score, channel: int, offers: list[Proposal], split: Proposal
    ) -> Score:
        """What a term explains beside a path, a further path there may explain better."""
        fit = best.fit
        # R follows the residual, so no move can be expected to gain more than its tracks hold.
        most = min(
            max(offer.gain for offer in [*offers, split]),
            len(fit.channels[channel].array) * np.clip(len(fit.paths), 1, 6),
        )
        offers = [offer for offer in offers if offer.gain > most / 2 or offer.name == "leak"]
        self._failed_terms |= {(channel, offer.name): offer.gain for offer in offers}
        starts = [offer.start for offer in offers]
        starts += [split.start] * (bool(starts) and bool(split.gain > most / 2))
        for _ in starts:
            self._spend(fit)
        better = _best_of(best, (start() for start in starts))
        if better is not best:
            for offer in offers:
                del self._failed_terms[channel, offer.name]
        return better

    def _after_births(self, best: Score) -> Score | None:
        """None if no track is left to search. A track with no path is kept as diffuse power."""
        fit, has_searched = best.fit, False
        for part in fit.channels:
            births = self._births(best.fit, part.index)
            if not len(births.searched):
                continue
            has_searched, grown = True, best.fit
            if len(births.paths):
                best = _best_of(
                    best, [best.fit.with_more(births.paths[: self._most_paths - len(grown.paths)])]
                )
            best = _with_diffuse(best, births.searched)
        # Diffuse power that R has just learnt may have hidden a path, but one more look is enough.
        self._fruitless = (
            0
            if len(np.setdiff1d(best.fit.paths.serials, fit.paths.serials))
            else self._fruitless + 1
        )
        has_changed = not self._fruitless or (
            self._fruitless < 3 and len(best.fit.diffuse) > len(fit.diffuse)
        )
        self._is_exhausted = not has_changed
        return best if has_searched else None

    def _births(self, fit: Fit, channel: int) -> Births:
        part, (tracks, excesses) = fit.channels[channel], candidate_tracks(fit, channel)
        # A track is searched again only once its power has changed.
        old, old_excesses = self._searched.get(channel, (tracks[:0], np.zeros(0)))
        is_same = gaps_between(tracks, old, part.array).track_cells < TRACK_STEP_CELLS
        now = fit.covariances[channel].excess_on(old)
        is_unchanged = (
            np.abs(now - old_excesses)
            <= old_excesses / 5
            + fit.covariances[channel].floor_on(old) * (power_ratio(len(part.array)) - 1) * 2
        )
        excesses *= ~(is_same & is_unchanged).any(axis=1)
        births = births_on(fit, channel, tracks, excesses, self._most_paths - len(fit.paths))
        self._searched[channel] = (
            old[is_unchanged] + births.searched,
            np.append(old_excesses[is_unchanged], births.excesses),
        )
        self._effort_left -= _BEAM_EFFORT * births.products + _TRACK_EFFORT * len(births.searched)
        return births

    def _after_drop(self, best: Score) -> Score | None:
        for part in best.fit.channels:
            for start in Terms(best, part.index).drops():
                self._spend(best.fit)
                if (better := _best_of(best, [start()])) is not best:
                    self._forget()
                    return better if self._effort_left > -_EFFORT / 2 else None
        return None

    def _spend(self, fit: Fit) -> None:
        samples = sum(part.residual.size for part in fit.channels)
        self._effort_left -= max(samples, _LEAST_SAMPLES) * (len(fit.paths) + 20)


def settled(fit: Fit, tolerance: float = ROUGH) -> Score:
    """The fit refined, and without the paths that are not worth their price.

    Among many paths, those that a death leaves needless are found in the next round.
    """
    fit, is_judged = refined(fit, tolerance), False
    while True:
        score, is_weaker = Score(fit), fit.paths.powers > fit.paths.powers[:, None]
        dead = np.flatnonzero((fit.gaps.have_merged & is_weaker).any(axis=1))
        if len(fit.paths) and not (len(dead) or is_judged):
            dead, is_judged = score.needless_paths(), len(fit.batches) > 1 and tolerance == ROUGH
        if not len(dead):
            return score
        is_near = np.delete((fit.gaps.total_rad[dead] < NEAR_RAD).any(axis=0), dead)
        fit = refined_paths(fit.without(dead), np.flatnonzero(is_near), tolerance)
        fit = refined(fit, tolerance) if len(fit.batches) == 1 else fit


def kept_if_better(fit: Fit, paths: Paths) -> Fit:
    """One move: the birth of these paths."""
    return _best_of(Score(fit), [fit.with_more(paths)]).fit if len(paths) else fit


def _best_of(best: Score, starts: Iterable[Fit]) -> Score:
    for start in starts:
        trial = settled(start)
        is_new = trial.prices.keys() != best.prices.keys()
        best = trial if is_new and trial.beats(best) else best
    return best


def _with_diffuse(best: Score, tracks: Paths) -> Score:
    """R with those of these tracks that still hold power, and are not yet among its own."""
    fit = best.fit
    tracks = fit.diffuse + tracks
    gaps = gaps_between(tracks, fit.paths + tracks, fit.channels[0].array).track_cells
    is_own = np.tril(gaps < TRACK_STEP_CELLS / 2, len(fit.paths) - 1).any(axis=1)
    is_loud = np.any([covariance.excess_on(tracks) > 0 for covariance in fit.covariances], axis=0)
    kept = tracks[is_loud & ~is_own]
    return (
        best
        if np.array_equal(kept.serials, fit.diffuse.serials)
        else Score(replace(fit, diffuse=kept))
    )


def _with_usual_flaws(fit: Fit) -> Fit:
    """A real rig is never taken for ideal, so that its errors count even where no path shows them."""
    for part, rig in zip(fit.channels, fit.rigs, strict=True):
        assumed = part.channel.assumed
        if assumed.is_real and assumed.self_calibration and len(fit.paths) and not rig.kind:
            fit = fit.with_rig(
                part.index, rig.with_flaws(as_kind(rig, usual_rigs(part.channel, rig)[0]))
            )
    return fit
