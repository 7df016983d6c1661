"""Each paper's sensors: where they sit, their noise, their range and their steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.recording import Channel, Recording, Site
from fmlib.simulate.body import HINGES_S, STANDING_S, Body, Mount, move_body
from fmlib.simulate.truth import Truth
from fmlib.simulate.visits import Visit

NIGHT_RANGE_G = 2.0
_LAI_HUM_HZ = 39.1328
_LAI_IMU_HZ = 64.0


class Converter(NamedTuple):
    """How a channel is digitised, in its own unit."""

    density: float
    """Of its white noise, per √Hz."""
    step: float
    limit: float


_FM, _MM = (Converter(density, NIGHT_RANGE_G / 2**15, NIGHT_RANGE_G) for density in (50e-6, 150e-6))
_BELT, _WEARABLE = Converter(300e-6, 1 / 16384, 2), Converter(250e-6, 1 / 4096, 2)
_OPAL, _GYROSCOPE = Converter(120e-6, 2**-12, 16), Converter(0.025, 2**-4, 2000)
_MEMBRANE, _LAI_IMU = Converter(70e-6, 3.3 / 1024, 3.3), Converter(700e-6, 0.0039, 16)


def converter(rig: str, channel: Channel) -> Converter:
    if channel.kind != "acceleration":
        return _MEMBRANE if channel.kind == "acoustic" else _GYROSCOPE
    night = _FM if channel.site == "abdomen" else _MM
    return {"nishihara": night, "delay": _BELT, "qin": _WEARABLE, "spicher": _OPAL, "lai": _LAI_IMU}[rig]


def record(visit: Visit, truth: Truth) -> Recording:
    return _RIGS[visit.simulation.rig](visit, truth)


def _digitise(
    visit: Visit, name: str, values: NDArray[np.float32], rate_hz: float, density: float, step: float, limit: float
) -> NDArray[np.float32]:
    """Add white noise of a density (units per √Hz), then round and clip as a converter does."""
    if "noise" in visit.simulation.artefacts_on:
        noise = visit.random(f"noise {name}").standard_normal(values.shape, np.float32)
        values += float(density * np.sqrt(rate_hz / 2)) * noise
    most = round(limit / step)
    return np.clip(np.rint(values / step), -most, most - 1) * step


def _accelerometer(
    body: Body, sensor: str, mount: Mount, names: list[str], rate_hz: float, density: float, step: float, limit: float
) -> list[Channel]:
    """Make one channel for each name: three axes, or only the one normal to the skin."""
    axes = slice(3 - len(names), 3)
    offset_g = body.visit.random(f"offset {sensor}").normal(0, 0.01, (3, 1)).astype(np.float32)
    ideal = body.acceleration_g(mount, rate_hz, axes) + offset_g[axes]
    rows = _digitise(body.visit, sensor, ideal, rate_hz, density, step, limit)
    return [
        Channel(name, row, rate_hz, "acceleration", _site(mount), "g", sensor, axis)
        for name, row, axis in zip(names, rows, "xyz"[axes], strict=True)
    ]


def _site(mount: Mount) -> Site:
    return "abdomen" if mount.part == "abdomen" else "reference"


def _nishihara(visit: Visit, truth: Truth) -> Recording:
    """One sensor where she feels the baby most, and a less sensitive one on her thigh."""
    body, rate_hz = move_body(visit, truth, recline_deg=85, turn_deg=80), visit.simulation.sampling_hz
    abdomen, thigh = body.mount("FM", "abdomen", truth.centre_m), body.mount("MM", "thigh", (0, 0))
    fetal = _accelerometer(body, "abdomen", abdomen, ["FM"], rate_hz, *_FM)
    maternal = _accelerometer(body, "thigh", thigh, ["MM"], rate_hz, *_MM)
    return Recording((*fetal, *maternal), start=visit.start)


def _delay(visit: Visit, truth: Truth) -> Recording:
    """One three-axis sensor in the middle of a belt."""
    body, rate_hz = move_body(visit, truth, recline_deg=75, turn_deg=12), visit.simulation.sampling_hz
    mount = body.mount("belt", "abdomen", (0, 0))
    channels = _accelerometer(body, "belt", mount, ["Ax", "Ay", "Az"], rate_hz, *_BELT)
    return Recording(tuple(channels), start=visit.start)


def _qin(visit: Visit, truth: Truth) -> Recording:
    """Two three-axis sensors, one on each side of the navel."""
    body, rate_hz = move_body(visit, truth, recline_deg=80, turn_deg=12), visit.simulation.sampling_hz
    channels = []
    for sensor, right_m in (("left", -0.05), ("right", 0.05)):
        mount, names = body.mount(sensor, "abdomen", (0, right_m)), [f"{sensor}_{axis}" for axis in "xyz"]
        channels += _accelerometer(body, sensor, mount, names, rate_hz, *_WEARABLE)
    return Recording(tuple(channels), start=visit.start)


def _spicher(visit: Visit, truth: Truth) -> Recording:
    """Four inertial units round the navel and one on the chest. She stands, bows three times, and sits down."""
    body = move_body(visit, truth, recline_deg=20, turn_deg=10, calibrates=True)
    rate_hz, channels = visit.simulation.sampling_hz, []
    places = {"upper_left": (1, -1), "upper_right": (1, 1), "lower_left": (-1, -1), "lower_right": (-1, 1)}
    mounts = {sensor: body.mount(sensor, "abdomen", 0.06 * np.array(place)) for sensor, place in places.items()}
    for sensor, mount in {**mounts, "chest": body.mount("chest", "chest", (0.03, 0))}.items():
        names = [f"{sensor}_a{axis}" for axis in "xyz"]
        channels += _accelerometer(body, sensor, mount, names, rate_hz, *_OPAL)
        bias = visit.random(f"bias {sensor}").normal(0, 0.2, (3, 1)).astype(np.float32)
        ideal = body.angular_rate_deg_s(mount, rate_hz) + bias
        rows = _digitise(visit, f"gyroscope {sensor}", ideal, rate_hz, *_GYROSCOPE)
        channels += [
            Channel(f"{sensor}_g{axis}", row, rate_hz, "angular_rate", _site(mount), "deg/s", sensor, axis)
            for axis, row in zip("xyz", rows, strict=True)
        ]
    calibration = {"maternal_standing": STANDING_S.copy(), "maternal_hinge": HINGES_S.copy()}
    return Recording(tuple(channels), start=visit.start, calibration=calibration)


def _lai(visit: Visit, truth: Truth) -> Recording:
    """Six membranes in a grid on eight inputs, of which one may fail, and an accelerometer above the bump."""
    body, rate_hz = move_body(visit, truth, recline_deg=75, turn_deg=10), visit.simulation.sampling_hz
    random = visit.random("wiring")
    time_s = np.arange(round(visit.simulation.session_s * rate_hz)) / rate_hz
    interference = np.zeros(len(time_s), np.float32)
    if "noise" in visit.simulation.artefacts_on:
        interference += 0.03 * np.exp(-np.minimum(time_s, 60) / 1.5)
        for harmonic in range(1, 5):
            if harmonic * _LAI_HUM_HZ < rate_hz / 2:
                angle = (2 * np.pi * (harmonic * _LAI_HUM_HZ * time_s % 1)).astype(np.float32)
                interference += 0.0012 / harmonic * np.sin(angle)
    unused = (2, 3) if random.random() < 0.5 else (1, 2)
    wired = [column for column in range(8) if column not in unused]
    failed = random.choice(wired) if random.random() < 0.2 else None
    places = dict(zip(wired, [(up, right) for up in (0.04, -0.04) for right in (-0.07, 0, 0.07)], strict=True))
    channels = []
    for column in range(8):
        name = f"ADC{column + 1}"
        if column in unused:
            values = np.zeros(len(time_s), np.float32)
        elif column == failed:
            stuck = np.full(len(time_s), 1.57, np.float32)
            values = _digitise(visit, name, stuck, rate_hz, *_MEMBRANE._replace(density=120e-6))
        else:
            vibration = body.vibration_g(body.mount(name, "abdomen", places[column]), rate_hz, half_distance_m=0.05)
            volts = 0.28 * np.tanh(3 * random.lognormal(0, 0.4) / 0.28 * vibration) + random.normal(0.697, 0.005)
            values = _digitise(visit, name, volts + interference, rate_hz, *_MEMBRANE)
        channels.append(Channel(name, values, rate_hz, "acoustic", "abdomen", "V"))
    mount = body.mount("imu", "chest", (0, 0))
    channels += _accelerometer(body, "imu", mount, ["IMUx", "IMUy", "IMUz"], _LAI_IMU_HZ, *_LAI_IMU)
    return Recording(tuple(channels), start=visit.start, hum_hz=_LAI_HUM_HZ)


_RIGS: dict[str, Callable[[Visit, Truth], Recording]] = {
    "nishihara": _nishihara,
    "lai": _lai,
    "delay": _delay,
    "qin": _qin,
    "spicher": _spicher,
}
