"""A cell for the gauge's tests, whose truth is known."""

import random
from math import exp

import numpy as np

SLOPED = [(0, 3.0), (5, 3.4), (15, 3.55), (50, 3.75), (80, 4.0), (100, 4.2)]
FLAT = [(0, 2.5), (5, 3.05), (10, 3.18), (35, 3.26), (70, 3.29), (75, 3.31), (97, 3.33), (100, 3.5)]


class Cell:
    """Unlike the gauge's model in its time constants, and in how the cold acts on it."""

    def __init__(self, pct, ah=2.0, points=SLOPED, celsius=25):
        self.pct, self.ah, self.points, self.celsius = pct, ah, points, celsius
        self.ohm = 0.015 * 2 ** ((25 - celsius) / 17)
        self.time_s, self.relaxing, self.truth = 0.0, [0.0, 0.0], []

    def row(self, amps, seconds=1):
        self.time_s += seconds
        self.pct += amps * seconds / 36 / self.ah
        for at, (share, tau_s) in enumerate(((0.5, 20), (0.3, 400))):
            self.relaxing[at] += (share * self.ohm * amps - self.relaxing[at]) * (1 - exp(-seconds / tau_s))
        volts = float(np.interp(self.pct, *zip(*self.points, strict=True)))
        self.truth.append(self.pct)
        return self.time_s, amps, volts + self.ohm * amps + sum(self.relaxing), self.celsius

    def rest(self, seconds):
        return [self.row(0.0) for _ in range(seconds)]

    def fly(self, to_pct, amps=4.0):
        chance, rows = random.Random(1), []
        while self.pct > to_pct:
            now = -amps * chance.uniform(0.3, 1.7)
            rows += [self.row(now) for _ in range(7)]
        return rows
