"""The order of one series of errors, its interval and its verdict."""

from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from ftlov_xr.arrays import Array

CONFIDENCE = 0.95
FEWEST_POINTS = 3
# An error within this factor of the noise, or of the reference's error, is at that floor.
FLOOR_FACTOR = 3
# Below this local order the error has stalled.
_STALLED = 0.1


class Series(NamedTuple):
    """Measurements along an axis, in order toward the limit. `step` is what tends to 0, such as ε or 1 / N."""

    step: Array
    error: Array
    noise: Array
    reference_error: Array
    # The error without each member in turn, on (point, member).
    resampled: Array
    complete: Array
    has_gaps: Array


class Setting(NamedTuple):
    is_random: bool
    # False along an axis that itself lowers the noise.
    noise_is_floor: bool
    norm: str


class Fit(NamedTuple):
    error_uncertainty: Array
    floor: Array
    local_order: Array
    order: float = np.nan
    order_low: float = np.nan
    order_high: float = np.nan
    noise_order: float = np.nan
    verdict: str = "undetermined"
    reason: str = ""


def _slope_weights(step: Array) -> Array:
    """The least-squares slope against log(step) is the product with these."""
    centred = np.log(step) - np.log(step).mean()
    return centred / (centred @ centred)


def _local_orders(step: Array, error: Array) -> Array:
    return np.diff(np.log(error)) / np.diff(np.log(step))


@np.errstate(all="ignore")
def fit_order(series: Series, setting: Setting) -> Fit:
    is_random = setting.is_random
    step, error, members = series.step, series.error, series.resampled.shape[1]
    uncertainty = np.sqrt((members - 1) * series.resampled.var(axis=1)) if is_random else 0 * error
    noise = np.nan_to_num(series.noise) * setting.noise_is_floor
    reference = np.nan_to_num(series.reference_error)
    at_floor = error <= FLOOR_FACTOR * np.maximum(noise, reference)
    floor = np.where(at_floor, np.where(noise > reference, "noise", "reference"), "")
    fit = Fit(uncertainty, floor, np.append(np.nan, _local_orders(step, error)))
    if obstacle := _obstacle(series, is_random, ~at_floor):
        return fit._replace(reason=obstacle)
    if is_random:
        fit = fit._replace(noise_order=float(_slope_weights(step) @ np.log(series.noise)))

    clear = Series(*(values[~at_floor] for values in series))
    if clear.step.size >= FEWEST_POINTS:
        order = float(_slope_weights(clear.step) @ np.log(clear.error))
        low, high = _interval(clear, order, setting)
        fit = fit._replace(order=order, order_low=low, order_high=high)
    verdict, reason = _judge(series, fit)
    return fit._replace(verdict=verdict, reason=reason)


def _obstacle(series: Series, is_random: bool, clear: Array) -> str:
    if not series.complete.all():
        return "Some runs are unfinished or failed. Repeat the sweep's command."
    if np.isnan(series.error).any() or series.has_gaps[clear].any():
        return "Cells are empty where the reference is not. Use rho, or more particles."
    if series.step.size < FEWEST_POINTS:
        return f"An order needs {FEWEST_POINTS} points or more. Add values to the axis."
    if is_random and series.resampled.shape[1] < 2:
        return "One member gives no measure of the noise. Use more members, and do not average them first."
    if np.isnan(series.reference_error).any():
        return "The reference's own error is unknown. Keep the variables *_ref_check."
    return ""


def _interval(clear: Series, order: float, setting: Setting) -> tuple[float, float]:
    weights = _slope_weights(clear.step)
    # The reference could be wrong in whichever way tilts the line most.
    tilt = float(np.abs(weights) @ -np.log1p(-clear.reference_error / clear.error))
    local = _local_orders(clear.step, clear.error)
    if not setting.is_random:
        return local.min() - tilt, local.max() + tilt

    members = clear.resampled.shape[1]
    variances = (members - 1) * np.log(clear.resampled).var(axis=1)
    shares = weights**2 * variances + 1e-100
    freedom = (members - 1) * shares.sum() ** 2 / (shares**2).sum()
    half_width = student.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(shares.sum()) + tilt
    # Noise inflates a norm by something between 1 / members and its root. The jackknife finds all of
    # the first kind and half of the second. Of a maximum it finds less, so there the noise is the bound.
    inflation = np.clip(2 * (members - 1) * (clear.resampled.mean(axis=1) - clear.error), 0, clear.noise)
    inflation = (clear.noise if setting.norm == "Linf" else inflation) * setting.noise_is_floor
    deflated = float(weights @ np.log(clear.error - inflation))
    # Precise points may still lie on no one line, so span the local orders as far as noise cannot explain them.
    deviations = np.sqrt(variances[:-1] + variances[1:]) / np.abs(np.diff(np.log(clear.step)))
    play = student.ppf((1 + CONFIDENCE) / 2, members - 1) * deviations
    return (
        min(min(order, deflated) - half_width, (local + play).min() - tilt),
        max(max(order, deflated) + half_width, (local - play).max() + tilt),
    )


def _judge(series: Series, fit: Fit) -> tuple[str, str]:
    clear = fit.floor == ""
    step, error = series.step[clear], series.error[clear]
    doubt = (2 * fit.error_uncertainty + series.reference_error)[clear]
    # The last local order, and the highest that its two points allow.
    last = hopeful = np.nan
    if step.size > 1:
        [last] = _local_orders(step[-2:], error[-2:])
        [hopeful] = _local_orders(step[-2:], np.maximum(error[-2:] + doubt[-2:] * [1, -1], 0))
    if fit.order_low > 0 and last > _STALLED:
        left_out = f" Points at a floor, and left out: {(~clear).sum()}." if not clear.all() else ""
        return "converging", f"The error falls, over {clear.sum()} points clear of any floor.{left_out}"
    if clear[-1]:
        if error[-1] - doubt[-1] > (series.error + 2 * fit.error_uncertainty + series.reference_error).min():
            return "not converging", "The error rises again, beyond noise and the reference's error. Try a finer grid."
        if hopeful <= _STALLED:
            return ("not converging", "The error stalls above the noise and the reference's error. Try a finer grid.")
    is_exact = clear.all() and not series.noise.any() and not (series.reference_error > 0.1 * error).any()
    if is_exact or ((error - doubt)[1:] > (error + doubt)[:-1]).any():
        return "not converging", "The error does not fall steadily. Add points nearer the limit."
    nearest = np.flatnonzero(~clear)[-1] if not clear.all() else -1
    if series.noise[nearest] > series.reference_error[nearest]:
        return "noise-limited", "Sampling noise hides the trend. Use more particles or members."
    return ("reference-limited", "The reference's own error hides the trend. Raise reference.refine, or use W1.")
