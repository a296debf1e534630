"""Notices that a later alternative is a standby meter, which measures a flow while the first one is stopped.

The first alternative decides when a flow is stopped, and another one may then read noise. So that decision is
overruled only by a reading that is clearly more than noise.
"""

from typing import NamedTuple

import numpy as np

from streamavg.core.arrays import Bools, Floats
from streamavg.core.averages import Averages
from streamavg.core.uncertainty.propagation import linear_uncertainty

# A flow is more than this many standard uncertainties from 0.
_UNCERTAINTIES = 4.0
# Noise scatters by about its own size. A flow is more than this many times its std.
_SCATTERS = 10.0
# At a changeover, the times of two meters add up to the interval, within this part of it.
_CHANGEOVER_TOLERANCE = 0.05


class Standby(NamedTuple):
    """A later alternative that is started and stopped by other conditions than the first one."""

    # Its meters have a `cutoff` or an absolute effect, so the model says how small a reading is noise.
    has_noise_floor: bool
    # The first alternative is out of service, so it says nothing of the flow.
    replaces_first: bool

    def flowing_time(self, averages: Averages) -> Floats:
        """Returns the alternative's active time where it shows a flow, and 0 elsewhere."""
        own = averages.attributes
        if self.replaces_first:
            return np.where(own.value != 0, own.active_time, 0.0)
        size, std = np.abs(own.value), np.sqrt(own.variance)
        # A reading that never moves may be the offset of an idle meter.
        is_live_and_steady = (std > 0) & (size > _SCATTERS * std)
        is_significant = size > _UNCERTAINTIES * linear_uncertainty(averages)
        return np.where(is_significant & (self.has_noise_floor | is_live_and_steady), own.active_time, 0.0)


def takes_turns(of_first: Floats, of_standby: Floats, lengths: Floats) -> Bools:
    """Tells where a standby runs in place of the first alternative, or for the rest of its interval."""
    fills_the_rest = np.abs(of_first + of_standby - lengths) <= _CHANGEOVER_TOLERANCE * lengths
    is_changeover = fills_the_rest & (of_first < lengths) & (of_standby < lengths)
    found: Bools = (of_standby > 0) & ((of_first == 0) | is_changeover)
    return found
