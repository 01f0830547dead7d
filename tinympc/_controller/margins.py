"""How far a plant may differ from its model before the loop goes unstable."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._problem.arguments import Stated
from . import modes
from .design import Design
from .feedback import Law, Probe
from .plant import Plant, sample

Complex = NDArray[np.complexfloating[Any, Any]]

_LOWEST_FREQUENCY = 1e-5  # radians a step. It stands for zero, where the filter has its poles
_ROUNDING = 1e-5  # by which a pole that stays on the unit circle may seem to be outside it


@dataclass(frozen=True, eq=False, repr=False)
class Margins:
    """The stability margins of a `Controller`'s loop. It is broken at each input in turn, and the worst value is given.

    A loop that is unstable on its own model has a gain of (1, 1) and an infinite sensitivity.

    Attributes:
        gain: The lowest and the highest factor on the plant's gain at which the loop is stable. They may be 0 and inf.
        phase: The phase margin, in degrees.
        delay: The extra dead time that the loop can stand, in steps. It may be a fraction.
        sensitivity: The peak of the sensitivity function over all frequencies. Up to 2 is usual.
        poles: The discrete-time poles of the closed loop and its filter, slowest first, without those at zero.
    """

    gain: tuple[float, float]
    phase: float
    delay: float
    sensitivity: float
    poles: Complex

    def __repr__(self) -> str:
        if math.isinf(self.sensitivity):
            return f"<Margins: none, as the loop is unstable, with a pole of magnitude {abs(self.poles[0]):.4g}>"
        return (
            f"<Margins: gain {self.gain[0]:.3g} to {self.gain[1]:.3g}, phase {self.phase:.3g} degrees, "
            f"delay {self.delay:.3g} steps, sensitivity {self.sensitivity:.3g}>"
        )


class Spectrum:
    """The plant and its filter over the frequencies `omega`, which no weight changes."""

    def __init__(self, parts: Design) -> None:
        design, plant = parts.filter, parts.filter.plant
        self._parts, e = parts, design.units
        A, C = (design.constants[name][:, : len(e)] for name in ("predict", "measure"))
        self.omega = _frequencies(plant)
        self._z = z = np.exp(1j * self.omega)
        gain = design.constants["gain"]
        solved = _resolvent(A, np.hstack([np.pad(plant.B, ((0, len(design.errors)), (0, 0))), gain]), e, z)
        self._by_input = _summed(plant, solved[..., : len(plant.taps)], z)
        by_error = z[:, None, None] * solved[..., len(plant.taps) :]
        # The estimate, from what is added to the sensors' readings.
        self._by_reading = by_error @ np.linalg.inv(np.eye(len(C)) + C @ (by_error - gain))
        self.plant: Complex = C @ self._by_input + _summed(plant, plant.D[design.sensors], z)
        """From the inputs to the sensors."""

    def answer(self, law: Law) -> Complex:
        """(frequencies, nu, sensors): minus the inputs, from what is added to the readings, with the loop closed."""
        nu = len(law.by_past)
        lags = self._z[:, None] ** -np.arange(1.0, 1 + law.by_past.shape[1] // nu)
        own = law.by_estimate @ self._by_input + np.einsum("fk,ikj->fij", lags, law.by_past.reshape(nu, -1, nu))
        return np.asarray(-np.linalg.solve(np.eye(nu) - own, law.by_estimate @ self._by_reading))

    def complementary(self, answer: Complex) -> Complex:
        """(nu, frequencies): T = L / (1 + L), for the loop L that is broken at each input."""
        return np.asarray(np.einsum("fji,fij->jf", answer, self.plant))

    def response(self, plant: Plant) -> Complex:
        """As `plant`, for another one."""
        sensors, units = self._parts.filter.sensors, modes.natural_units(*plant.undelayed()[:3], 1)
        return _summed(
            plant, plant.C[sensors] @ _resolvent(plant.A, plant.B, units.x, self._z) + plant.D[sensors], self._z
        )


def margins_of(parts: Design, given: Stated) -> Margins:
    """For a controller's design and its checked arguments."""
    law, spectrum = Probe(parts, given).law(), Spectrum(parts)
    poles = _poles(parts, law)
    if np.abs(poles).max(initial=0) > 1 + _ROUNDING:
        return Margins((1.0, 1.0), 0.0, 0.0, math.inf, poles)
    answer = spectrum.answer(law)
    T = spectrum.complementary(answer)
    phase = min(np.abs(_crossovers(row, spectrum.omega)[1]).min(initial=math.inf) for row in T)
    delay = min(_sampled_delay_margin(parts, given, spectrum, answer[:, j], j) for j in range(len(T)))
    return Margins(gain_margins(T), math.degrees(phase), delay, float(np.abs(1 - T).max()), poles)


def is_stable(law: Law, plant: Plant) -> bool:
    """On its own model. With few moves it need not be."""
    return modes.radius(law.regulator(plant)[0]) <= 1 + _ROUNDING


