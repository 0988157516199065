"""The misspecified scenario of Hammar and Li (2025), which CAGE-2 and Recovery share."""

import numpy as np

ASSUMED_THETA = 0.5
PAPER_CONJECTURES = np.array([0, 0.5, 1], np.float32)
