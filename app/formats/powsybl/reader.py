"""A file that pypowsybl reads, as a network."""

from dataclasses import replace

from app.domain.errors import Fault, InputError, listing
from app.formats.imported import Imported, ReadOptions
from app.formats.planning import Remark
from app.formats.powsybl.branches import Branches
from app.formats.powsybl.buses import Buses
from app.formats.powsybl.injections import Injections
from app.formats.powsybl.library import loaded
from app.formats.powsybl.source import CGMES_NEEDS, Source

_FIXED_TAPS = Remark(
    "tap_control_dropped", "These transformers regulate, but stay at the file's tap position"
)


def read_source(source: Source, options: ReadOptions) -> Imported:
    draft = source.draft
    with loaded(source) as network:
        if dc_nodes := list(network.get_dc_nodes().index):
            raise InputError(
                Fault(f"a detailed DC grid is not modelled; it has the nodes {listing(dc_nodes)}")
            )
        try:
            buses = Buses(network, source, options)
            boundaries = Branches(network, buses, source).add_all()
            Injections(network, buses, draft).add_all(boundaries)
        except ArithmeticError:
            raise InputError(Fault("a voltage or a tap ratio in the file is zero or out of range")) from None
        for changers in (network.get_ratio_tap_changers(), network.get_phase_tap_changers()):
            draft.remark(_FIXED_TAPS, changers.index[changers["regulating"]])
        if source.format in ("xiidm", "cgmes"):
            draft.name = network.name
    if not draft.buses:
        raise InputError(
            Fault(f"the file holds no buses. {CGMES_NEEDS * (source.format == 'cgmes')}".strip())
        )
    draft.fill_areas()
    imported = draft.finish(source.format, options)
    return replace(imported, warnings=(*source.notices[:1], *imported.warnings))
