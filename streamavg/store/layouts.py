"""Says what the numbers in a stored block of bytes mean. Many rows share one layout, which is stored once."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import msgpack

from streamavg.core.effects import Effect
from streamavg.core.saved_effects import loaded_effect, saved_effect


@dataclass(frozen=True, eq=False)
class Layout:
    """Made by `layout_of` or `unpack_layout`, and compared by `id`."""

    effects: tuple[Effect, ...]
    channels: int
    # Spans can be joined only if this is the same: their unit, and what they are weighted by.
    basis: str
    # What else they were made by: a summary's total, or a tag's rules.
    making: str

    def __reduce__(self) -> tuple[object, ...]:
        return unpack_layout, (self.packed,)

    @cached_property
    def packed(self) -> bytes:
        packed: bytes = msgpack.packb(
            [[saved_effect(e) for e in self.effects], self.channels, self.basis, self.making]
        )
        return packed

    @cached_property
    def id(self) -> int:
        return id_of_packed(self.packed)

    @cached_property
    def shape(self) -> "Layout":
        """Without any name. Quantities of one shape go through the mathematics together."""
        numbers = {effect.name: f"{index:07}" for index, effect in enumerate(self.effects)}
        effects = tuple(
            replace(
                effect,
                name=f"{index:07}",
                distribution="normal",
                correlated=tuple((numbers[other], r) for other, r in effect.correlated if other in numbers),
            )
            for index, effect in enumerate(self.effects)
        )
        return layout_of(effects, self.channels, "", "")


@lru_cache(maxsize=2**17)
def layout_of(effects: tuple[Effect, ...], channels: int, basis: str, making: str) -> Layout:
    return Layout(effects, channels, basis, making)


def unpack_layout(packed: bytes) -> Layout:
    effects, channels, basis, making = msgpack.unpackb(packed, use_list=False)
    return layout_of(tuple(map(loaded_effect, effects)), channels, basis, making)


def id_of_packed(packed: bytes) -> int:
    return int.from_bytes(hashlib.sha256(packed).digest()[:8], "big", signed=True)
