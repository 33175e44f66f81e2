"""Offsets and gains of lines that many bands share, as a slit, a lamp or a detector leaves them.

The part of such a pattern that lies along the scene's own spectra leaves no residual. It shows
only in the eigenimages, as steps between neighbouring lines that hold all along them.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft, linalg, ndimage

from napari_hsi_denoise.noise.stripes.crossings import Steps
from napari_hsi_denoise.noise.stripes.lines import row_medians
from napari_hsi_denoise.noise.variance.level import MEDIAN_SQUARE
from napari_hsi_denoise.operators.median import medians
from napari_hsi_denoise.runtime.types import Floats, Mask

# Squares count up to this many medians, so that a few real edges or roads make no pattern.
_CLIPPED_SQUARE = 15
# A pattern on every line makes the steps vary this many times as much as their errors.
_PATTERNED = 3
# Independent errors make each step undo half of the one before, while scenes tend to carry on. The
# difference of two steps in a row must vary this many times as much as their sum.
_UNDONE = 1.5
# Among many images a few pass that by chance, so a few need more. A pure pattern gives 3.
_SURELY_UNDONE = 2
# A step of this many standard deviations of all steps is an edge of the scene, unless the next
# one undoes it.
_EDGE = 4
# The scene's own slopes are much alike from line to line, so their errors count twice.
_ALIKE = 2
# A scanner has so many detectors, whose pattern shows along at least so many spectra. Crop rows
# repeat too, but along one spectrum.
_DETECTORS, _FEWEST_SPECTRA, _WEAKEST_SPECTRUM = range(4, 33), 3, 0.3
_REPEATING = 4
"""The variance of the repeating steps over that of the rest."""
# A camera has this many amplifiers, or a half or a quarter as many. The power of their waves is at
# least so many medians of that beside them, which chance hardly ever reaches.
_AMPLIFIERS, _PERIODIC = 8, 20
# Scattered lines: how many, and by how many errors each steps out and straight back.
_FEWEST_FAULTY, _LONE_STEP, _FAULTY = 5, 8, 5
# The step back may miss by this share of the step out, plus so many errors.
_LEFT_OVER, _LEFT_ERRORS = 0.1, 3
# The share of the steps' energy that they may leave, if the rest is mere error and if it is not.
_MOST_LEFT, _MOST_LEFT_IN_PATTERN = 0.2, 0.02
_TREND_LINES = 15
# Dust darkens by so many errors at its deepest and at its rim, and by half of that in any segment.
_DUST, _DUST_RIM = 4.5, 2
# A gain explains this share of a speck's steps. A road also has a spectrum of its own.
_PURE_GAIN = 0.7
# As logarithms: a fainter dip is shading, and a darker one a dead line or a border.
_FAINTEST_DUST, _DARKEST_DUST = 0.02, 0.5
# No slit or lamp varies by more than this from line to line.
_MOST_UNEVEN = 0.15
# A pattern is as strong everywhere, unlike the lanes of a road: most runs of so many lines have
# this share of its variance.
_RUN, _EVEN = 16, 0.45
_MOST_HIDDEN = 4
"""The variance of a pattern along a spectrum of the scene, over that along the others."""
_FINEST = 4
"""The order of the differences that leave a blurred scene out."""
# The mean power of so many neighbouring frequencies exceeds its expectation by this much at most.
_FREQUENCIES, _WHITE_AT_MOST = 25, 1.5
_TINY = 1e-30


def gain_pattern(gains: Steps, offsets: Steps) -> Floats:
    """The logarithm of each line's gain in all bands: an uneven slit, dust on it, or flicker."""
    step, known = gains.size[0], gains.known
    doubt = _variance(np.sqrt(gains.variance[:, known]))
    prior = np.full(len(step) + 1, _dense_variance(gains.size, known, doubt)[0, 0])
    is_gain = gains.explained[0, 0] > _PURE_GAIN * np.linalg.eigvalsh(offsets.explained)[-1]
    if prior[0] > _MOST_UNEVEN**2 or not (is_gain and _is_even(gains.size[:, known])[0]):
        prior[:] = 0
    usual = np.pad(
        np.maximum(_usual_variance(gains, 0), _variance(gains.size[:, known])[0]), 1, mode="edge"
    )
    dust = _dust(gains, offsets, np.sqrt((usual[1:] + usual[:-1]) / 2))
    if not dust.any() and not prior.any():
        return np.zeros(len(prior))
    return _integrated(gains, 0, np.where(dust, 1, prior), ~(dust[1:] | dust[:-1]))


