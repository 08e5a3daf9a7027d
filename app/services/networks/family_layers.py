"""The layers of series in a family of networks, as one transaction sees them."""

from functools import cache

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.models import SeriesLayerRow
from app.series.layer import Layer
from app.services.networks.kinship import Kinship
from app.services.networks.lineage import corrections_below
from app.services.networks.series import layers_within, series_layer_ids


class FamilyLayers:
    """Each layer is described once, however many networks share it."""

    def __init__(self, session: Session, kinship: Kinship) -> None:
        self._session, self._kinship = session, kinship
        self._layer = cache(lambda layer_id: layers_within(session, [layer_id])[0])
        self._corrections = cache(self._corrections_below)

    def of(self, network_id: str) -> list[Layer]:
        return list(map(self._layer, series_layer_ids(self._kinship.row(network_id))))

    def corrections(self, network_id: str) -> dict[Layer, str]:
        """All of its family's, each with the network that it made, the oldest first."""
        return self._corrections(self._kinship.founder(network_id).id)

    def _corrections_below(self, founder_id: str) -> dict[Layer, str]:
        made = select(SeriesLayerRow.id)
        return {
            self._layer(layer_id): network_id
            for network_id in corrections_below(self._session, founder_id)
            for layer_id in self._session.scalars(made.filter_by(network_id=network_id)).all()
            if layer_id in series_layer_ids(self._kinship.row(network_id))
        }
