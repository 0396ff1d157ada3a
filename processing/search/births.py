"""Propose new paths: search each track that holds power, and subtract what is found at once."""

from dataclasses import dataclass, replace

import numpy as np

from processing.likelihood import passes
from processing.likelihood.fit import ChannelFit, Fit
from processing.likelihood.levels import independent_points
from processing.likelihood.overlap import NEAR_RAD, SAME_TRACK_CELLS, gaps_between
from processing.likelihood.score import FAR_MISFIT
from processing.likelihood.thresholds import FALSE_ALARM_RATE, power_ratio
from processing.model.arrival import Arrivals
from processing.model.paths import Paths
from processing.search.coherent import Beams, matched, polished
from processing.search.lobes import best_lobe
from processing.search.noncoherent import TRACK_STEP_CELLS, TrackGrid, loud_tracks
from scans.conventions import BoolArray, FloatArray, SweepArray

# Of the strongest new path's power. What a rough subtraction leaves could pass for a weaker one.
_ROUND_SHARE = 0.01
# A strong path shows on this many points, as this share of their power.
_FEW_POINTS, _CLEAR_SHARE = 200, 0.3
_VISITS = 4
# So many points in all are searched on tracks that chance has made loud.
_CHANCE_POINTS = 4000
# A peak is proposed from this share of the threshold, since the others on its track hide it.
_PROPOSED_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Births:
    """`paths` have the weights that fit, and `gains` are what each should take off the score.

    `searched` are the tracks that were tried, and `excesses` the power that each held.
    """

    paths: Paths
    gains: FloatArray
    searched: Paths
    excesses: FloatArray
    products: float


def candidate_tracks(fit: Fit, channel: int) -> tuple[Paths, FloatArray]:
    """Tracks, and the power that each holds above the floor.

    They are the model's own, and those on which the residual has more power than R gives it.
    """
    part, covariance = fit.channels[channel], fit.covariances[channel]
    grid = TrackGrid(part.channel, part.array.positions_m, voxels_per_cell=3)
    # The coherent search is the better test, so it is given some tracks that are there by chance.
    rate = min(_CHANCE_POINTS / len(part.array), 10) / (1 if covariance.has_diffuse_floor else 3)
    loud = loud_tracks(grid, grid.in_voxels(covariance.ratios), len(fit.channels), rate)
    own = fit.paths.tracks() + fit.diffuse
    faint = covariance.floor_on(loud) / len(part.array)
    excesses = np.append(np.maximum(covariance.excess_on(loud), faint), covariance.excess_on(own))
    misfit = FAR_MISFIT * part.channel.threshold * part.energies.max(initial=0.0)
    is_trusted = excesses * len(part.array) > misfit
    return (loud + own)[is_trusted], excesses[is_trusted]


class SearchedTracks:
    """A channel's searched tracks. Each is searched again only once its power has changed."""

    def __init__(self) -> None:
        self._tracks: Paths | None = None
        self._excesses: FloatArray = np.zeros(0)

    def births(self, fit: Fit, channel: int, most: int) -> Births:
        array, covariance = fit.channels[channel].array, fit.covariances[channel]
        tracks, excesses = candidate_tracks(fit, channel)
        old = tracks[:0] if self._tracks is None else self._tracks
        by_chance = 2 * covariance.floor_on(old) * (power_ratio(len(array)) - 1)
        changes = np.abs(covariance.excess_on(old) - self._excesses)
        is_unchanged = changes <= self._excesses / 5 + by_chance
        is_done = gaps_between(tracks, old[is_unchanged], array).track_cells < TRACK_STEP_CELLS
        births = births_on(fit, channel, tracks, excesses * ~is_done.any(axis=1), most)
        self._tracks = old[is_unchanged] + births.searched
        self._excesses = np.append(self._excesses[is_unchanged], births.excesses)
        return births


def births_on(
    fit: Fit,
    channel: int,
    tracks: Paths,
    excesses: FloatArray,
    most: int,
    *,
    only_beside: bool = False,
) -> Births:
    """Search these tracks of one channel, from the one with the most `excesses` of power down.

    With `only_beside`, a path's own track is searched no further than beside that path.
    """
    part, covariance = fit.channels[channel], fit.covariances[channel]
    left = replace(part, paths=fit.paths[:0], residual=part.residual.copy())
    few = part.channel.array(
        part.channel.order[: min(_FEW_POINTS, len(part.array))], part.array.rig
    )
    order = np.argsort(-excesses)[: np.count_nonzero(excesses > 0)]
    tracks, excesses = tracks[order], excesses[order]
    is_same = gaps_between(tracks, tracks, part.array).track_cells < TRACK_STEP_CELLS
    is_known = np.any(gaps_between(tracks, fit.paths, part.array).total_rad < 0.1, axis=1)
    floors = covariance.floor_on(tracks) * power_ratio(len(part.array))
    # Where near points are alike, a beam holds that many times the diffuse power of one point.
    crowding = len(part.array) / independent_points(part.array) - 1
    clutters = crowding * (covariance.floor_on(tracks) - covariance.noise)
    is_crowded = clutters * len(few) > floors * len(part.array)  # more points would add nothing
    found, gains, searched, products = fit.paths[:0], list[float](), list[int](), 0.0
    for row, excess in enumerate(excesses):
        loudest = len(part.array.band) * np.abs(found.weights[:, channel]).max(initial=0.0) ** 2
        if len(found) >= most or excess < _ROUND_SHARE * loudest:
            break
        if is_same[row, searched].any():
            continue
        track = tracks[[row]]
        seen = few.arrivals(track, channel)
        if _power_on(left.residual, seen) < _power_on(part.residual, seen) - excess / 2:
            continue  # the paths that were just found have taken its power
        searched.append(row)
        weights = 1 / covariance.model_on(track)[0]
        weights /= weights.mean()
        for visit in range(_VISITS):
            beams = Beams(left, track, weights, is_beside=only_beside and is_known[row])
            # A loud track that fades holds many waves, most of them from the usual distances.
            is_lone = beams.is_one_wave or excess < 5 * floors[row]
            any_distance = is_lone and not (visit or is_known[row] or is_crowded[row])
            points = len(few) if is_crowded[row] else len(part.array)
            peaks = _peaks(beams, points, part.channel.threshold, any_distance=any_distance)
            peaks = polished(left, peaks if visit else peaks + _converse(left, peaks[:1]), weights)
            # What is left of a lone wave is its own misfit, so it gives no second path.
            count = 1 if beams.is_one_wave else len(peaks)
            taken, gained = _taken(left, peaks, weights, count, clutters[row])
            found, gains, products = found + taken, [*gains, *gained], products + beams.products
            if beams.is_one_wave or not len(taken) or taken.has_lobes.any():
                break
            if _power_on(left.residual, seen) < floors[row] + excess / 10:
                break
    kept = _unshadowed(found, fit, channel)
    paths = _with_all_weights(found[kept], fit, channel)
    return Births(paths, np.array(gains)[kept], tracks[searched], excesses[searched], products)


