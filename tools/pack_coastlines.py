"""Rebuild the coastlines: python tools/pack_coastlines.py land-110m.json, from the npm package world-atlas."""

import json
import sys
from pathlib import Path

import numpy as np

topology = json.loads(Path(sys.argv[1]).read_text())
scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
np.savez_compressed(
    Path(__file__).parents[1] / "symorb" / "bodies" / "data" / "coastlines.npz",
    hundredths_deg=np.round(100 * np.vstack(arcs)).astype(np.int16),
    starts=np.cumsum([len(arc) for arc in arcs[:-1]]),
)
