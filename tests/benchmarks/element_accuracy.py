"""Sweeps the elements through the real core, and fails if one misses its tolerance."""

import itertools
import sys

import numpy as np

from support import sweeps

SYSTEMS = [{"nominal_hz": nominal_hz, "rate_hz": rate_hz}
           for nominal_hz, rate_hz in ((60, 4000.0), (50, 4000.0), (60, 3840.0), (60, 8000.0))]
OFF_NOMINAL = [system | {"hz": system["nominal_hz"] + offset_hz} for system in SYSTEMS for offset_hz in (-2, 0, 2)]
ANGLES = [system | {"start_rad": angle} for system in SYSTEMS for angle in np.linspace(0, np.pi, 6, endpoint=False)]
WITHSTAND = ((1.2, 300), (1.25, 134.16), (1.3, 60), (1.4, 15), (1.7, 1), (2.0, 0.25), (2.2, 0.1), (2.5, 0.1))


def over(measure, conditions, *axes):
    return [measure(*values, **options) for values in itertools.product(*axes) for options in conditions]


def level(name, values, limit, scale, unit):
    worst = max(map(abs, values))
    print(f"{name:<44}{len(values):>6}  worst {worst * scale:.3g} {unit}, limit {limit * scale:g}", flush=True)
    return worst <= limit


def timing(name, pairs):
    share = max(map(sweeps.share_of_tolerance, pairs))
    short_ms = max((1e3 * abs(got - due) for got, due in pairs if got is not None and due <= 1), default=0.0)
    long_percent = max((100 * abs(got / due - 1) for got, due in pairs if got is not None and due > 1), default=0.0)
    print(f"{name:<44}{len(pairs):>6}  worst {short_ms:.1f} ms up to 1 s, {long_percent:.2f} % above", flush=True)
    return share <= 1


def main():
    delays_s = (0.05, 0.1, 0.5, 5.0)
    passed = [
        level("pickup: 50, 51, 59, 59C, 27, 37", over(sweeps.pickup_error, OFF_NOMINAL, sweeps.LEVELS), 0.01, 100, "%"),
        level("pickup: unbalance, three stages",
              over(sweeps.unbalance_pickup_error, OFF_NOMINAL, sweeps.UNBALANCE_BANKS, ("alarm", "slow", "fast")),
              0.01, 100, "%"),
        level("instantaneous start at twice the setting", over(sweeps.start_s, ANGLES, (0.0, 1.0)), 0.026, 1e3, "ms"),
        timing("definite time: overcurrent", over(sweeps.definite_times, ANGLES, delays_s, (1.05, 1.2, 2, 5, 20))),
        timing("definite time: undervoltage", over(sweeps.undervoltage_times, ANGLES, delays_s, (0.0, 0.6))),
        timing("definite time: unbalance", over(sweeps.unbalance_times, ANGLES, delays_s)),
        timing("IEC and IEEE curves", over(sweeps.curve_times, ANGLES[::5], sweeps.CURVES, (1.2, 2, 5, 10, 20),
                                           (0.1, 0.5))),
        timing("thermal replica", over(sweeps.thermal_times, SYSTEMS, (1.2, 1.5, 2, 3, 8), (10.0, 60.0))),
        timing("capacitor overvoltage curve", [sweeps.withstand_times(*point, source, **options) for point in WITHSTAND
                                               for source in ("voltage", "current") for options in ANGLES[::5]]),
        level("total vector error, 5 % fifth, +/-2 Hz",
              [sweeps.worst_vector_error(system["nominal_hz"] + offset_hz, **system)
               for system in SYSTEMS for offset_hz in np.linspace(-2, 2, 17)], 1e-4, 100, "%"),
    ]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