def _peaks(beams: Beams, points: int, threshold: float, *, any_distance: bool) -> Paths:
    """A few points and the usual distances come first, and suffice for a lone strong path."""
    peaks, shares = beams.peaks(_FEW_POINTS)
    if shares[0] > _CLEAR_SHARE:
        return peaks
    if points > _FEW_POINTS:
        peaks, shares = beams.peaks(points)
    peaks = peaks[shares * points > threshold / 2 * (1 - shares)]
    if any_distance:
        unusual, others = beams.peaks(_FEW_POINTS, any_distance=True)
        is_clear = others * min(points, _FEW_POINTS) > threshold * (1 - others)
        peaks += unusual[is_clear & (others > shares[0])]
    return peaks


def _converse(left: ChannelFit, peak: Paths) -> Paths:
    """The wave of opposite curvature, if all points are as far from its axis, as on a cylinder."""
    positions_m = left.array.positions_m[:_FEW_POINTS]
    converse = replace(peak.tracks(), curvatures_per_m=-peak.curvatures_per_m)
    lags_s = peak.front(positions_m).extra_s - converse.front(positions_m).extra_s
    converse = replace(converse, delays_s=peak.delays_s + lags_s.mean(axis=1))
    return converse[np.abs(lags_s.mean(axis=1)) > 5 * lags_s.std(axis=1)]


def _taken(
    left: ChannelFit, peaks: Paths, weights: FloatArray, most: int, clutter: float
) -> tuple[Paths, list[float]]:
    """Subtract peaks from the residual, strongest first, unless a stronger took their power."""
    if not len(peaks):
        return peaks, []
    before, least = matched(left, peaks, weights)[2], _PROPOSED_SHARE * left.channel.threshold
    peaks, before = peaks[np.argsort(-before)], np.sort(before)[::-1]
    if lobe := best_lobe(left, peaks, weights):  # what it leaves may only show that it is wrong
        peaks = lobe
    taken, gains = list[int](), list[float]()
    for row in range(len(peaks)):
        weight, (snr,), (energy,) = matched(left, peaks[[row]], weights)
        if snr > least and energy > max(least * clutter, before[row] / 2):
            passes.add(left.residual, left.array.arrivals(peaks[[row]], left.index), -weight)
            peaks.weights[row, left.index] = weight[0]
            taken, gains = [*taken, row], [*gains, snr / (1 + snr / len(weights))]
        if len(taken) == most or before[row] < least * clutter:
            break
    return peaks[taken], gains


def _unshadowed(found: Paths, fit: Fit, channel: int) -> BoolArray:
    """Which new paths may be born now.

    One that lies beside a much stronger new path may be its misfit. It waits until that path has
    been fitted, and the rig has been tested on it. Beside an older path only three that could move
    it are born at a time, so that a large misfit cannot be taken up whole.
    """
    hosts, powers = found + fit.paths, found.powers[:, None]
    array = fit.channels[channel].array
    gaps = gaps_between(found, hosts, array)
    is_by = (gaps.total_rad < NEAR_RAD) & (hosts.powers > 4 * powers)
    is_by |= hosts.has_lobes & (hosts.powers > powers) & (gaps.delay_cells < 3 * SAME_TRACK_CELLS)
    stronger_twins = (found.powers > powers).astype(int) @ (
        is_by & (powers > _ROUND_SHARE * hosts.powers)
    )
    return ~np.any(is_by[:, : len(found)], axis=1) & ~np.any(is_by & (stronger_twins > 2), axis=1)


def with_weighed(fit: Fit, paths: Paths) -> Fit:
    """The fit with these paths added, each at the weights that fit it best."""
    weights = [matched(part, paths, np.ones(len(part.array)))[0] for part in fit.channels]
    return fit.with_more(replace(paths, weights=np.stack(weights, axis=1) + 1e-30))


def _with_all_weights(paths: Paths, fit: Fit, channel: int) -> Paths:
    for part in fit.channels:
        if part.index != channel and len(paths):
            paths.weights[:, part.index] = matched(part, paths, np.ones(len(part.array)))[0] + 1e-30
    return paths


def _power_on(residual: SweepArray, track: Arrivals) -> float:
    """The mean power on a track, at the first few points."""
    sums = passes.correlate(residual[: track.gains.shape[1]], track).sums[0]
    return float(np.vdot(sums, sums).real / track.energies[0])
