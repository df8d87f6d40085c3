"""Write shapes.dss: synthetic, seeded shapes of one partly cloudy day. Run `python make_shapes.py`."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

STEP_MIN = 5
HOURS = np.arange(STEP_MIN, 1441, STEP_MIN) / 60  # OpenDSS puts the first point one step after midnight
HOMES, SUNS = 6, 4


def noise(rng: np.random.Generator, minutes: float) -> np.ndarray:
    """Noise of unit size that changes over about so many minutes."""
    smooth = gaussian_filter1d(rng.standard_normal(len(HOURS)), minutes / STEP_MIN, mode="wrap")
    return smooth / smooth.std()


def peak(hour: float, width_h: float) -> np.ndarray:
    return np.exp(-0.5 * (((HOURS - hour + 12) % 24 - 12) / width_h) ** 2)


def homes(rng: np.random.Generator) -> np.ndarray:
    """A group of homes: a base load, a morning peak and a higher evening peak."""
    morning, evening = peak(rng.normal(7.5, 0.4), 1.2), peak(rng.normal(19.3, 0.5), 2.0)
    day = 0.3 + 0.3 * morning + 0.12 * peak(13, 3) + 0.65 * evening
    return day * (1 + 0.04 * noise(rng, 30) + 0.04 * noise(rng, 4))


def sun(rng: np.random.Generator, sky: np.ndarray) -> np.ndarray:
    """Sunshine from 06:00 to 19:00, under clouds that are mostly those of the whole feeder."""
    clear = np.sin(np.pi * np.clip((HOURS - 6) / 13, 0, 1)).clip(0) ** 1.3
    cloud = 1 / (1 + np.exp(-5 * (sky + 0.4 * noise(rng, 5) - 0.8)))
    return clear * (1 - 0.65 * cloud)


def script() -> str:
    rng = np.random.default_rng(1547)
    sky = noise(rng, 7)
    shapes = {f"homes{k + 1}": homes(rng) for k in range(HOMES)}
    shapes |= {f"sun{k + 1}": sun(rng, sky) for k in range(SUNS)}
    lines = ["! Synthetic shapes, each with a peak of 1. Nothing here was measured: see make_shapes.py."]
    for name, shape in shapes.items():
        values = " ".join(f"{value:g}" for value in np.round(shape / shape.max(), 3))
        lines.append(f"New LoadShape.{name} npts={len(HOURS)} minterval={STEP_MIN} mult=[{values}]")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("shapes.dss").write_text(script(), encoding="utf-8")
