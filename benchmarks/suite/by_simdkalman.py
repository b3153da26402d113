"""simdkalman's side, asked for the states only."""

import inputs
import numpy as np
import simdkalman


def short_series(count):
    transition, design, state_cov, initial_cov, y = inputs.short_series(count)
    peer = simdkalman.KalmanFilter(transition, state_cov, design, 1.0)

    def run():
        found = peer.compute(y, 0, np.zeros(2), initial_cov, filtered=True, smoothed=True, observations=False)
        filtered, smoothed = found.filtered.states, found.smoothed.states
        return filtered.mean, filtered.cov, smoothed.mean, smoothed.cov

    return run
