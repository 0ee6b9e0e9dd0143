"""Loudness, as ITU-R BS.1770 defines it and EBU R 128 uses it."""

import math
from collections import deque

import numpy as np
import numpy.typing as npt

from .._formats import AudioFormat

_SILENCE = -120.0
_GATE, _RELATIVE_GATE, _LOUDEST, _BINS = -70, -10, 30, 100  # LUFS, LU, LUFS, and bins for each LU
_MOMENTARY, _SHORT_TERM = 4, 30  # steps of 100 ms
_WEIGHTS = {5: (1, 1, 1, 1.41, 1.41), 6: (1, 1, 1, 0, 1.41, 1.41)}
# The two stages of the K weighting at 48 kHz: the numerator and the denominator of each.
_STAGES = (
    ((1.53512485958697, -2.69169618940638, 1.19839281085285), (1, -1.69065929318241, 0.73248077421585)),
    ((1, -2, 1), (1, -1.99004745483398, 0.99007225036621)),
)


class Loudness:
    """A meter. Its figures are in LUFS, change every 100 ms, and are -120 for silence. Its memory does not grow.

    Five channels are taken as L R C Ls Rs, and six as L R C LFE Ls Rs. Any other number count alike.
    """

    def __init__(self, format: AudioFormat) -> None:
        self._step = max(round(format.rate / 10), 1)
        self._window, self._filled = np.zeros((format.channels, 2 * self._step)), 0
        self._response = _k_weighting(np.fft.rfftfreq(2 * self._step, 1 / float(format.rate)))
        self._weights = np.array(_WEIGHTS.get(format.channels, (1,) * format.channels))
        self._powers: deque[float] = deque(maxlen=_SHORT_TERM)
        self._peaks: deque[float] = deque(maxlen=_MOMENTARY)
        self._counts, self._sums = np.zeros((2, (_LOUDEST - _GATE) * _BINS))

    def add(self, samples: npt.NDArray[np.float32]) -> bool:
        """Take the next samples, shaped (channels, count). Says whether the figures have changed."""
        if samples.ndim != 2 or len(samples) != len(self._window):
            raise ValueError(
                f"the samples are shaped {samples.shape}, and the meter takes ({len(self._window)}, count)"
            )
        changed = False
        while count := min(samples.shape[1], self._step - self._filled):
            self._window[:, self._step + self._filled :][:, :count] = samples[:, :count]
            samples, self._filled = samples[:, count:], self._filled + count
            if self._filled == self._step:
                self._measure()
                changed = True
        return changed

    @property
    def peak(self) -> float:
        """The highest sample of the last 400 ms, in dBFS."""
        return _decibels(max(self._peaks, default=0) ** 2)

    @property
    def momentary(self) -> float:
        """Over the last 400 ms, in LUFS."""
        return _lufs(sum(list(self._powers)[-_MOMENTARY:]) / _MOMENTARY)

    @property
    def short_term(self) -> float:
        """Over the last 3 s, in LUFS."""
        return _lufs(sum(self._powers) / _SHORT_TERM)

    @property
    def integrated(self) -> float:
        """Of all that it has been given, with both gates."""
        if not (count := self._counts.sum()):
            return _SILENCE
        first = self._bin(_lufs(self._sums.sum() / count) + _RELATIVE_GATE)
        return _lufs(self._sums[first:].sum() / self._counts[first:].sum())

    def _measure(self) -> None:
        """The filter's memory dies away within a step, so the step before is all the state that it needs."""
        window, step = np.nan_to_num(self._window, copy=False, posinf=0, neginf=0), self._step
        weighted = np.fft.irfft(np.fft.rfft(window) * self._response)[:, step:]
        self._powers.append(float(np.mean(weighted**2, axis=1) @ self._weights))
        self._peaks.append(float(np.abs(window[:, step:]).max()))
        window[:, :step], self._filled = window[:, step:], 0
        if len(self._powers) >= _MOMENTARY and (level := self.momentary) > _GATE:
            self._counts[self._bin(level)] += 1
            self._sums[self._bin(level)] += 10 ** ((level + 0.691) / 10)

    def _bin(self, level: float) -> int:
        return min(max(int((level - _GATE) * _BINS), 0), len(self._counts) - 1)


def _k_weighting(frequencies: npt.NDArray[np.floating]) -> npt.NDArray[np.complex128]:
    """Its response at these frequencies, which go up to half the sample rate, whatever that is."""
    rate = 2 * frequencies[-1]
    # The bilinear transform takes the filter from 48 kHz to this rate.
    warped = np.tan(np.pi * frequencies / rate) * rate / 48_000
    z = (1 + 1j * warped) / (1 - 1j * warped)
    response: npt.NDArray[np.complex128] = np.prod([np.polyval(b, z) / np.polyval(a, z) for b, a in _STAGES], axis=0)
    return response


def _lufs(power: float) -> float:
    return _decibels(power * 10 ** (-0.691 / 10))


def _decibels(power: float) -> float:
    return max(10 * math.log10(power), _SILENCE) if power > 0 else _SILENCE
