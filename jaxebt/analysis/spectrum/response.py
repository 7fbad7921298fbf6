"""How the lifetime feedback of one kind of newborn responds to a disturbance that grows as exp(lambda t).

Along a life, z holds the change in the states and in the cumulative hazard. It obeys z' = (A - lambda) z + B u, where
u holds the change in births and in the environment, and the feedback changes by the integral of C z. A threshold is
reached earlier or later, which adds a term of its own and makes z jump, as does a change of state there. This
generalises the appendix of de Roos, Metz, Evers & Leipoldt (1990), with A, B and C from autodiff.

Life is cut into elements. Within each, z = Phi y removes A, and what is left is polynomials times exponentials.
"""

import dataclasses

import numpy as np

from jaxebt.analysis.life_history.trajectory import Sample, Trajectory
from jaxebt.analysis.spectrum import elements
from jaxebt.errors import ComputationError

_REACH = 2.0  # the most that a rate times an element's width may be
_MOST = 30_000  # elements, which take a minute or so
_LEFT_OUT = 27.0  # minus the logarithm of the share of a lifetime total that lies beyond the last step
_ACCURACY = 13.0  # minus the logarithm of the error that the part beyond may cause


@dataclasses.dataclass(frozen=True)
class Tail:
    """Life beyond the last step, with the rates held as they are there."""

    decay: np.ndarray  # mortality - A
    output: np.ndarray  # C
    source: np.ndarray  # B / mortality

    def gain(self, rates: np.ndarray) -> np.ndarray:
        return self.output @ np.linalg.inv(rates[:, None, None] * np.eye(len(self.decay)) + self.decay)