def _dust(gains: Steps, offsets: Steps, error: Floats) -> Mask:
    profiles = np.cumsum(np.pad([*gains.parts[:, 0], gains.size[0]], ((0, 0), (1, 0))), axis=1)
    *parts, depth = ndimage.median_filter(profiles, (1, _TREND_LINES), mode="nearest") - profiles
    scores = depth / (error + _TINY) * (2 * np.min(parts, axis=0) > depth)
    specks, _ = ndimage.label(depth > _DUST_RIM * error)
    by_gain, by_offset = ((s.size**2).sum(axis=0) * s.weights.sum(axis=0) for s in (gains, offsets))
    dust = np.zeros(len(depth), bool)
    for (lines,) in ndimage.find_objects(specks):
        steps = slice(max(lines.start - 1, 0), lines.stop)
        is_pure = by_gain[steps].sum() > _PURE_GAIN * by_offset[steps].sum()
        # Light returns on both sides of a speck, which a dark border lacks.
        falls = gains.size[0, steps]
        is_speck = gains.known[steps].all() and abs(falls.sum()) < np.abs(falls).sum() / 2
        is_speck &= _FAINTEST_DUST < max(depth[lines].max(), np.abs(falls).max()) < _DARKEST_DUST
        # The errors of the steps add up across a wide speck.
        is_deep = scores[lines].max() > _DUST * np.sqrt(max(len(falls) / 3, 1))
        dust[lines] = is_deep and is_pure and is_speck
    return dust


def offset_pattern(offsets: Steps, whitening: Floats) -> Floats:
    """Each eigenimage's offsets, (image, line), from steps measured after that `whitening`."""
    known = offsets.known
    size = offsets.size[:, known]
    # Along the steps' own axes, a pattern gathers in a few images.
    calm = 1 / np.sqrt(np.maximum((size**2).sum(axis=0), np.median((size**2).sum(axis=0)) + _TINY))
    axes = np.linalg.eigh((size * calm) @ (size * calm).T)[1]
    steps = offsets.mixed(axes.T)
    doubt = _variance(np.sqrt(steps.variance[:, known]))
    axes = np.linalg.solve(whitening, axes)
    for search in (_repeating_offsets, _scattered_offsets):
        if (found := search(steps, doubt)) is not None:
            return axes @ found
    found = np.zeros((len(axes), len(known) + 1))
    variances = _dense_variance(steps.size, known, doubt)[:, 0]
    if 2 * np.count_nonzero(variances) > len(variances):  # the detectors are known to differ
        found = _read_out_cycle(steps)
        steps = replace(steps, parts=steps.parts - np.diff(found))
        variances = _dense_variance(steps.size, known, doubt)[:, 0]
    if 3 * np.count_nonzero(variances) < len(variances):
        variances = _dense_variance(steps.size, known, doubt, _SURELY_UNDONE)[:, 0]
    size, units = steps.size[:, known], (axes**2).sum(axis=0)
    # In noise levels, detectors differ by much the same along every spectrum. A pattern that has
    # no such company must prove to be no part of the scene.
    shown = (variances * units)[variances > 0]
    most = _MOST_HIDDEN * np.median(shown) / units if len(shown) >= _FEWEST_SPECTRA else 0 * units
    variances = np.where(_is_even(size), variances, np.minimum(variances, most))
    if 2 * len(shown) > len(variances):
        # Along the scene's own spectra it hides among the layers. Optics blur those, so the finest
        # differences tell how much there is.
        finest = _variance(np.diff(size, _FINEST - 1))[:, 0] / math.comb(2 * _FINEST, _FINEST)
        variances = np.where(variances > 0, variances, np.minimum(finest, most))
    for image in np.flatnonzero(variances).tolist():
        pattern = _integrated(steps, image, np.full(len(known) + 1, variances[image]), known)
        found[image] += _no_more_than_white(pattern, variances[image])
    return axes @ found


