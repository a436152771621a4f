"""Refusing or leaving out what is no channel: magnitudes, decibels, empty bins and padding."""

import numpy as np

from .._errors import InputError
from .._types import BoolArray, ComplexArray, FloatArray
from .channel_files import Measurements
from .quarter_turns import with_turns_judged

_ENOUGH = 8  # values, before their likeness means anything
_LOUD, _WILD = 100.0, 1e10  # over the usual power
_ABOVE_NOISE = 10.0  # the least power of the occupied subcarriers, over that of the empty ones
_FFT_SIZES = (64, 128, 256, 512, 1024, 2048)
# In radians, as 10 and 20 times a decimal logarithm give it, and in degrees.
_HALF_TURNS = np.array([np.pi, 10 * np.pi / np.log(10), 20 * np.pi / np.log(10), 180])


def cleaned(found: Measurements, values: ComplexArray) -> ComplexArray:
    """From (measurement axes ..., rows, columns) to (measurements, rows, columns) at unit power."""
    is_real = not np.iscomplexobj(values)
    if is_real:
        _judge_real(found, values[np.isfinite(values) & (values != 0)])
    values = values.astype(complex)
    _refuse_logarithms(found, values[np.isfinite(values)])
    values = values.reshape([size for size in values.shape[:-2] if size > 1] + [*values.shape[-2:]])
    for axis in reversed(range(values.ndim - 2)):
        values = _without_empty_bins(found, values, axis)
    if not is_real:
        with np.errstate(over="ignore", invalid="ignore"):
            values = with_turns_judged(found, values)
    link = _without_padding(found, values.reshape(-1, *values.shape[-2:]))
    link = link / np.abs(link).max()
    _judge_loudest(found, link)
    return link / np.sqrt(np.mean(np.abs(link) ** 2))


def _judge_real(found: Measurements, values: ComplexArray) -> None:
    if not values.size:
        return
    remedy = "A channel needs its phase: save the complex values."
    if values.size >= 2 * _ENOUGH and np.ptp(values.astype(float)) > 0:
        if (values < 0).mean() > 0.98:
            raise InputError(
                f"{found.where}: these are real and all or nearly all negative, so likely "
                f"amplitudes in dB. {remedy}"
            )
        if (values > 0).mean() > 0.98:
            raise InputError(
                f"{found.where}: these are real and all or nearly all positive, so likely "
                f"magnitudes or amplitudes in dB. {remedy}"
            )
    found.guess(
        "these are real numbers, and a radio channel is complex. If they are magnitudes, decibels, "
        "phases or only the real parts, the results mean nothing"
    )


def _refuse_logarithms(found: Measurements, values: ComplexArray) -> None:
    """The imaginary part of a channel's logarithm is its phase, which fills a known range."""
    if values.size < 8 * _ENOUGH:
        return
    sizes = np.abs(values.imag)
    is_bound = (np.abs(sizes.max() / _HALF_TURNS - 0.985) < 0.0151).any()
    is_even = sizes.mean() > 0.42 * sizes.max()
    if is_bound and is_even and abs(np.abs(values.real).max() / sizes.max() - 1) > 0.1:
        raise InputError(
            f"{found.where}: the imaginary parts fill ±{sizes.max():.3g} evenly, as a phase does, "
            "so these are likely logarithms of the channel, or its magnitude and phase. Save the "
            "complex values themselves."
        )


def _judge_loudest(found: Measurements, link: ComplexArray) -> None:
    """A few wild measurements would decide every statistic of the rest."""
    power = np.mean(np.abs(link) ** 2, axis=(1, 2))
    if len(link) < 2 * _ENOUGH:
        return
    usual = np.quantile(power, 0.9)
    if (is_wild := power > _WILD * usual).any():
        raise InputError(
            f"{found.where}: measurement {is_wild.argmax()} is over 100 dB above the rest, as an "
            "instrument's mark for a missing value is. Remove such measurements."
        )
    is_loud = power > _LOUD * usual
    if (share := power[is_loud].sum() / power.sum()) > 0.25:
        found.guess(
            f"{is_loud.sum()} of the {len(link)} measurements ({_listed(is_loud)}) are 20 dB or "
            f"more above the rest and hold {share:.0%} of the power. If they are glitches, remove "
            "them"
        )


