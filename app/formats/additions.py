"""A network together with a further file: of attributes, or of series."""

from dataclasses import replace

from app.domain.dispatch import Dispatch, Mode
from app.domain.errors import Fault, InputError, Notice
from app.domain.network import Network
from app.domain.parsing import parse
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.formats.json_text import load_json
from app.formats.tabular.attributes.applying import Attributes, add_attributes, apply_attributes
from app.formats.tabular.series.reader import SeriesOptions, merge_series, read_series

_JSON_LEAD = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"


class SeriesUploadOptions(SeriesOptions):
    mode: Mode | None = None
    """Absent: that of the network's own dispatch, or else the one that the quantities call for."""
    replace_dispatch: bool = False
    """Drop the series that the network has, instead of adding to them."""


def with_attributes(base: Imported, data: bytes, options: ReadOptions, limits: ReadLimits) -> Imported:
    """`data` is a table or the same as JSON. The network's own dispatch and method stay."""
    if data[:64].lstrip(_JSON_LEAD).startswith(b"{"):
        if options.name or options.currency:
            raise InputError(Fault("name and currency go with a table of attributes, not with JSON"))
        added = apply_attributes(base.network, parse(Attributes, load_json(data, limits)))
    else:
        added = add_attributes(base.network, data, options, limits)
    return replace(base, network=added.network, warnings=(*base.warnings, *added.warnings))


def with_series(base: Imported, data: bytes, options: SeriesUploadOptions, limits: ReadLimits) -> Imported:
    """The series become the network's own dispatch."""
    series = read_series(data, base.network, options, limits)
    dispatch, warnings = series.dispatch, list(series.warnings)
    earlier = None if options.replace_dispatch else base.dispatch
    if earlier is not None:
        try:
            dispatch = merge_series([earlier, dispatch])
        except InputError as error:
            advice = "(1 is what the network has, and 2 this file; replace_dispatch drops the former)"
            raise InputError(*(replace(f, message=f"{f.message} {advice}") for f in error.faults)) from None
    mode = options.mode or _mode_called_for(base.network, dispatch) or (earlier.mode if earlier else "dc_opf")
    if options.mode is None and (earlier is None or mode != earlier.mode):
        warnings.append(Notice("mode_assumed", f"the series are taken as a dispatch of mode {mode}"))
    dispatch = dispatch.model_copy(update={"mode": mode})
    return replace(base, dispatch=dispatch, warnings=(*base.warnings, *warnings))


def _mode_called_for(network: Network, dispatch: Dispatch) -> Mode | None:
    """Where the mode so far would refuse a quantity."""
    if dispatch.loss_mw or any(b.kind == "ac" and b.id in dispatch.flow_mw for b in network.branches):
        return "metered"
    return "dc_power_flow" if dispatch.price and dispatch.is_opf else None
