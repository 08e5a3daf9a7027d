"""The two areas between which a study looks at trade."""

from collections.abc import Iterator

import numpy as np

from app.domain.errors import Fault, listing
from app.domain.fields import Id, Model
from app.plan import Plan
from app.studies.base import option_fault


def areas_with_buses(plan: Plan) -> list[str]:
    used = np.unique([plan.scope(period).ownership.bus_area for period in plan.timeline.first_periods])
    return [plan.timeline.areas[area] for area in used]


class AreaPair(Model):
    from_area: Id | None = None
    """The exporter. With `to_area`, it may be left out where the network has just two areas."""
    to_area: Id | None = None
    """The importer."""

    def area_faults(self, plan: Plan) -> Iterator[Fault]:
        areas = areas_with_buses(plan)
        for field, area in (("from_area", self.from_area), ("to_area", self.to_area)):
            if area is None and len(areas) != 2:
                problem = (
                    f"{field} is needed unless there are just two areas, and the network has {listing(areas)}"
                )
                yield option_fault(problem, field)
            elif area is not None and area not in areas:
                yield option_fault(
                    f"there is no area '{area}' with a bus in it, only {listing(areas)}", field
                )
        if self.from_area is not None and self.from_area == self.to_area:
            yield option_fault(f"from_area and to_area are both '{self.to_area}'", "to_area")

    @property
    def has_direction(self) -> bool:
        return (self.from_area, self.to_area) != (None, None)

    def pair(self, plan: Plan) -> tuple[str, str]:
        """Exporter and importer; in the order of their ids where neither is named."""
        others = [area for area in areas_with_buses(plan) if area not in (self.from_area, self.to_area)]
        return self.from_area or others[0], self.to_area or others[-1]