def confirmed(patterns: Floats, profiles: Floats) -> Floats:
    """The share of each pattern, (image, 1), that the plain means of its lines bear out.

    Weighted steps across a steep, smooth slope are jagged by chance. Subtracting those would draw
    stripes where there were none.
    """
    patterns, profiles = (np.diff(each, 2) for each in (patterns, profiles))
    energy = (patterns**2).sum(axis=1, keepdims=True) + _TINY
    share = (patterns * profiles).sum(axis=1, keepdims=True) / energy
    error = np.sqrt(_ALIKE * _variance(profiles - share * patterns) / energy)
    return np.clip(np.where(share + 2 * error > 1, share + error, share - error), 0, 1)


def _repeating_offsets(steps: Steps, doubt: Floats) -> Floats | None:
    """Those of a scanner with a few detectors."""
    lines = np.flatnonzero(steps.known)
    step, doubt = steps.size[:, lines], doubt[:, 0]
    if np.count_nonzero(step.var(axis=1) > _REPEATING * doubt) < _FEWEST_SPECTRA:
        return None

    def fold(period: int) -> tuple[Floats, Floats]:
        """Each phase's mean step, and the variance that those leave."""
        phases = (lines % period == np.arange(period)[:, None]).astype(float)
        means = step @ phases.T / np.maximum(phases.sum(axis=1), 1)
        left = ((step - means @ phases) ** 2).sum(axis=1) / (len(lines) - period)
        return means - means.mean(axis=1, keepdims=True), left + doubt / 10 + _TINY

    # Akaike's penalty prefers a period to its multiples.
    periods = range(2, min(_DETECTORS.stop, len(lines) // 4 + 1))
    period = min(periods, key=lambda p: np.log(fold(p)[1]).mean() + 2 * p / len(lines))
    means, left = fold(period)
    power = means.var(axis=1)
    repeats = np.count_nonzero(power > _REPEATING * np.maximum(left, doubt)) >= _FEWEST_SPECTRA
    if period not in _DETECTORS or not repeats:
        return None
    strengths = np.linalg.svd(means, compute_uv=False)
    # The steps of a striped cloth are not undone.
    back, onward = (((means + sign * np.roll(means, 1, axis=1)) ** 2).sum() for sign in (-1, 1))
    if strengths[_FEWEST_SPECTRA - 1] < _WEAKEST_SPECTRUM * strengths[0] or back < _UNDONE * onward:
        return None
    cycle = np.cumsum(means, axis=1) * (power > _REPEATING * left * period / len(lines))[:, None]
    cycle -= cycle.mean(axis=1, keepdims=True)
    return cycle[:, np.arange(-1, len(steps.known)) % period]


def _read_out_cycle(steps: Steps) -> Floats:
    """The offsets of amplifiers that take turns at reading the lines, and so serve all bands.

    They keep exact time across the image, so their waves stand far above the frequencies beside.
    """
    weights, lines = steps.weights.sum(axis=0) * steps.known, np.arange(len(steps.known) + 1)
    limit = _EDGE * np.sqrt(_variance(steps.size[:, steps.known]))
    step = np.clip(steps.size, -limit, limit) * (weights / weights.sum())
    cycle = np.zeros((len(step), len(lines)))
    for frequency in np.arange(1, _AMPLIFIERS // 2 + 1) / _AMPLIFIERS:
        nearby = frequency + np.r_[0, -_FREQUENCIES:-1, 2 : _FREQUENCIES + 1] / len(lines)
        waves = step @ np.exp(-2j * np.pi * np.outer(lines[:-1], nearby))
        power, turn = np.abs(waves) ** 2, np.exp(2j * np.pi * frequency)
        if (power[:, :1] > _PERIODIC * row_medians(power[:, 1:])).any():
            # The quickest wave is its own mirror image, so it counts once.
            cycle += (waves[:, :1] / (turn - 1) * turn**lines).real * (1 + (frequency < 0.5))
    return cycle


def _scattered_offsets(steps: Steps, doubt: Floats) -> Floats | None:
    """Faulty detectors among sound ones. Unlike a line of the scene, which optics blur, each steps
    out and straight back, by the same amount all along the image."""
    step, error = steps.size, np.sqrt(doubt)
    steady = np.abs(step) > _LONE_STEP * np.maximum(error, np.sqrt(steps.variance) - error)
    undone = (
        np.abs(step[:, 1:] + step[:, :-1]) < _LEFT_OVER * np.abs(step[:, 1:]) + _LEFT_ERRORS * error
    )
    lone = steady[:, 1:] & steady[:, :-1] & undone
    # Roads or crop rows would all be brighter, or all darker.
    up, down = ((lone & (sign * step[:, 1:] > 0)).sum(axis=1) for sign in (1, -1))
    shows = (up + down >= _FEWEST_FAULTY) & (np.minimum(up, down) >= 2)
    if not shows.any():
        return None
    profiles = np.cumsum(np.pad(step, ((0, 0), (1, 0))), axis=1)
    # A median keeps the scene's edges, which step out and stay there.
    apart = profiles - ndimage.median_filter(profiles, (1, _TREND_LINES), mode="mirror")
    drift = np.maximum(error, np.sqrt(row_medians(step**2) / MEDIAN_SQUARE))
    faulty = (np.abs(apart) > _FAULTY * drift)[shows].any(axis=0)
    sound, everywhere = np.flatnonzero(~faulty), np.arange(len(faulty))
    if 2 * len(sound) < len(faulty):
        return None
    offsets = profiles - [np.interp(everywhere, sound, profile[sound]) for profile in profiles]
    left = step - np.diff(offsets)
    # If every line has an offset, the sound ones are merely the smaller ones, and much is left.
    is_error = (_variance(left) < _PATTERNED * doubt)[shows].all()
    if (left**2).sum() > (_MOST_LEFT if is_error else _MOST_LEFT_IN_PATTERN) * (step**2).sum():
        return None
    return offsets * (np.mean(offsets[:, faulty] ** 2, axis=1, keepdims=True) > _PATTERNED * doubt)


def _dense_variance(step: Floats, known: Mask, doubt: Floats, undone: float = _UNDONE) -> Floats:
    """Of an error of its own on every line, as (pattern, 1); 0 where the steps show none."""
    size, pairs = _variance(step[:, known]), known[1:] & known[:-1]
    onward, back = (_variance((step[:, 1:] + sign * step[:, :-1])[:, pairs]) for sign in (1, -1))
    shows = (size > _PATTERNED * doubt) & (back > undone * onward)
    return shows * (size - doubt) / 2


def _is_even(steps: Floats) -> Mask:
    runs = np.array_split(steps, max(steps.shape[1] // _RUN, 1), axis=1)
    quiet = np.quantile(np.hstack([_variance(run) for run in runs]), 0.25, axis=1)
    return quiet > _EVEN * _variance(steps)[:, 0]


def _no_more_than_white(pattern: Floats, variance: float) -> Floats:
    """Where some frequencies hold more than errors of that `variance` could, the rest is scene."""
    waves = fft.dct(pattern, norm="ortho")
    power = ndimage.uniform_filter1d(waves**2, _FREQUENCIES)
    return fft.idct(
        waves * np.minimum(_WHITE_AT_MOST * variance / (power + _TINY), 1), norm="ortho"
    )


def _integrated(steps: Steps, pattern: int, prior: Floats, may_be_edges: Mask) -> Floats:
    """The posterior mean of the lines' errors, given their steps and their `prior` variances."""
    step, own, usual = steps.size[pattern], steps.variance[pattern], _usual_variance(steps, pattern)
    trust = steps.known / (_ALIKE * (own + usual) / 2 + _TINY)
    limit = _EDGE * np.sqrt(_variance(step[None, steps.known])[0, 0])
    beside = np.pad(step, 1)
    lasting = np.minimum(np.abs(step + beside[2:]), np.abs(step + beside[:-2]))
    trust[may_be_edges & (np.abs(step) > limit) & (lasting > np.abs(step) / 2)] = 0
    floor = 1e-9 / max(trust.max(), _TINY)
    diagonal = np.pad(trust, (1, 0)) + np.pad(trust, (0, 1)) + 1 / np.maximum(prior, floor)
    diagonal *= 1 + 1e-9
    return linalg.solveh_banded(
        [np.pad(-trust, (1, 0)), diagonal], -np.diff(np.pad(trust * step, 1))
    )


def _usual_variance(steps: Steps, pattern: int) -> Floats:
    """Of each step, going by its weight: a dark or rough line is measured less well."""
    masses = steps.weights.sum(axis=0)
    return _variance(np.sqrt(steps.variance[pattern] * masses)[None, steps.known])[0, 0] / masses


def _variance(values: Floats) -> Floats:
    squares = values**2
    limit = _CLIPPED_SQUARE * medians(squares)[:, None]
    return np.minimum(squares, limit).mean(axis=1, keepdims=True)
