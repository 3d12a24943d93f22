"""Unmix a spectrum: the shares of three peaks add up to one, none is negative, and their common width is unknown.

    python examples/fit.py [picture.png]

The third substance is absent. Its share ends on its bound, and a profile interval says how much the data could hide.
"""

import sys

import numpy as np

from regip_core.interfaces.scipy import curve_fit
from regip_core.plots import plot_fit


def spectrum(wavelength, first, second, third, width):
    peaks = np.exp(-(((wavelength[:, None] - [480, 520, 560]) / width) ** 2))
    return peaks @ [first, second, third]


wavelengths = np.linspace(420, 620, 60)
readings = spectrum(wavelengths, 0.7, 0.3, 0.0, 22) + 0.02 * np.random.default_rng(3).normal(size=wavelengths.size)

estimates, covariance, details, _, _ = curve_fit(
    spectrum,
    wavelengths,
    readings,
    p0=[0.3, 0.3, 0.4, 30],
    bounds=(0, np.inf),
    constraints={"type": "eq", "fun": lambda p: p[:3].sum() - 1},
    full_output=True,
)
solver = details["solver"]
print(solver.covariance())
print("With 95% confidence, the third share is between {:.3f} and {:.3f}.".format(*solver.profile_interval("third")))
if len(sys.argv) > 1:
    plot_fit(spectrum, wavelengths, readings, solver.covariance(), sys.argv[1])
