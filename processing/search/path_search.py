"""Add waves to a fit until its residual shows no more."""

from collections.abc import Sequence

from processing.likelihood.fit import MultipathFit
from processing.likelihood.overlap import track_gap_cells
from processing.likelihood.refinement import by_power, refined, refined_around
from processing.model.wave import Wave
from processing.search.beamformer import beam_peaks
from processing.search.detection import Detection, detect
from processing.search.evidence import Evidence, stronger_neighbours
from processing.search.model_order import resolved
from processing.search.noncoherent import Candidate, NoncoherentSearch
from processing.search.tracking import track_power
from processing.search.whitening import nulled, whitened

MAX_PATHS, MAX_EMPTY_TRACKS = 200, 100
# One noncoherent search serves for candidates down to this share of its first, unless they have
# lost that much of their power to the waves taken since.
_BATCH_SHARE, _STALE_SHARE = 0.05, 0.3
_SAME_TRACK_CELLS = 0.3
_TRACK_POINTS = 64
# Faint tracks are tried until so many have failed. A measured floor adds to the chance ones.
_FAINT_TRIES_IN_NOISE, _FAINT_TRIES = 1, 5


class PathSearch:
    """It remembers the tracks that it has tried, until `forget`."""

    def __init__(self, most_waves: int = MAX_PATHS) -> None:
        self.most_waves, self.most_found = most_waves, 0
        self.forget()

    def forget(self) -> None:
        self.empty: list[Detection] = []
        self._tried: list[Wave] = []
        self._faint: list[Candidate] = []
        self._exhausted: MultipathFit | None = None
        self._peaks_tried: list[Wave] = []
        self._beside_known: list[Wave] = []
        self._unresolved: list[Wave] = []

    @property
    def tracks_without_a_wave(self) -> list[Wave]:
        return [*(detection.track for detection in self.empty), *self._beside_known]

    def is_at_a_limit(self, fit: MultipathFit) -> bool:
        self.most_found = max(self.most_found, len(fit.waves))
        return len(fit.waves) >= self.most_waves or len(self.empty) >= MAX_EMPTY_TRACKS

    def with_more_paths(self, fit: MultipathFit) -> MultipathFit:
        """Faint paths are left for last, and for a larger sample if the scan has one to give."""
        grown = self.with_paths_in_beams(self.with_distinct_paths(self.with_close_paths(fit)))
        if len(grown.waves) == len(fit.waves) and len(fit.observation.sweeps) <= 2 * len(fit):
            return self.with_faint_paths(grown)
        return grown

    def with_distinct_paths(self, fit: MultipathFit, *, plain_only: bool = False) -> MultipathFit:
        """Those on tracks of their own, which no stronger wave's misfit could pass for.

        With `plain_only` the search ends at the first track that gives no such path.
        """
        while not self.is_at_a_limit(fit) and fit is not self._exhausted:
            self._faint = []
            view = whitened(fit, [*fit.waves, *self.tracks_without_a_wave])
            candidates = [c for c in _candidates(view) if not _is_among(c.wave, self._tried, fit)]
            sure = [candidate for candidate in candidates if candidate.is_sure]
            if not sure:
                self._faint, self._exhausted = candidates, fit
                break
            grown = self._with_batch(fit, view, sure, plain_only=plain_only)
            if grown is not fit:
                fit = refined(grown, with_rig=fit.observation.assumed.self_calibration)
            elif plain_only:
                break
        return fit

    def with_faint_paths(self, fit: MultipathFit) -> MultipathFit:
        """Try the best tracks that chance could also have given; phase tells the two apart."""
        candidates, self._faint, interference = self._faint, [], fit.interference
        is_white = interference.floor.max() <= interference.noise
        if not candidates:
            return fit
        tries = _FAINT_TRIES_IN_NOISE if is_white else _FAINT_TRIES
        view = nulled(fit, [*fit.waves, *self.tracks_without_a_wave]).leftover()
        for candidate in sorted(candidates, key=lambda candidate: -candidate.deviations):
            if not tries or self.is_at_a_limit(fit):
                break
            self._tried.append(candidate.wave)
            floor = interference.floor_on(candidate.wave.track_s(fit.array.positions_m))
            if grown := self.admitted(fit, detect(view, candidate.wave, floor)):
                fit, view = grown, view.with_wave(grown.waves[-1]).leftover()
            else:
                tries -= 1
        return fit

    def with_paths_in_beams(self, fit: MultipathFit) -> MultipathFit:
        """Those that only their phases set apart from the noise or the diffuse power."""
        tries = _FAINT_TRIES
        for peak in beam_peaks(fit):
            if not tries or len(fit.waves) >= self.most_waves:
                break
            if _is_among(peak, self._peaks_tried, fit):
                continue
            self._peaks_tried.append(peak)
            trial = fit.with_wave(refined(fit.leftover().with_wave(peak)).waves[0])
            if not stronger_neighbours(trial, len(fit.waves)):
                grown = _if_last_holds(trial)
                fit, tries = grown or fit, _FAINT_TRIES if grown else tries - 1
        return fit

    def with_close_paths(
        self, fit: MultipathFit, *, before_calibration: bool = False
    ) -> MultipathFit:
        """Account for the power that is left on, or beside, the tracks of the waves."""
        fit = by_power(fit)
        for track in [*fit.waves, *self._beside_known] if fit.waves else []:
            if len(fit.waves) >= self.most_waves or _is_among(track, self._unresolved, fit):
                continue
            if track in self._beside_known and self._is_lost_in_misfit(fit, track):
                continue
            if track in self._beside_known or nulled(fit, [track]).waves:
                better = resolved(fit, track, before_calibration=before_calibration)
                if better is fit and not before_calibration:
                    self._unresolved.append(track)
                fit = better
        return fit

    def admitted(self, fit: MultipathFit, detection: Detection) -> MultipathFit | None:
        """The fit with this wave in it, if it is a distinct path."""
        if detection.wave is not None:
            trial = fit.with_wave(detection.wave)
            if stronger_neighbours(trial, len(fit.waves)):
                self._beside_known.append(detection.wave)
                return None
            if grown := _if_last_holds(trial):
                return grown
        self.empty.append(detection)
        return None

    def _is_lost_in_misfit(self, fit: MultipathFit, wave: Wave) -> bool:
        """Whether a wave is a small part of a stronger one's misfit, which nothing could mend."""
        grown = fit.with_wave(wave)
        return any(
            _is_among(fit.waves[host], self._unresolved, fit)
            and len(fit) * Evidence(grown, host).excess > grown.arrivals[-1].energy
            for host in stronger_neighbours(grown, len(fit.waves))[:1]
        )

    def _with_batch(
        self,
        fit: MultipathFit,
        searched: MultipathFit,
        candidates: Sequence[Candidate],
        *,
        plain_only: bool,
    ) -> MultipathFit:
        start, view, floor_on = fit, searched, searched.interference.floor_on
        for candidate in candidates:
            if self.is_at_a_limit(fit):
                break
            if fit is not start and candidate.excess < _BATCH_SHARE * candidates[0].excess:
                break
            if view is not searched:
                lost = track_power(searched, candidate.wave) - track_power(view, candidate.wave)
                if lost > _STALE_SHARE * candidate.excess:
                    continue
            floor = floor_on(candidate.wave.track_s(fit.array.positions_m))
            detection = detect(view, candidate.wave, floor)
            if detection.wave is None and fit is not start:
                break  # it may fare better once the new waves have been fitted together
            self._tried.append(candidate.wave)
            if grown := self.admitted(fit, detection):
                fit, view = grown, view.with_wave(grown.waves[-1]).leftover()
            elif plain_only:
                break
            if not grown or detection.share < 1 - _STALE_SHARE:
                view = nulled(view, [detection.wave or detection.track]).leftover()
        return fit


def _if_last_holds(grown: MultipathFit) -> MultipathFit | None:
    last = len(grown.waves) - 1
    if grown.overlaps.neighbours(last):
        grown = refined_around(grown, last)
    return grown if Evidence(grown, last).holds() else None


def _candidates(view: MultipathFit) -> list[Candidate]:
    search = NoncoherentSearch(view.observation, view.array.positions_m)
    search.add(0, view.residual)
    return search.candidates(
        view.interference.noise, view.interference.white_noise, view.interference.correlated_points
    )


def _is_among(track: Wave, others: Sequence[Wave], fit: MultipathFit) -> bool:
    band, positions_m = fit.array.band, fit.array.positions_m[:_TRACK_POINTS]
    near = [o for o in others if abs(band.wrapped_s(o.delay_s - track.delay_s)) < band.resolution_s]
    track_s = track.track_s(positions_m)
    gaps = (track_gap_cells(track_s, other.track_s(positions_m), band) for other in near)
    return any(gap < _SAME_TRACK_CELLS for gap in gaps)