def gain_margins(T: Complex) -> tuple[float, float]:
    """A factor k puts a pole on the unit circle where T = 1 / (1 - k)."""
    real = np.concatenate([np.r_[_where_zero(row.imag, row.real), row.real[[0, -1]]] for row in T])
    lowest, least = 1 - 1 / real.max(initial=1), real.min(initial=0)
    return float(lowest) if lowest > 1e-4 else 0.0, float(1 - 1 / least) if least < -1e-9 else math.inf


def delay_margin(T: Complex, omega: Array) -> float:
    """For one input, in steps."""
    frequencies, phases = _crossovers(T, omega)
    return float((phases % (2 * np.pi) / frequencies).min(initial=math.inf))


def _crossovers(T: Complex, omega: Array) -> tuple[Array, Array]:
    """The frequencies at which |L| = 1, which is where the real part of T is 1/2; and the phase of -L there."""
    frequencies, imaginary = (_where_zero(T.real - 0.5, values) for values in (omega, T.imag))
    return frequencies, np.angle(-(0.5 + 1j * imaginary) / (0.5 - 1j * imaginary))


def _where_zero(signal: NDArray[Any], values: NDArray[Any]) -> Array:
    before = np.flatnonzero(np.diff(signal > 0))
    share = signal[before] / (signal[before] - signal[before + 1])
    return np.asarray(values[before] + share * (values[before + 1] - values[before]))


def _sampled_delay_margin(parts: Design, given: Stated, spectrum: Spectrum, answer: Complex, j: int) -> float:
    """Part of a step's dead time also changes the gain of a sampled plant, so it is sampled again at the margin."""
    omega, delay = spectrum.omega, given["delay"]
    T = (answer * spectrum.plant[..., j]).sum(axis=1)
    margin, port = delay_margin(T, omega), np.delete(np.arange(delay.shape[1]), given["disturbances"])[j]
    for _ in range(4 if parts.system.continuous and math.isfinite(margin) else 0):
        later = sample(parts.system, delay + margin % 1 * (np.arange(delay.shape[1]) == port), given["disturbances"])
        loop = (answer * spectrum.response(later)[..., j]).sum(axis=1) * np.exp(1j * omega * (margin % 1)) / (1 - T)
        better = delay_margin(loop / (1 + loop), omega)
        if not 1e-3 < abs(better - margin) < 1:
            break
        margin = better
    return margin


def _frequencies(plant: Plant) -> Array:
    """Close enough to follow the phase of the dead times, and of each pole that rings."""
    poles = np.linalg.eigvals(plant.A)
    ringing = poles[(poles.imag > 0) & (np.abs(poles) > 0.95)]
    near = np.angle(ringing)[:, None] + np.maximum(np.abs(1 - np.abs(ringing)), 1e-5)[:, None] * np.linspace(-4, 4, 16)
    even = np.linspace(0, np.pi, 400 + 24 * plant.depth)
    omega = np.unique(np.r_[np.geomspace(_LOWEST_FREQUENCY, 3, 500), even, near.ravel()])
    return np.asarray(omega[(omega >= _LOWEST_FREQUENCY) & (omega <= np.pi)], np.float64)


def _resolvent(A: Array, B: Array, units: Array, z: Complex) -> Complex:
    """(z I - A)^-1 B at each z, by substitution in the Schur form."""
    import scipy.linalg  # here, as it is slow to import

    T, U = scipy.linalg.schur(A * units / units[:, None], "complex")
    pushed, X = U.conj().T @ (B / units[:, None]), np.zeros((len(A), len(z), B.shape[1]), complex)
    for i in reversed(range(len(A))):
        X[i] = (pushed[i] + np.tensordot(T[i, i + 1 :], X[i + 1 :], 1)) / (z - T[i, i])[:, None]
    return np.tensordot(units[:, None] * U, X, 1).swapaxes(0, 1)


def _summed(plant: Plant, by_taps: Any, z: Complex) -> Complex:
    """A response to each tap, as one to each input."""
    return np.asarray(plant.summed(by_taps * z[:, None, None] ** -plant.taps[:, 1])[..., : plant.nu], complex)


def _poles(parts: Design, law: Law) -> Complex:
    """On its own model, the loop's poles are those of the regulator and those of the filter."""
    design, found = parts.filter, []
    past = np.tile(parts.units.u, law.by_past.shape[1] // design.plant.nu)
    for A, units in (
        (law.regulator(design.plant)[0], np.r_[parts.units.x, past]),
        (design.error_dynamics, design.units),
    ):
        A = A * units / units[:, None]
        while A.size and (null := modes.null_space(A)).size:  # rounding would scatter a dead time's poles at zero
            kept = modes.null_space(null.T)
            A = kept.T @ A @ kept
        found.append(np.linalg.eigvals(A))
    poles = np.concatenate(found).astype(complex)
    return poles[np.argsort(-np.abs(poles), kind="stable")]