@dataclasses.dataclass(frozen=True)
class Response:
    """Rows are the entries of the feedback. Columns are births, then the environment for one birth per unit of time.

    The arrays have a row for each element. A threshold is an element without width.
    """

    widths: np.ndarray
    outputs: np.ndarray  # C Phi at the nodes
    sources: np.ndarray  # B / Phi at the nodes
    within: np.ndarray  # their correlation
    transfers: np.ndarray  # from y at an element's end to z at the start of the next
    kicks: np.ndarray  # added to the latter
    taps: np.ndarray  # the output at a threshold, from z
    birth: np.ndarray  # z at birth
    direct: np.ndarray  # the part that does not depend on lambda
    tail: Tail | None
    floor: float  # the real part above which the result is accurate

    def at(self, rates: np.ndarray) -> np.ndarray:
        """The delayed part, for each lambda in `rates`."""
        count, (widths, places) = len(self.widths), np.unique(self.widths, return_inverse=True)
        decay = np.exp(-np.outer(widths, rates))
        weights = elements.transform_weights(np.outer(widths, rates), decay) * widths[:, None, None]
        decay, weights = decay[places], weights[places]

        def transformed(values: np.ndarray) -> np.ndarray:
            flat = values.reshape(count, elements.ORDER, values.shape[2] * values.shape[3]).swapaxes(1, 2)
            return elements.times(flat, weights).reshape(count, *values.shape[2:], len(rates))

        gained = transformed(self.transfers[:, None] @ self.sources[:, ::-1]) + self.kicks[..., None]
        z = np.empty((count + 1, *self.birth.shape, len(rates)), complex)
        z[0] = self.birth[..., None]
        for index, transfer in enumerate(self.transfers):
            carried = elements.times(transfer, z[index].reshape(len(transfer), -1))
            z[index + 1] = carried.reshape(z.shape[1:]) * decay[index] + gained[index]
        seen = transformed(self.outputs) + self.taps[..., None]
        total = np.einsum("jqnl,jnml->lqm", seen, z[:-1]) + transformed(self.within).sum(axis=0).transpose(2, 0, 1)
        if self.tail is not None:
            total += self.tail.gain(rates) @ (z[-1].transpose(2, 0, 1) + self.tail.source)
        return total

    def bound(self, rates: np.ndarray) -> np.ndarray:
        """At least the modulus of `at`, for lambdas that share their real part. It falls off without oscillating.

        Integration by parts turns each integral over age into the variation of its integrand, divided by lambda.
        """
        decay = np.exp(-rates[0].real * self.widths)[:, None, None]
        most = np.maximum(decay, 1.0)
        (c_first, c_last), (b_first, b_last) = (np.einsum("en,jn...->ej...", elements.ENDS, v) for v in self._nodal)
        c_varies, b_varies = (_mean(np.abs(np.einsum("dn,jn...->jd...", elements.DERIVATIVE, v))) for v in self._nodal)
        c_next, b_next = (np.concatenate([first[1:], 0 * first[:1]]) for first in (c_first, b_first))
        fed = most * self.widths[:, None, None] * _mean(np.abs(self.sources))

        # Three majorants: of z, of its part that stems from birth and thresholds, and of lambda z - B for the rest.
        inside = np.stack([fed, 0 * fed, most * b_varies], axis=1)
        between = np.abs(np.stack([self.kicks, self.kicks, self.transfers @ b_last - b_next], axis=1))
        z = np.empty((len(self.widths) + 1, 3, *self.birth.shape))
        z[0] = np.abs([self.birth, self.birth, b_first[:1].sum(axis=0)])
        for index, transfer in enumerate(np.abs(self.transfers)):
            z[index + 1] = transfer @ (decay[index] * z[index] + inside[index]) + between[index]
        whole, sudden, gradual = z[:-1].swapaxes(0, 1)
        falling = (
            np.abs(self.widths[:, None, None] * _mean(self.outputs @ self.sources) + c_next @ self.kicks)
            + c_varies @ (most * whole + fed)
            + np.abs(c_next @ self.transfers - c_last) @ (decay * whole + fed)
            + np.abs(self.taps) @ (gradual + np.abs(b_first))
        ).sum(axis=0) + np.abs(c_first[:1] @ self.birth).sum(axis=0)
        total = (np.abs(self.taps) @ sudden).sum(axis=0) + falling / np.abs(rates)[:, None, None]
        if self.tail is not None:
            total += np.abs(self.tail.gain(rates)) @ (z[-1, 0] + np.abs(self.tail.source))
        return total

    def longest_lag(self, real: float, frequencies: np.ndarray) -> np.ndarray:
        """The greatest age that matters at each frequency. A long element is smooth, and so silent at high ones."""
        ends = np.cumsum(self.widths)
        weight = np.abs(self.outputs[..., -1]).max(axis=1, initial=0.0) * np.exp(max(-real, 0.0) * ends)[:, None]
        matters = (weight > 1e-4 * weight.max(axis=0, initial=0.0)).any(axis=1)
        heard = matters & (np.outer(frequencies, self.widths) < 12)
        return np.where(heard, ends, 0.0).max(axis=1, initial=0.0)

    @property
    def _nodal(self) -> tuple[np.ndarray, np.ndarray]:
        return self.outputs, self.sources


def _mean(values: np.ndarray) -> np.ndarray:
    return np.einsum("n,jn...->j...", elements.WEIGHTS, values)


def _coefficients(sample: Sample, states: int, plastic: bool) -> tuple[np.ndarray, ...]:
    """A, B, C and the direct response."""
    slopes = np.concatenate([sample.growth_slope[..., :states, :], sample.mortality_slope[..., None, :]], axis=-2)
    blank, survival = np.zeros((*slopes.shape[:-1], 1)), np.exp(-sample.hazard)[..., None, None]
    sources = np.concatenate([blank, slopes[..., states:]], axis=-1)
    sources[..., :states, :] *= plastic
    feedback = sample.feedback[..., None]
    return (
        np.concatenate([slopes[..., :states], blank], axis=-1),
        sources,
        survival * np.concatenate([sample.feedback_slope[..., :states], -feedback], axis=-1),
        survival * np.concatenate([0 * feedback, sample.feedback_slope[..., states:]], axis=-1),
    )


