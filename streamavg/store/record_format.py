"""The former home of DamagedError."""

from streamavg.store.checksums import DamagedError as DamagedError
