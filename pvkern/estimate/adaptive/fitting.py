"""The steps of a fit, in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pvkern._arrays import Bools, Floats, Ints
from pvkern.errors import FitError
from pvkern.estimate.adaptive import diagnosis, priors
from pvkern.estimate.adaptive.almanac import Almanac, Part, rows_of, without_bad_readings
from pvkern.estimate.adaptive.checks import transfers_by_night
from pvkern.estimate.adaptive.clock import blocks, find_clock
from pvkern.estimate.adaptive.hourly import Block, HourlyFit, fit_block, is_informative
from pvkern.estimate.adaptive.hours import HourlyMeans, Hours
from pvkern.estimate.adaptive.noise import learn_quick_errors, resized
from pvkern.estimate.adaptive.review import Review
from pvkern.estimate.adaptive.season import seasons_of
from pvkern.estimate.adaptive.smoothing import Expected
from pvkern.estimate.adaptive.sunshine import Blend
from pvkern.estimate.estimator import Settings
from pvkern.estimate.record.days_off import DaysOff
from pvkern.estimate.record.reactive import inverter_vars
from pvkern.estimate.record.record import Record
from pvkern.estimate.record.screening import UNSIGNED, in_one_unit
from pvkern.estimate.record.spells import Flag, Spell, flags_of

_EXCERPTS, _EXCERPT_ROWS, _EXCERPT_SEASONS = 43, 64, 2
"""The quick errors are learnt from no more than these. A prime count spreads them over the day."""
_LEAST_WEIGHT = 1e-3
"""So that even the worst proxy takes over when the others drop out."""
_REFITS, _RESIZINGS, _RESIGNINGS = 2, 2, 3
_SUSPECT_Q = 2.3
"""Standard errors. It is few, as a sound Q that is left out costs less than a tainted one that is kept."""
_DAYS_TO_VERIFY_Q = 5
_VERIFIED_Q = 0.6
"""The share of PV that may hide in Q unnoticed, if its usual day is to be trusted."""


class Fitter:
    """Holds what one step of a fit hands to the next."""

    def __init__(self, record: Record, settings: Settings) -> None:
        diagnosis.check_record(record, np.isfinite(record.net_kw))
        self.record = record = without_bad_readings(in_one_unit(record))
        self.prior = priors.PRIORS.for_clear_sky() if record.clear_sky else priors.PRIORS
        clock, self.warnings = find_clock(record.time, record.step, record.day, record.tz)
        self.clock = replace(clock, days_off=settings.days_off or DaysOff())
        self.uses_q, self._trusted_q = True, True
        self._found_faults = False
        self._fits: dict[bytes, HourlyFit] = {}
        self._read(Blend.even(record))
        diagnosis.check_record(record, self._usable)
        self.warnings += diagnosis.check_hours(self.hours)
        self._warn_of_useless_q()
        self._judge_q(self.hours)
        if len(record.proxies) > 1:
            self._read(self._reweighted())

    def _read(self, blend: Blend) -> None:
        self.blend = blend
        self.review = review = Review(
            self.record, rows_of(self.record, self.clock, blend, causal=False), self.clock
        )
        self.proxy_sleeps = review.proxy_sleeps
        review.darken(self.proxy_sleeps)
        self._usable = review.usable()
        if not (self._usable & self.record.day).any():  # the faults are warned of
            self._usable = np.isfinite(review.rows.net_kw) & ~np.isnan(review.rows.sun)
        self.hours = review.hours(self._usable)

    def _warn_of_useless_q(self) -> None:
        hours = self.hours
        if hours.q_kvar is not None and not is_informative(hours.q_kvar[hours.seen]):
            mostly_missing = 2 * np.isfinite(hours.q_kvar).sum() < hours.seen.sum()
            self.warnings.append(
                f"q_kvar is {'missing in most of the record' if mostly_missing else 'constant'}, so it was "
                "left out"
            )

    def _judge_q(self, hours: Hours) -> None:
        if hours.q_kvar is None or not is_informative(hours.q_kvar[hours.seen]):
            return
        dark = np.isfinite(hours.q_kvar) & (hours.sun <= np.quantile(hours.sun[hours.seen], 0.3))
        with np.errstate(invalid="ignore", divide="ignore"):
            moments = (
                np.cov(hours.net_kw[dark], hours.q_kvar[dark]) if dark.sum() > 2 else np.full((2, 2), np.nan)
            )
            k_eff = max(float(np.nan_to_num(np.sqrt(moments[0, 0] / moments[1, 1]), posinf=0.0)), 0.5)
        found = inverter_vars(np.where(hours.seen, hours.sun, np.nan), hours.net_kw, hours.q_kvar)
        self.uses_q = not found.mislead(k_eff, _SUSPECT_Q)
        enough_weather = len(self.hours.day) >= _DAYS_TO_VERIFY_Q
        self._trusted_q = enough_weather and k_eff * (abs(found.kvar_per_kw) + found.error) < _VERIFIED_Q

    def _reweighted(self) -> Blend:
        """Each proxy weighted by its share of the capacity, in the sunniest weeks."""
        blend, rows = self.blend, self.review.rows
        excesses = np.nan_to_num(blend.each(self.record.proxies) - rows.sun) * (rows.sun > 0)
        means = HourlyMeans(rows, self._usable)
        hours = replace(self.hours, alternatives=np.stack([means(excess) for excess in excesses], axis=-1))
        trial = fit_block(self.block(max(_lit_blocks(hours), key=lambda block: block.sun.sum())))
        moved = trial.coefficients[trial.where["alternatives"]] / trial.sizes.pv_kw
        weight = np.maximum(blend.weight * (1 - moved.sum()) + moved, _LEAST_WEIGHT) * (blend.scale > 0)
        return replace(blend, weight=weight / weight.sum())

    def block(self, hours: Hours) -> Block:
        hours = hours if self.uses_q else replace(hours, q_kvar=None)
        return Block(hours, self.prior, clear_sky=self.record.clear_sky, trusted_q=self._trusted_q)

    def overlooked(self, faults: list[Spell]) -> bool:
        """Whether the fit learnt from faults that it took for a restless load, and that showed only later."""
        if not faults or self._found_faults:
            return False
        return bool((self.sound & ~self.review.usable(faults)).any())

    def fit(self, known: Sequence[Spell] = ()) -> list[HourlyFit]:
        """A fit for each block of days, made again without the faults that show against it."""
        spells = [*known, *transfers_by_night(self.hours, self.review.rows)]
        size = np.ones(len(self.hours.day))
        fits = self._fit_without(spells, size)
        unsigned = (
            flags_of((spell for spell in self.record.spells if spell.fault is UNSIGNED), len(self._usable))
            > 0
        )
        for _ in range(_RESIGNINGS * bool(unsigned.any())):
            self._restore_signs(self.almanac(fits), unsigned)
            spells, size = [], np.ones(len(self.hours.day))
            fits = self._fit_without(spells, size)
        usable = self.review.usable
        for _ in range(_REFITS):
            found = self.review.faults(self.almanac(fits), self.hours)
            self._found_faults |= bool(found)
            changes = [spell for spell in found if spell.fault.flag is Flag.PV_CHANGED and spell.ratio != 1]
            for spell in changes:
                first, last = self.review.rows.day[[spell.start, spell.stop - 1]]
                size[(self.hours.day >= first) & (self.hours.day <= last)] *= spell.ratio
            found = [*known, *(spell for spell in found if spell.fault.flag is not Flag.PV_CHANGED)]
            if not changes and (found == spells or np.array_equal(usable(found), usable(spells))):
                break
            spells = found
            fits = self._fit_without(spells, size)
        for _ in range(_RESIZINGS * bool(np.ptp(size))):
            for fit in fits:
                if "step" in fit.where and fit.capacity_kw > fit.capacity_error_kw:
                    days = fit.block.hours
                    change = fit.coefficients[fit.where["step"]].item() / fit.capacity_kw
                    own = np.where(days.plant_size < 1, np.clip(days.plant_size + change, 0.01, 0.99), 1.0)
                    size[self.hours.day.searchsorted(days.day)] = own
            fits = self._fit_without(spells, size)
        return fits

    def _restore_signs(self, almanac: Almanac, unsigned: Bools) -> None:
        """Without its sunniest rows a fit is poor, so they come back with the signs that it expects."""
        rows, record = self.review.rows, self.record
        net_kw = np.where(unsigned, np.abs(record.net_kw), record.net_kw)
        for part in almanac.parts(rows.day):
            expected = self._expect(part)
            net_kw[part.rows][unsigned[part.rows] & (expected.pv_kw > expected.load_kw)] *= -1
        others = tuple(spell for spell in record.spells if spell.fault is not UNSIGNED)
        self.record = replace(record, net_kw=net_kw, spells=others)
        self._read(self.blend)

    def _expect(self, part: Part) -> Expected:
        rows = self.review.rows.take(part.rows)
        return part.season.expect(rows, part.season.tables(rows, self.clock), causal=False)

    def _fit_without(self, spells: list[Spell], plant_size: Floats) -> list[HourlyFit]:
        hours = replace(self.hours, plant_size=plant_size)
        lit = np.flatnonzero(hours.sun.any(axis=1))
        self.sound = self._usable & self.review.usable(spells) if spells else self._usable
        sound = self.review.hours(self.sound) if spells else hours
        try:
            diagnosis.check_hours(sound)
        except FitError:  # too little is left, so all is fitted. The faults are warned of
            sound, self.sound = hours, self._usable
        sound = replace(sound, plant_size=plant_size[hours.day.searchsorted(sound.day)])
        self._judge_q(sound)
        fits: list[HourlyFit] = []
        # The blocks are those of the whole record, so that one without a fault is fitted only once.
        for days in blocks(hours.day[lit]):
            first, last = hours.day[lit[days]][[0, -1]]
            block = sound.take(
                (sound.day >= first - (days.start == 0)) & (sound.day <= last + (days.stop == len(lit)))
            )
            if np.count_nonzero(block.sun) < 2:
                continue
            block = replace(block, plant_size=block.plant_size / block.plant_size.max())
            key = block.day.tobytes() + block.net_kw.tobytes() + block.plant_size.tobytes()
            key += bytes([self.uses_q, self._trusted_q])
            if key not in self._fits:
                self._fits[key] = fit_block(self.block(block), fits[-1] if fits else None)
            fits.append(self._fits[key])
        return fits

    def almanac(self, fits: list[HourlyFit]) -> Almanac:
        return Almanac(self.clock, tuple(season for fit in fits for season in seasons_of(fit)))

    def with_quick_errors(self, almanac: Almanac) -> Almanac:
        """Learnt from a few seasons, for all."""
        parts = [part for part in almanac.parts(self.review.rows.day) if part.in_season]
        count = min(len(parts), _EXCERPT_SEASONS)
        chosen = [parts[(2 * number + 1) * len(parts) // (2 * count)] for number in range(count)]
        excerpts = [
            (
                self._expect(part).take(_excerpts(self.sound[part.rows], _EXCERPTS // count | 1)),
                part.season.errors,
            )
            for part in chosen
        ]
        factors = learn_quick_errors(excerpts, self.prior)
        seasons = (replace(season, errors=resized(season.errors, factors)) for season in almanac.seasons)
        return replace(almanac, seasons=tuple(seasons))


def _lit_blocks(hours: Hours) -> list[Hours]:
    lit = hours.take(hours.sun.max(axis=1) > 0)
    return [lit.take(days) for days in blocks(lit.day)]


def _excerpts(usable: Bools, count: int) -> Ints:
    rows = np.flatnonzero(usable)
    if len(rows) <= count * _EXCERPT_ROWS:
        return rows
    starts = np.arange(count) * len(rows) // count
    return rows.take(np.add.outer(starts, np.arange(_EXCERPT_ROWS)).ravel())
