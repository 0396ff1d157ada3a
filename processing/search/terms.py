"""Propose terms to add to a model or to drop from it: flaws of the rig, shadows and spectra."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from processing.likelihood.covariance import OVERSAMPLING, delay_powers
from processing.likelihood.fit import Fit
from processing.likelihood.levels import REFERENCE_CELLS, Levels, independent_points, is_one_wave
from processing.likelihood.normal_equations import NormalEquations
from processing.likelihood.overlap import NEAR_RAD, gaps_between
from processing.likelihood.passes import powers_along
from processing.likelihood.score import POINT_PRICE, Score, flaw_price
from processing.likelihood.thresholds import chi_square, power_ratio
from processing.model.algebra import inverse, solve_scaled
from processing.model.mechanics import SECOND_SCAN, MechanicalFlaw
from processing.model.paths import Paths
from processing.model.rig import Flaw, Rig
from processing.model.ripple import CABLE_ECHO, CableEcho, DirectiveProbe
from processing.search.births import SAME_PLACE_RAD, births_on, candidate_tracks
from processing.search.coherent import matched
from processing.search.delays_first import fitted_to_delays
from processing.search.flaws import as_kind, further_flaws, usual_rigs
from scans.conventions import BoolArray, FloatArray, IndexArray

# The strongest paths show a term as well as all would.
_PATHS_TESTED = 6
# A stored calibration that no longer holds is widened by these shares of the usual prior in turn.
_LOOSENINGS = (0.01, 0.1, 1.0)


@dataclass(frozen=True)
class Proposal:
    """A move that is expected to take `gain` off the score, at a `price`."""

    name: Hashable
    gain: float
    price: float
    start: Callable[[], Fit]


class Terms:
    """The terms that one channel of a scored fit could gain or lose."""

    def __init__(self, score: Score, channel: int) -> None:
        self._score, self._fit, self._index = score, score.fit, channel
        self._part, self._rig = score.fit.channels[channel], score.fit.rigs[channel]
        self._is_free = self._part.channel.assumed.self_calibration
        self.tested: IndexArray = np.argsort(-self._part.energies)[:_PATHS_TESTED]
        self._levels: Levels = score.measured[channel]

    def smooth(self) -> Iterator[Proposal]:
        """Flaws of the rig, which all paths share."""
        if not (self._is_free and len(self.tested)):
            return
        yield from self._loosened()
        levels = self._levels
        around = np.maximum(levels.in_ring, levels.near_in_delay) / levels.on_track
        is_rough = (around[self.tested] > power_ratio(REFERENCE_CELLS / 4)).any()
        if is_rough or self._misfit_shares[self.tested[0]] > 0.05:
            yield from self._flaws()
            yield from self._delays_first()

    def leak(self) -> Iterator[Proposal]:
        """A signal that is alike at all points, with any spectrum.

        A wave along a flat array's axis is alike too, so there the search for one goes first. A
        circle cannot even sense that wave's distance, and among other paths a leak is the likelier.
        """
        part, band, rest = self._part, self._part.array.band, self._fit
        aperture, k = part.channel.aperture, band.wavenumber_rad_m
        is_alike = (k * part.arrivals.front.extra_m.std(axis=1) < 1) & aperture.is_circle
        is_alike &= not is_alike.all()
        if self._rig.has_leak:
            return
        rest = rest.without(np.flatnonzero(is_alike)) if is_alike.any() else rest
        covariance, residual = rest.covariances[self._index], rest.channels[self._index].residual
        shared = delay_powers(residual.mean(axis=0, keepdims=True), band, band.window)[0]
        shares = shared / covariance.unit / covariance.powers.mean(axis=0)
        if k * aperture.spreads_m[2] < 2:
            tried_s = np.append(
                rest.diffuse.delays_s, part.paths.delays_s[is_alike | (self._misfit_shares > 1)]
            )
            apart_s = band.wrapped_s(band.profile_delays_s(OVERSAMPLING) - tried_s[:, None])
            shares *= (np.abs(apart_s) < 2 * band.resolution_s).any(axis=0)
        if shares.max() > 0.5:
            start = partial(rest.with_rig, self._index, replace(self._rig, has_leak=True))
            points = independent_points(part.array)
            price = 0.0 if is_alike.any() else self._score.threshold
            yield Proposal("leak", -points * np.log1p(-min(shares.max(), 0.99)), price, start)

    def shadows(self) -> Iterator[Proposal]:
        """A real gain at each point, for the paths whose level alone varies."""
        paths, points = self._fit.paths, len(self._part.array)
        gains = points * np.log(self._levels.parts.sum(axis=1) / self._levels.parts[:, 1])
        is_new = (gains > POINT_PRICE * points) & self._is_plain & (self._misfit_shares > 0)
        if is_new.any():
            is_shaded = paths.is_shaded | np.outer(
                is_new, np.arange(paths.channel_count) == self._index
            )
            start = partial(self._fit.with_model, replace(paths, is_shaded=is_shaded))
            yield Proposal("shadows", points * is_new.sum(), 0.0, start)

    def spectra(self) -> Iterator[Proposal]:
        """A smooth spectrum of its own, for the paths whose pulses are misshapen."""
        paths, band = self._fit.paths, self._part.array.band
        if len(band) < 4 * len(band.shape_terms):
            return
        basis = np.linalg.qr(band.shape_terms.view(float).reshape(len(band.shape_terms), -1).T)[0]
        beams = self._part.correlation.beams * np.exp(-1j * np.angle(self._part.weights))[:, None]
        energies = np.sum((beams.view(float) @ basis) ** 2, axis=1) * len(band)
        gains = energies / self._part.arrivals.energies / self._score.levels[:, self._index]
        is_new = (gains > self._score.spectrum_price) & self._is_plain
        if is_new.any():
            shaped = replace(
                paths.with_terms(len(band.shape_terms)), is_shaped=paths.is_shaped | is_new
            )
            price = self._score.spectrum_price * is_new.sum()
            yield Proposal(
                "spectra", gains[is_new].sum(), price, partial(self._fit.with_model, shaped)
            )

    def sweep_phase(self) -> Iterator[Proposal]:
        """A phase for each sweep, if that accounts for the other paths as well as the strongest."""
        if self._rig.has_sweep_phase or not (self._is_free and len(self.tested)):
            return
        part, rows = self._part, self.tested
        energies = (
            part.arrivals.point_energies[rows] * np.abs(part.weights[rows, None]) ** 2 + 1e-100
        )
        seen = energies + part.correlation.sums[rows] * part.weights[rows, None].conj()
        turned = seen * np.exp(-1j * np.angle(seen.sum(axis=0)))
        scales = turned.sum(axis=1, keepdims=True) / energies.sum(axis=1, keepdims=True)
        before, after = (
            np.sum(np.abs(left) ** 2 / energies, axis=1)
            for left in (seen - energies, turned - scales * energies)
        )
        gains = len(part.array) * np.log(before / after)
        if gains[1:].sum() >= 0 or not self._misfit_shares[rows[1:]].any():
            start = partial(
                self._fit.with_rig, self._index, replace(self._rig, has_sweep_phase=True)
            )
            yield Proposal("sweep phase", gains.sum(), POINT_PRICE * len(part.array), start)

    @cached_property
    def tracks(self) -> tuple[Paths, FloatArray]:
        return candidate_tracks(self._fit, self._index)

    @cached_property
    def split(self) -> Proposal:
        """Further paths beside the tested ones, which may be what a term would stand in for."""
        fit, hosts = self._fit, self._fit.paths[self.tested]
        tracks, excesses = self.tracks
        is_by = (gaps_between(tracks, hosts, self._part.array).track_cells < NEAR_RAD / 2).any(
            axis=1
        )
        strongest = np.argsort(-excesses * is_by)[: min(is_by.sum(), len(hosts) + 2)]
        births = births_on(
            fit, self._index, tracks[strongest], excesses[strongest], most=4 * len(hosts)
        )
        is_near = (gaps_between(births.paths, hosts, self._part.array).total_rad < NEAR_RAD).any(
            axis=1
        )
        return Proposal(
            "split", births.gains[is_near].sum(), 0.0, partial(fit.with_more, births.paths[is_near])
        )

    def drops(self) -> Iterator[Callable[[], Fit]]:
        """Terms that may have stood in for paths, or for other terms, that have been found since."""
        fit, rig, paths = self._fit, self._rig, self._fit.paths
        yield from self._pattern_for_shadows()
        for row in np.flatnonzero(paths.is_shaded[:, self._index] | paths.is_shaped):
            plain = replace(paths[[row]].tracks(), serials=paths.serials[[row]])
            yield partial(_with_plain, fit, row, plain)
        if rig.has_sweep_phase:
            yield partial(fit.with_rig, self._index, replace(rig, has_sweep_phase=False))
        channel = self._part.channel
        own = [f for f in rig.flaws if f not in channel.prior_rig.flaws and f.name != SECOND_SCAN]
        if not own or not len(self.tested):
            yield from [partial(fit.with_rig, self._index, _without(rig, own))] * bool(own)
            return
        usual = (
            [
                f
                for f in own
                if f.name
                in (rig.kind, "table cable", "gantry cable", "antenna ripple", "probe ripple")
            ]
            if rig.kind
            else []
        )
        options = [[flaw] for flaw in own if flaw not in usual]
        if usual and not channel.assumed.is_real:
            mechanics = [
                f for f in own if isinstance(f, MechanicalFlaw) or f.name.endswith("probe ripple")
            ]
            options = [own, mechanics, *options]
        covariance = inverse(self._equations(rig).rig_precision)
        for flaws in options:
            terms = rig.indices(flaws)
            loss = (
                rig.values[terms]
                @ solve_scaled(covariance[np.ix_(terms, terms)], rig.values[terms])
                / 2
            )
            if loss < 2 * sum(map(flaw_price, flaws)) * self._score.excess(self._index):
                yield partial(fit.with_rig, self._index, _without(rig, flaws))

    @cached_property
    def _is_plain(self) -> BoolArray:
        """A path may have a shadow or a spectrum of its own. With both, it could fit anything."""
        paths = self._fit.paths
        return ~(paths.is_shaded[:, self._index] | paths.is_shaped)

    @cached_property
    def _misfit_shares(self) -> FloatArray:
        """The energy left on each path's track above the floor, over the path's own."""
        excess = self._fit.covariances[self._index].excess_on(self._fit.paths)
        return excess * len(self._part.array) / self._part.energies

    def _equations(self, rig: Rig) -> NormalEquations:
        rigs = [rig if part is self._part else None for part in self._fit.channels]
        return NormalEquations(
            self._fit.part(self.tested), self._score.track_levels[self.tested], rigs
        )

    def _flaws(self) -> Iterator[Proposal]:
        """By Rao's score test: the gain is ½gᵀS⁻¹g, with the paths and the known flaws following."""
        channel, known = self._part.channel, self._rig
        energies = np.append(self._part.energies[self.tested], 0.0)
        further = further_flaws(
            channel, known, has_like_paths=bool(energies[1] > energies[0] / 100)
        )
        options = [as_kind(known, usual) for usual in usual_rigs(channel, known)]
        options += [[*known.flaws, flaw] for flaw in further]
        rig = known.with_flaws([*known.flaws, *(flaw for flaws in options for flaw in flaws)])
        equations = self._equations(rig)

        def gain_of(flaws: list[Flaw]) -> float:
            terms = rig.indices(dict.fromkeys([*known.flaws, *flaws]))
            gradient = equations.rig_gradient[terms]
            return (
                float(
                    gradient @ solve_scaled(equations.rig_precision[np.ix_(terms, terms)], gradient)
                )
                / 2
            )

        for flaws in options:
            new, gain = [f for f in flaws if f not in known.flaws], gain_of(flaws) - gain_of([])
            # The flaw itself fills the beams around each path, so its gain is taken off them.
            excess = self._score.excess(self._index) - gain / (len(self.tested) * REFERENCE_CELLS)
            price = sum(map(flaw_price, new)) * max(excess, 1.0)
            # R follows the residual, so to take a share s of the power on n tracks gains -n·ln(1 - s).
            held = len(self._part.array) * max(
                np.count_nonzero(self._misfit_shares[self.tested]), 1
            )
            gain = max(gain, -held * np.log1p(-min(gain / held, 0.95)))
            yield Proposal(tuple(new), gain, price, partial(self._with_flaws, flaws))

    def _with_flaws(self, flaws: list[Flaw]) -> Fit:
        is_other_kind = any(flaw not in flaws for flaw in self._rig.flaws)
        rig = (
            self._rig.recast(flaws, self._part.array.points)
            if is_other_kind
            else self._rig.with_flaws(flaws)
        )
        return self._fit.with_rig(self._index, rig)

    def _delays_first(self) -> Iterator[Proposal]:
        """Far from focus, each path sits on a small peak, whose slope shows nothing of the rig."""
        if self._misfit_shares[self.tested[0]] < 0.3:
            return
        fit, rig, channel = self._fit, self._rig, self._part.channel
        has_host = fit.gaps.are_coupled & (fit.paths.powers > fit.paths.powers[:, None])
        paths = fit.paths[self.tested[~has_host[self.tested].any(axis=1)]].tracks()
        paths = paths[
            is_one_wave(
                powers_along(self._part.sweeps, self._part.array.arrivals(paths, self._index))
            )
        ]
        rigs = [
            rig.with_flaws(as_kind(rig, usual))
            for usual in usual_rigs(channel, rig)
            if usual[0].name != rig.kind
        ]
        if rig.kind:
            rigs.append(_widened(rig, channel.prior_rig, len(_LOOSENINGS)))
        fitted = [fitted_to_delays(self._part, paths, one) for one in rigs if len(paths)]
        for moved, bent, gain in sorted(fitted, key=lambda found: -found[2])[:1]:
            price = 3 * sum(flaw_price(flaw) for flaw, _ in bent.each(MechanicalFlaw))
            if gain > price:  # it then stands for all that is left on the tracks
                gain = 2 * len(self._part.array) * len(self.tested)
                yield Proposal(
                    ("delays first", rig.kind), gain, price, partial(self._restarted, moved, bent)
                )

    def _restarted(self, paths: Paths, rig: Rig) -> Fit:
        """The other paths were found out of focus too, so only their tracks are kept."""
        fit = replace(self._fit, diffuse=self._fit.diffuse + self._fit.paths.tracks())
        fit = fit.with_rig(self._index, rig, paths[:0])
        return _with_weighed(fit, paths)

    def _pattern_for_shadows(self) -> Iterator[Callable[[], Fit]]:
        """A directive probe looks like a shadow on every path, and then shows no further."""
        paths, channel = self._fit.paths, self._part.channel
        flaws = further_flaws(channel, self._rig, has_like_paths=False)
        if (
            self._is_free
            and len(self.tested)
            and paths.is_shaded[self.tested[:2], self._index].all()
        ):
            clear = replace(
                paths, is_shaded=paths.is_shaded & (np.arange(paths.channel_count) != self._index)
            )
            for flaw in (flaw for flaw in flaws if isinstance(flaw, DirectiveProbe)):
                yield partial(
                    self._fit.with_rig,
                    self._index,
                    self._rig.with_flaws([*self._rig.flaws, flaw]),
                    clear,
                )

    def _loosened(self) -> Iterator[Proposal]:
        rig, stored = self._rig, self._part.channel.prior_rig
        if stored.flaws and rig.loosenings < len(_LOOSENINGS):
            start = partial(
                self._fit.with_rig, self._index, _widened(rig, stored, rig.loosenings + 1)
            )
            yield Proposal(
                ("loosened", rig.loosenings),
                rig.prior_distance / 2,
                chi_square(len(rig)) / 2,
                start,
            )

    def cable_echo(self) -> Iterator[Proposal]:
        """One term in place of the echoes that follow two or more paths at the same lag."""
        fit, band, weights = self._fit, self._part.array.band, self._part.weights
        if any(self._rig.each(CableEcho)) or not self._is_free:
            return
        is_weaker = np.abs(weights) < np.abs(weights[:, None])
        hosts, echoes = np.nonzero(is_weaker & (fit.gaps.wavefront_rad < SAME_PLACE_RAD / 2))
        lags_s = fit.paths.delays_s[echoes] - fit.paths.delays_s[hosts]
        ratios = weights[echoes] / weights[hosts]
        is_alike = np.abs(band.wrapped_s(lags_s - lags_s[:, None])) < band.resolution_s / 4
        is_alike &= np.abs(ratios - ratios[:, None]) < np.abs(ratios[:, None]) / 2
        if len(hosts) and (chosen := is_alike[is_alike.sum(axis=1).argmax()]).sum() > 1:
            best = np.flatnonzero(chosen)[np.abs(weights[echoes[chosen]]).argmax()]
            lag_s = lags_s[best] % band.wrap_s if band.wrap_s else lags_s[best]
            flaw = CableEcho(CABLE_ECHO, self._part.channel.extent, float(lag_s))
            ratio = ratios[best] * np.exp(2j * np.pi * band.offsets_hz[0] * (lag_s - lags_s[best]))
            rig = self._rig.with_flaws([*self._rig.flaws, flaw])
            rig.values[rig.places[flaw].reshape(2, -1)[:, 0]] = ratio.real, ratio.imag
            kept = fit.paths[np.setdiff1d(np.arange(len(weights)), echoes[chosen])]
            gain = self._score.threshold * chosen.sum()
            yield Proposal(
                CABLE_ECHO, gain, flaw_price(flaw), partial(fit.with_rig, self._index, rig, kept)
            )


def _without(rig: Rig, flaws: list[Flaw]) -> Rig:
    return rig.with_flaws(flaw for flaw in rig.flaws if flaw not in flaws)


def _widened(rig: Rig, stored: Rig, loosenings: int) -> Rig:
    if not stored.flaws:
        return rig
    usual = np.concatenate([flaw.priors for flaw in stored.flaws])
    covariance = inverse(stored.prior_precision) + np.diag(
        (_LOOSENINGS[loosenings - 1] * usual) ** 2
    )
    precision, terms = rig.prior_precision.copy(), rig.indices(stored.flaws)
    precision[np.ix_(terms, terms)] = inverse(covariance)
    return replace(rig, prior_precision=precision, loosenings=loosenings)


def _with_plain(fit: Fit, row: int, plain: Paths) -> Fit:
    return _with_weighed(fit.without(np.array([row])), plain)


def _with_weighed(fit: Fit, paths: Paths) -> Fit:
    """With these paths added, each at the weights that fit it best."""
    weights = [matched(part, paths, np.ones(len(part.array)))[0] for part in fit.channels]
    return fit.with_more(replace(paths, weights=np.stack(weights, axis=1) + 1e-30))