class Linearised:
    """A life sampled where its response needs it."""

    def __init__(self, trajectory: Trajectory, birth_slope: np.ndarray) -> None:
        self.trajectory, self.birth_slope, self.states = trajectory, birth_slope, len(trajectory.life.states)
        ages, life = trajectory.ages, trajectory.life
        self.flips = np.diff(trajectory.sides[:, : len(life.thresholds) + len(life.lethal)], axis=0)
        self.crossed = np.flatnonzero(self.flips.any(axis=1))
        self.steps = np.flatnonzero(np.diff(ages) > 0)
        self.starts, self.widths = ages[self.steps], np.diff(ages)[self.steps]
        self._sample()
        growth = self.inner.growth_slope[..., : self.states, : self.states]
        pace = np.maximum(np.abs(self.inner.mortality), np.abs(np.einsum("...ii->...i", growth)).max(-1, initial=0.0))
        parts = np.ceil(pace.max(axis=1, initial=0.0) * self.widths / _REACH).clip(1, _MOST + 1).astype(int)
        if parts.sum() > _MOST:
            raise ComputationError(
                f"Stability is out of reach: individuals are followed to age {ages[-1]:.3g}, and one of their states "
                f"changes at a rate of {pace.max():.3g}. In the model, replace that state by the value at which it "
                "settles, or study the model with simulate."
            )
        if (parts > 1).any():
            self.steps, self.widths = np.repeat(self.steps, parts), np.repeat(self.widths / parts, parts)
            self.starts = np.cumsum(self.widths) - self.widths
            self._sample()

    def _sample(self) -> None:
        ages, crossed = self.trajectory.ages, self.crossed
        inner = self.starts[:, None] + self.widths[:, None] * elements.NODES
        late = np.array([0.9, 1.0]) * ages[-1]
        groups = [
            (inner, np.broadcast_to(self.steps[:, None], inner.shape)),
            (ages[crossed + 1], crossed),
            (ages[crossed + 1], crossed + 1),
            (late, self.trajectory.step_of(late)),
        ]
        self.inner, self.before, self.after, self.late = self.trajectory.at_each(groups)

    @property
    def has_gaps(self) -> bool:
        """Whether a rate is NaN, although the life itself could be followed."""
        inner = self.inner
        return any(np.isnan(each).any() for each in (inner.growth, inner.mortality, inner.feedback, inner.distance))

    @property
    def is_dragged(self) -> bool:
        """Whether it is held at a threshold that the environment moves. Its rates then depend on that speed too."""
        life, size = self.trajectory.life, self.inner.x.shape[-1]
        held = self.trajectory.sides[self.steps, -len(life.holding) :].T
        slopes = (self.inner.distance_slope[:, :, life.thresholds.index(name), size:] for name in life.holding)
        return any(slope[when].any() for slope, when in zip(slopes, held, strict=False))

    def response(self, plastic: bool = True) -> Response:
        """Unless `plastic`, growth does not respond to the environment."""
        states, size = self.states, self.states + 1
        a, b, c, d = _coefficients(self.inner, states, plastic)
        birth = np.zeros(b.shape[2:])
        birth[states, 0], birth[:states, 1:] = -1.0, plastic * self.birth_slope
        direct = np.einsum("j,j...->...", self.widths, _mean(d))
        tail, floor = self._tail(plastic)
        if tail is not None and self._is_uniform():
            none = np.zeros(0, int)
            floor, tail = -np.inf, dataclasses.replace(tail, output=tail.output * np.exp(self.late.hazard[1]))
            a, b, c, widths, steps = a[none], b[none], c[none], self.widths[none], none
        else:
            widths, steps = self.widths, self.steps

        # Gauss collocation for Phi.
        count, scaled = len(widths), a * widths[:, None, None, None]
        order = elements.ORDER * size
        system = np.eye(order) - np.einsum("ik,jkab->jiakb", elements.INTEGRAL, scaled).reshape(count, order, order)
        phi = np.linalg.solve(system, np.tile(np.eye(size), (count, elements.ORDER, 1))).reshape(a.shape)
        outputs, sources = c @ phi, np.linalg.solve(phi, b)
        pairs = np.einsum("jfqn,jgnm->jfgqm", outputs, sources).reshape(count, elements.ORDER**2, direct.size)
        within = (elements.CORRELATION.reshape(elements.ORDER, -1) @ pairs) * widths[:, None, None]
        smooth = (
            widths,
            outputs,
            sources,
            within.reshape(count, elements.ORDER, *direct.shape),
            np.eye(size) + _mean(scaled @ phi),
            np.zeros((count, *birth.shape)),
            np.zeros((count, len(direct), size)),
        )
        *sudden, at_once = self._thresholds(plastic)
        places = np.argsort(np.concatenate([steps, self.crossed]), kind="stable")
        widths, outputs, sources, within, transfers, kicks, taps = (
            np.concatenate(both)[places] for both in zip(smooth, sudden, strict=True)
        )
        return Response(widths, outputs, sources, within, transfers, kicks, taps, birth, direct + at_once, tail, floor)

    def _thresholds(self, plastic: bool) -> tuple[np.ndarray, ...]:
        """The fields of `Response` for the thresholds, and their direct response."""
        before, after, states, life = self.before, self.after, self.states, self.trajectory.life
        count, size = len(self.crossed), before.x.shape[1]
        speeds = np.einsum("jbx,jx->jb", before.distance_slope[..., :size], before.growth)
        # Where a change of state carries the individual over further boundaries, the nearest is the cause.
        gaps = (np.abs(before.distance) / (np.abs(speeds) + 1e-100))[:, : self.flips.shape[1]]
        boundaries = np.array([np.argmin(row) for row in np.where(self.flips[self.crossed], gaps, np.inf)], int)
        places = np.arange(count), boundaries
        delay = -before.distance_slope[places] / speeds[places][:, None]  # of the crossing, in age
        change = np.zeros((count, states + 1, delay.shape[1]))
        for k, crossing in enumerate(zip(before.x, self.crossed.tolist(), boundaries, strict=True)):
            change[k, :states] = self.trajectory.change_slope(*crossing)[:states]
        blank = np.zeros((count, 1))
        by_z, by_input = np.hstack([delay[:, :states], blank])[:, None], np.hstack([blank, delay[:, size:]])[:, None]
        lethal = self.trajectory.sides[self.crossed + 1, len(life.thresholds) : self.flips.shape[1]]
        survives = lethal.sum(axis=1, keepdims=True) == 0
        kept = (np.exp(-before.hazard)[:, None] * (before.feedback - survives * after.feedback))[..., None]
        carried = np.einsum("jsx,jx->js", change[:, :states, :size], before.growth)
        jump = np.column_stack([carried - after.growth[:, :states], before.mortality - after.mortality])[..., None]
        _, b, c, d = (
            np.repeat(each[:, None], elements.ORDER, axis=1) for each in _coefficients(before, states, plastic)
        )
        transfers, kicks = jump * by_z, jump * by_input
        transfers[..., :states] += change[..., :states]
        transfers[:, states, states] += 1
        kicks[..., 1:] += plastic * change[..., size:]
        return blank[:, 0], c, b, 0 * d, transfers, kicks, kept * by_z, (kept * by_input).sum(axis=0)

    def _is_uniform(self) -> bool:
        """Whether all individuals are alike, so that the tail is the whole of life."""
        rates = np.concatenate([self.inner.mortality[..., None], self.inner.feedback], axis=-1)
        same = all(
            np.allclose(each, each[0, 0], rtol=1e-13, atol=0)
            for each in (rates, self.inner.mortality_slope, self.inner.feedback_slope)
        )
        return same and not self.states and not len(self.crossed)

    def _tail(self, plastic: bool) -> tuple[Tail | None, float]:
        late, age = self.late, self.trajectory.ages[-1]
        if age == 0:
            return None, -np.inf
        if self.trajectory.ends_in_death or late.mortality[1] <= 0:
            return None, -(late.hazard[1] + _ACCURACY) / age
        a, b, c, _ = (each[1] for each in _coefficients(late, self.states, plastic))
        decay = late.mortality[1] * np.eye(len(a)) - a
        rates = np.column_stack([late.mortality, late.feedback])
        drift = (np.abs(rates[1] - rates[0]) / (np.abs(rates).max(axis=0) + 1e-300)).max()
        floor = -(max(_LEFT_OUT, late.hazard[1] - _LEFT_OUT) - _ACCURACY - np.log(drift + 1e-16)) / age
        return Tail(decay, c, b / late.mortality[1]), max(floor, -0.98 * np.linalg.eigvals(decay).real.min())
