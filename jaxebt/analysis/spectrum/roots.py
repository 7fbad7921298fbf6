"""The rightmost roots of a characteristic function, with none missed.

The secant method finds roots, and the argument principle counts those right of a vertical line. The count needs only
a finite piece of the line, since above it a bound keeps every loop gain below one. Roots are returned only when the
two agree.
"""

from typing import NamedTuple

import numpy as np

from jaxebt.analysis.spectrum.characteristic import Characteristic
from jaxebt.errors import ComputationError

MAX_SAMPLES = 200_000
_QUICK_SAMPLES = 4000  # beyond this, further roots are not worth their cost
_SAFE_GAIN = 0.8
_SAME = 1e-7


class Uncounted(ComputationError):
    """The roots right of a line could not be counted."""


class Line(NamedTuple):
    rates: np.ndarray
    values: np.ndarray
    roots: int  # to its right


def _frequencies(function: Characteristic, real: float) -> tuple[np.ndarray, np.ndarray]:
    """Octaves up to the frequency above which there are no roots, and the samples that each needs."""
    lowest, resonant = 0.05 / function.lifespan, np.abs(function.immediate_roots.imag)
    tried = np.sort(np.concatenate([lowest * 2 ** np.arange(0, 50, 0.25), resonant[resonant > lowest]]))
    with np.errstate(over="ignore", invalid="ignore"):
        unsafe = ~(function.gain_bound(real + 1j * tried) < _SAFE_GAIN) | (tried <= 1.1 * resonant.max(initial=0.0))
    top = tried[min(np.flatnonzero(unsafe).max(initial=0) + 1, len(tried) - 1)]
    edges = np.append(0.0, np.geomspace(lowest, top, 2 + int(np.log2(top / lowest))))
    counts = np.maximum(5, np.ceil(np.diff(edges) * function.longest_lag(real, edges[:-1])))
    return edges, np.append(counts[:-1], np.inf) if unsafe[-1] else counts


