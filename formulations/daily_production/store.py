"""The simulation's stock: parcels that are put in, taken out and left overnight."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

Parcels = dict[int, float]
"""Units by the day on which they were made."""


@dataclass
class Store:
    """A place where one product lies overnight: the vendor's, a buyer's, or a truck."""

    life: float
    rate: float
    holding_cost: float
    deterioration_cost: float
    parcels: Parcels = field(default_factory=lambda: defaultdict(float))
    levels: list[float] = field(default_factory=list)
    cost: float = 0.0
    lost: float = 0.0

    @property
    def level(self) -> float:
        return sum(self.parcels.values())

    def put(self, parcels: Parcels, share: float = 1.0) -> None:
        for made, units in parcels.items():
            self.parcels[made] += units * share

    def take(self, units: float, made_from: float = -math.inf) -> Parcels:
        taken = {}
        for made in sorted(self.parcels):
            if made >= made_from and units > 0:
                taken[made] = part = min(self.parcels[made], units)
                units -= part
                self.parcels[made] -= part
                if not self.parcels[made]:
                    del self.parcels[made]
        return taken

    def night(self, today: int, write_off: float = 0.0) -> None:
        gone = sum(self.take(write_off).values())
        for made in [made for made in self.parcels if today - made + 1 >= self.life]:
            gone += self.parcels.pop(made)
        self.cost += self.holding_cost * self.level
        for made, units in self.parcels.items():
            self.parcels[made] = units * math.exp(-self.rate)
            gone -= units * math.expm1(-self.rate)
        self.lost += gone
        self.cost += self.deterioration_cost * gone