def _without_empty_bins(found: Measurements, values: ComplexArray, axis: int) -> ComplexArray:
    """Wi-Fi chips leave a constant in the DC and guard bins, and noise beside a narrow frame."""
    moved = np.moveaxis(values, axis, 0)
    slices = moved.reshape(len(moved), -1, values.shape[-2] * values.shape[-1])
    if slices.shape[1] < _ENOUGH:
        return values
    is_blank = ~np.nan_to_num(slices).any(axis=2, keepdims=True)
    first = np.take_along_axis(slices, is_blank.argmin(axis=1, keepdims=True), axis=1)
    is_constant = ((slices == first) | is_blank).all(axis=(1, 2))
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.mean(np.abs(np.nan_to_num(slices)) ** 2, axis=(1, 2))
        share = power[is_constant].sum() / max(power.sum(), 1e-300)
    if is_constant.all():
        return values
    what = "columns" if axis else "rows"
    if is_constant.any():
        found.guess(
            f"{is_constant.sum()} of the {len(slices)} {what} ({_listed(is_constant)}) never "
            f"change and hold {share:.0%} of the power, so left them out as guard bins or "
            "padding"
        )
    is_kept = ~is_constant
    if (axis or len(slices) in _FFT_SIZES) and (
        is_noise := _mere_noise(slices, power, is_kept)
    ).any():
        is_kept &= ~is_noise
        below_db = 10 * np.log10(np.median(power[is_kept]) / np.median(power[is_noise]))
        found.guess(
            f"{is_noise.sum()} of the {len(slices)} {what} ({_listed(is_noise)}) hold only noise, "
            f"{below_db:.0f} dB below the rest, so left them out. Frames that are narrower than "
            "the capture leave such bins"
        )
    is_loud = is_kept & (power > _LOUD * np.median(power[is_kept]))
    if axis and len(slices) >= 2 * _ENOUGH and is_loud.any():
        found.guess(
            f"{is_loud.sum()} of the {len(slices)} {what} ({_listed(is_loud)}) are 20 dB or more "
            "above the rest. If they are guard or DC bins, remove them"
        )
    return values if is_kept.all() else values.compress(is_kept, axis)


def _mere_noise(slices: ComplexArray, power: FloatArray, is_used: BoolArray) -> BoolArray:
    """Which of (bins, measurements, entries) lie on a floor, and are unrelated to their neighbours.

    A channel in a fade is weak too, but keeps its phase against the next bin.
    """
    nothing = np.zeros_like(is_used)
    if is_used.sum() < 4 * _ENOUGH or not np.isfinite(power).all():
        return nothing
    floor = np.sort(power[is_used])[_ENOUGH // 2 - 1]
    is_weak = is_used & (power < _ABOVE_NOISE**0.5 * floor)
    others = power[is_used & ~is_weak]
    # Fewer loud bins than this are likelier to be guard bins than a frame.
    if len(others) < 2 * _ENOUGH or np.median(others) < _ABOVE_NOISE * floor:
        return nothing
    pairs = np.flatnonzero(is_weak[:-1] & is_weak[1:])[:256]
    products = np.nan_to_num(slices[pairs] * slices[pairs + 1].conj())
    # Over n measurements, noise has a ratio of about 1.1 / √n.
    is_white = (
        np.abs(products.sum(axis=1)).sum() < 2 * np.abs(products).sum() / slices.shape[1] ** 0.5
    )
    return is_weak if is_white else nothing


def _listed(is_chosen: BoolArray) -> str:
    edges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).reshape(-1, 2)
    runs = [f"{a}" if b == a + 1 else f"{a} to {b - 1}" for a, b in edges[:6]]
    return ", ".join(runs) + (" ..." if len(edges) > 6 else "")


def _without_padding(found: Measurements, link: ComplexArray) -> ComplexArray:
    is_missing = np.asarray(np.isnan(link).all(axis=(1, 2)))
    if not np.isfinite(link[~is_missing]).all() or (len(link) and is_missing.all()):
        first = np.flatnonzero(
            ~np.isfinite(link).all(axis=(1, 2)) & (~is_missing | is_missing.all())
        )
        raise InputError(
            f"{found.where}: measurement {first[0]} holds NaN, infinity or an empty cell. Remove "
            "those measurements."
        )
    is_used = (link != 0) & ~is_missing[:, None, None]
    if not is_used.any():
        raise InputError(f"{found.where}: the channels are empty or all zero. Give measured ones.")
    is_short = np.zeros(len(link), bool)
    for side, is_heard in (("row", is_used.any(axis=2)), ("column", is_used.any(axis=1))):
        if len(link) >= _ENOUGH and not is_heard.any(axis=0).all():
            raise InputError(
                f"{found.where}: {side} {is_heard.any(axis=0).argmin()} is zero in every "
                "measurement, so it is padding and no antenna. Save the array without it."
            )
        is_short |= ~is_heard.all(axis=1)
    # Coarse integers have the odd true zero, in a deep fade. Padding comes in runs, or often.
    is_empty = ~is_used.any(axis=(1, 2)) & (link[0].size > 1)
    in_run = is_short & (np.roll(is_short, 1) | np.roll(is_short, -1))
    if is_short.all() or len(link) < _ENOUGH:
        is_short = is_empty
    elif is_short.mean() < 0.05:
        is_short = is_empty | in_run
    is_filler = (link == link[-1]).all(axis=(1, 2))
    tail = int(is_filler[::-1].argmin())  # 0 if all are alike
    is_short[len(link) - tail :] |= tail >= 4 and len(link) >= 2 * _ENOUGH
    is_padding = is_short | is_missing
    if is_padding.any():
        found.guess(
            f"{is_padding.sum()} of the {len(link)} measurements ({_listed(is_padding)}) are NaN, "
            "filler, or zero for a whole antenna, so left them out as padding"
        )
    link = link[~is_padding]
    if len(link) >= _ENOUGH and (link == link[0]).all():
        found.guess(f"all {len(link)} measurements are the same, so the channel never changes")
    return link