def _sampled(real: float, edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    pieces = [np.linspace(a, b, int(n), endpoint=False) for a, b, n in zip(edges, edges[1:], counts, strict=False)]
    return real + 1j * np.concatenate([*pieces, edges[len(counts)][None]])


def count_right_of(function: Characteristic, real: float, limit: int = MAX_SAMPLES) -> Line:
    edges, counts = _frequencies(function, real)
    if counts.sum() > limit:
        raise Uncounted(
            "The eigenvalues cannot be counted: the feedback stays strong up to very high frequencies, as when "
            "individuals barely reach a threshold. Study these parameter values with simulate."
        )
    rates = _sampled(real, edges, counts)
    values = function(rates)
    for _ in range(45):
        # Between samples the function must stay closer to its chord than the chord comes to zero.
        steps, chords = np.diff(rates.imag), np.diff(values)
        curvature = np.abs(np.diff(chords / steps)) / (steps[1:] + steps[:-1])
        curvature = np.maximum(np.append(curvature, curvature[-1]), np.append(curvature[0], curvature))
        nearest = np.clip(-(values[:-1] * chords.conj()).real / (np.abs(chords) ** 2 + 1e-300), 0, 1)
        doubtful = np.flatnonzero(~(curvature * steps**2 < np.abs(values[:-1] + nearest * chords)))
        if not len(doubtful):
            break
        if len(rates) > 4 * limit or steps[doubtful].min() < 1e-13 * edges[-1]:
            raise Uncounted("The eigenvalues cannot be counted: one lies on the line that the count follows.")
        middles = rates[doubtful] + 0.5j * steps[doubtful]
        rates, values = np.insert(rates, doubtful + 1, middles), np.insert(values, doubtful + 1, function(middles))
    turned = np.angle(values[1:] / values[:-1]).sum() - np.angle(1 - function.loop_gains(rates[-1])).sum()
    roots = (np.angle(rates[-1] - function.immediate_roots).sum() - turned) / np.pi
    if not abs(roots - np.round(roots)) < 1e-3 or roots < -0.5:
        raise Uncounted("The eigenvalues cannot be counted: the characteristic function is not finite.")
    return Line(rates, values, round(roots))


def refine(function: Characteristic, starts: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """The root that the secant method reaches from each start, or NaN. `known` roots are divided out."""
    unit, known = 1 / function.lifespan, np.zeros(0) if known is None else known

    def deflated(rates: np.ndarray) -> np.ndarray:
        return function(rates) * np.prod((np.abs(known) + unit) / (rates[:, None] - known), axis=1)

    found, active = np.full(len(starts), np.nan, complex), np.arange(len(starts))
    now = np.asarray(starts, complex)
    before = now + 1e-5 * (np.abs(now) + unit)
    with np.errstate(all="ignore"):
        earlier, value = np.split(deflated(np.concatenate([before, now])), 2)
        for _ in range(50):
            step, size = -value * (now - before) / (value - earlier), np.abs(now) + unit
            close = (np.abs(step) < 1e-10 * size) & (np.abs(now - before) < 1e-4 * size)
            found[active[close]] = (now + step)[close]
            before, now = now, now + step * np.minimum(1.0, size / np.abs(step))
            going = ~close & np.isfinite(now) & (now.real > 1.5 * function.floor)
            if not going.any():
                break
            active, before, now, earlier = active[going], before[going], now[going], value[going]
            value = deflated(now)
    return np.where(found.real > function.floor, found, np.nan)


def _joined(function: Characteristic, known: np.ndarray, found: np.ndarray) -> np.ndarray:
    """With each distinct one of `found` and its conjugate, rightmost first."""
    new: list[complex] = []
    for root in found[np.isfinite(found)]:
        close = _SAME * (abs(root) + 1 / function.lifespan)
        root = complex(root.real, abs(root.imag) * (abs(root.imag) > close))
        if all(abs(root - other) > close for other in new):
            new += [root, root.conjugate()] if root.imag else [root]
    roots = np.concatenate([known, np.array(new, complex)])
    return roots[np.lexsort((-roots.imag, -roots.real))]


def _starts(rates: np.ndarray, values: np.ndarray, most: int = 60) -> np.ndarray:
    """Where Newton's step from a line is locally shortest."""
    with np.errstate(all="ignore"):
        steps = -np.diff(rates) * (values[1:] + values[:-1]) / (2 * np.diff(values))
    length = np.pad(np.nan_to_num(np.abs(steps), nan=np.inf), 1, constant_values=np.inf)
    dips = np.flatnonzero((length[1:-1] < length[:-2]) & (length[1:-1] <= length[2:]))
    return (rates[1:] + rates[:-1])[dips[np.argsort(length[dips + 1])[:most]]] / 2


def _first_roots(function: Characteristic) -> np.ndarray:
    unit = 1 / function.lifespan
    edges, counts = _frequencies(function, 0.01 * unit)
    line = _sampled(0.01 * unit, edges, counts[: max(1, np.searchsorted(np.cumsum(counts), _QUICK_SAMPLES / 4))])
    sizes = unit * 2 ** np.arange(-4, 24, 0.5)
    axis = np.concatenate([-sizes[::-1], sizes])
    axis = np.unique(np.maximum(axis, 0.99 * function.floor))
    with np.errstate(all="ignore"):
        changes = np.flatnonzero(np.diff(np.sign(function(axis).real)))
    starts = [_starts(line, function(line)), (axis[changes] + axis[changes + 1]) / 2, function.immediate_roots * 1.001]
    return _joined(function, np.zeros(0), refine(function, np.concatenate(starts)))


def _completed(function: Characteristic, roots: np.ndarray, line: Line) -> np.ndarray:
    """`roots`, with those that are missing right of the line."""
    real, spread = line.rates[0].real, line.rates[:: 1 + len(line.rates) // 100] + 1e-3j / function.lifespan
    for starts in (_starts(line.rates, line.values, 200), spread, spread + 0.2 * np.abs(spread), spread.imag + real):
        for _ in range(line.roots + 1):
            before = (roots.real > real).sum()
            if before == line.roots:
                return roots
            roots = _joined(function, roots, refine(function, starts, roots))
            if (roots.real > real).sum() == before:
                break
    raise Uncounted("Not every eigenvalue that the argument principle counts was found. Use simulate here.")


def oscillation_right_of(function: Characteristic, line: Line) -> complex | None:
    """One root right of the line that is not real."""
    roots = _joined(function, np.zeros(0), refine(function, _starts(line.rates, line.values, 12)))
    if not ((roots.real > line.rates[0].real) & (roots.imag > 0)).any():
        roots = _completed(function, roots, line)
    return next((complex(root) for root in roots if root.real > line.rates[0].real and root.imag > 0), None)


def rightmost(function: Characteristic, wanted: int) -> tuple[np.ndarray, float]:
    """The `wanted` rightmost roots, or as many as can be counted, and a real part above which there are no others."""
    roots, unit = _first_roots(function), 1 / function.lifespan
    floor = max(0.999 * function.floor, -1e3 * (np.abs(function.immediate_roots).max(initial=0.0) + unit))

    def line_behind(count: int) -> float:
        """Clear of the roots on both sides."""
        last = roots[count - 1].real if count else 0.0
        further = roots.real[roots.real < last - 1e-4 * (abs(last) + unit)]
        return last - min((last - further.max(initial=floor)) / 2, 0.1 * abs(last) + 0.3 * unit)

    # The first line decides stability, so it may be costly. Further ones only add roots.
    real = line_behind(min(1, len(roots)))
    try:
        roots = _completed(function, roots, count_right_of(function, real))
    except Uncounted:
        real = max(real, -0.01 * unit)
        roots = _completed(function, roots, count_right_of(function, real))
    stride, failures = 2 * unit, 0
    while (roots.real > real).sum() < wanted and real > floor and failures < 4:
        further = max(line_behind(min(wanted, len(roots))), floor)
        if further >= real:
            further, stride = max(real - stride, floor), 2 * stride
        try:
            roots, real = _completed(function, roots, count_right_of(function, further, _QUICK_SAMPLES)), further
        except Uncounted:
            floor, failures = (real + further) / 2, failures + 1
    if (roots.real > real).sum() > wanted:
        real = max(real, line_behind(wanted))
    if real >= 0 and not (roots.real > real).any():
        raise Uncounted(
            "The eigenvalues near zero cannot be counted: the oldest individuals weigh too much. Use simulate."
        )
    return roots[roots.real > real], real
