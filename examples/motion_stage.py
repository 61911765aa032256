"""Does one controller suit every unit of a motion stage that is known only by measurements?

Twelve units give twelve noisy frequency responses, in Hz, dB and degrees, as an analyser exports
them. The example makes them itself, from made-up numbers. A PID controller with a notch is judged
on each unit, and then proved for a cover: every plant that is as near to their mean as they are.
"""

import argparse
from pathlib import Path

import control as ct
import numpy as np

import control_robfunc as rf

UNITS, NOISE = 12, 0.01
HERTZ = np.geomspace(5, 3000, 600)
MARGINS = rf.LoopMargins(gain_db=6, phase_deg=30, peak_sensitivity=2)

s = ct.tf("s")


def true_responses():
    """Metres per newton: a mass on a soft suspension, a bending mode, and the drive's delay."""
    rng, x = np.random.default_rng(1), 2j * np.pi * HERTZ
    for spread in rng.uniform(-1, 1, (UNITS, 4)):
        mass, mode, damping, lag = [5, 2 * np.pi * 400, 0.025, 3e-4] * (
            1 + spread * [0.06, 0.03, 0.2, 0.1]
        )
        bending = mode**2 / (x**2 + 2 * damping * mode * x + mode**2)
        yield bending * np.exp(-lag * x) / (mass * x**2 + 10 * x + 200)


def measurements():
    """A table for each unit, with the columns Hz, dB and wrapped degrees."""
    rng = np.random.default_rng(2)
    for response in true_responses():
        noisy = response * (1 + NOISE * (rng.standard_normal((len(HERTZ), 2)) @ [1, 1j]))
        yield np.column_stack([HERTZ, 20 * np.log10(abs(noisy)), np.angle(noisy, deg=True)])


def as_data(table):
    hertz, decibels, degrees = table.T
    return ct.frd(10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)), 2 * np.pi * hertz)


def controller():
    """It crosses over near 30 Hz."""
    crossover, mode = 2 * np.pi * 30, 2 * np.pi * 400
    pid = (1 + crossover / 10 / s) * (3.5 * s / crossover + 1) / (s / (5 * crossover) + 1)
    notch = (s**2 + 0.1 * mode * s + mode**2) / (s**2 + mode * s + mode**2)
    return 5 * crossover**2 / 3.5 * pid * notch


def closed(plant):
    return rf.feedback(plant * rf.AnalysisPoint("force") * controller())


def sign_off():
    """The report on the units, the weight of the cover, and the worst cases within the cover."""
    data = [as_data(table) for table in measurements()]
    loops = {f"unit {k}": closed(rf.measured(own)) for k, own in enumerate(data, 1)}
    report = rf.verify(loops, {"margins": MARGINS}, progress=False)

    mean = ct.frd(np.mean([own.frdata for own in data], axis=0), data[0].omega)
    weight = rf.fit_weight(data, mean, order=4)
    cover = closed(rf.measured(mean) * (1 + weight * rf.DynamicBlock(name="spread")))
    return report, weight, rf.worst_case_metrics(cover, MARGINS, rtol=0.01, time_limit=300)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for reports")
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)
    report, _, worst = sign_off()
    print(report, worst, sep="\n\n")
    report.to_html(output / "motion_stage.html")


if __name__ == "__main__":
    main()
