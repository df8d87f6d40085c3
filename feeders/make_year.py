"""Write ieee13/year/: a synthetic, seeded year of hourly load and sun. Run `python make_year.py`."""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

DAYS, HOMES, SUNS = 365, 3, 2
LATITUDE, TILT = np.radians(37), np.radians(25)
#: From the start of 1 January. OpenDSS puts the first point one step after midnight.
HOURS = np.arange(1.0, 24 * DAYS + 1)


def drift(rng: np.random.Generator, hours: float) -> np.ndarray:
    """Noise of unit size that remembers about so many hours."""
    noise = lfilter([1], [1, -np.exp(-1 / hours)], rng.standard_normal(len(HOURS)))
    return noise / noise.std()


def season(highest_day: float) -> np.ndarray:
    return np.cos(2 * np.pi * (HOURS / 24 - highest_day) / DAYS)


def peak(hour: float, width_h: float) -> np.ndarray:
    return np.exp(-0.5 * (((HOURS - hour + 12) % 24 - 12) / width_h) ** 2)


def homes(rng: np.random.Generator, celsius: np.ndarray) -> np.ndarray:
    """Morning and evening peaks, busier days at weekends, and more when it is cold or hot."""
    weekend = HOURS // 24 % 7 >= 5
    morning, evening = peak(rng.normal(7.5, 0.4), 1.3), peak(rng.normal(19.3, 0.4), 2.1)
    habits = 0.3 + (0.25 - 0.1 * weekend) * morning + (0.1 + 0.08 * weekend) * peak(13, 3) + 0.5 * evening
    weather = 0.014 * np.maximum(13 - celsius, 0) + 0.035 * np.maximum(celsius - 23, 0)
    return habits * (1 + weather) * (1 + 0.04 * drift(rng, 2))


def sun(rng: np.random.Generator, sky: np.ndarray) -> np.ndarray:
    """On panels that face south, under clouds that are mostly those of the whole feeder."""
    declination, hour_angle = np.radians(23.44) * season(172), np.pi * (HOURS - 12.3) / 12

    def height(latitude: float) -> np.ndarray:
        across = np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
        return np.maximum(np.sin(latitude) * np.sin(declination) + across, 0)

    clear = height(LATITUDE - TILT) * np.exp(-0.15 / np.maximum(height(LATITUDE), 1e-3))
    cloud = 1 / (1 + np.exp(-3 * (sky + 0.25 * drift(rng, 1) - 0.6)))
    return clear * (1 - 0.8 * cloud)


def year() -> dict[str, np.ndarray]:
    """Each with a peak of 1."""
    rng = np.random.default_rng(1547)
    sky = 0.85 * drift(rng, 30) + 0.5 * drift(rng, 2) - 0.4 * season(200)
    celsius = 12 + 10 * season(200) + 8 * peak(15.5, 4) + 3 * drift(rng, 100)
    shapes = {f"homes{k + 1}": homes(rng, celsius) for k in range(HOMES)}
    shapes |= {f"sun{k + 1}": sun(rng, sky) for k in range(SUNS)}
    return {name: shape / shape.max() for name, shape in shapes.items()}


if __name__ == "__main__":
    folder = Path(__file__).with_name("ieee13") / "year"
    folder.mkdir(exist_ok=True)
    for name, shape in year().items():
        text = "".join(f"{value:g}\n" for value in np.round(shape, 3))
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
