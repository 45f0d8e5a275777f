"""Far fields in closed form, as the theta and phi components."""

import numpy as np

from gpu_echo import Measurement


def dipole(theta, phi):
    return np.stack([np.sin(theta), 0 * phi])


def half_wave(theta, phi):
    return np.stack([np.cos(np.pi / 2 * np.cos(theta)) * np.sin(theta) / (np.sin(theta) ** 2 + 1e-12), 0 * phi])


def huygens(theta, phi):
    return (1 + np.cos(theta)) * np.stack([np.cos(phi), -np.sin(phi)])


def crossed(weight, forwards=False):
    """Short dipoles along x and y, or Huygens sources."""

    def along_x(theta, phi):
        return huygens(theta, phi) if forwards else np.stack([np.cos(theta) * np.cos(phi), -np.sin(phi)])

    return lambda theta, phi: along_x(theta, phi) + weight * along_x(theta, phi - np.pi / 2)


def sphere(source, theta=None, phi=None):
    theta, phi = np.arange(0, 181, 5.0) if theta is None else theta, np.arange(0, 360, 5.0) if phi is None else phi
    field = source(*np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij"))[..., None] * np.ones(2, complex)
    coords = {"polarization": ["theta", "phi"], "theta_deg": theta, "phi_deg": phi, "frequency_hz": [1e9, 2e9]}
    return Measurement(field, tuple(coords), coords)
