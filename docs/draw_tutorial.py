"""Draws the tutorial's two pictures:  python docs/draw_tutorial.py"""

from dataclasses import replace
from pathlib import Path

import numpy as np

import mec_ref
from mec_ref.display import figures
from mec_ref.results.plot import draw_timeline

IMAGES = Path(__file__).with_name("images")
cell = mec_ref.draw_instance(mec_ref.Scenario(bits=50e3))

figure, (axes,) = figures.panels(1, size=(7.5, 3))
draw_timeline(axes, mec_ref.solve(cell))
figures.save(figure, IMAGES / "timeline.png")

trace = mec_ref.solve(replace(cell, offloaded_bits=[30e3] * 4), "ellipsoid", trace=True).trace
cuts, energy, bound = np.transpose(trace)
figure, (values, gap) = figures.panels(2, size=(3.75, 3))
values.plot(cuts, 1e6 * energy, ".-", label="best energy")
values.plot(cuts, 1e6 * bound, ".-", label="best lower bound")
figures.finish(values, "The bounds close", "cuts", "energy (µJ)")
gap.semilogy(cuts, 1 - bound / energy, ".-", color="black", label="proven gap")
figures.finish(gap, "at a steady rate", "cuts", "gap (relative)")
figures.save(figure, IMAGES / "bounds.png")
