"""What an HVDC link sends and loses."""

from dataclasses import dataclass

from app.formats.planning import Draft, Remark, Row, positive
from app.formats.powsybl.raw_records import Record

_VOLTAGE_CONTROL, _POWER_CONTROL = 1, 2
_LINEAR = Remark(
    "hvdc_losses_assumed",
    "The resistance of these HVDC links became a loss_share that is exact at the set point or, if that is 0, "
    "at the rating",
)
_NO_FLOW = Remark(
    "hvdc_losses_dropped", "These HVDC links have no set point and no rating, so their resistance is dropped"
)


@dataclass(frozen=True, slots=True)
class RawVsc:
    """A RAW file's VSC link. The library reads neither its direction, nor its DC voltage, nor BLOSS."""

    fixed_mw: float
    per_ampere_kw: tuple[float, float]
    dc_kv: float | None
    set_side: int
    set_mw: float
    """Into the AC grid at `set_side`, which is 0 or 1."""

    @classmethod
    def of(cls, first: Record, second: Record) -> "RawVsc | None":
        both = (first, second)
        if (
            side := next((n for n, each in enumerate(both) if each.whole(1) == _POWER_CONTROL), None)
        ) is None:
            return None
        dc_kv = next((positive(each.number(3)) for each in both if each.whole(1) == _VOLTAGE_CONTROL), None)
        fixed_mw = (first.number(5) + second.number(5)) / 1000
        return cls(fixed_mw, (first.number(6), second.number(6)), dc_kv, side, both[side].number(3))


def link_fields(draft: Draft, link: Row, converters: list[Row], rating_mw: float | None) -> Row:
    sign = 1 if link["converters_mode"].startswith("SIDE_1_RECTIFIER") else -1
    # The library keeps a loss factor in single precision, and so gives 1.1 as 1.100000023.
    rectifier, inverter = (float(f"{each['loss_factor']:.7g}") / 100 for each in converters[::sign])
    share = _share(draft, link, rectifier, inverter, link["target_p"] or rating_mw, link["nominal_v"])
    return {"flow_mw": sign * link["target_p"]} | draft.hvdc_losses(link["id"], 0, share)


def raw_vsc_fields(draft: Draft, link: Row, vsc: RawVsc) -> Row:
    """The schedule is what must be sent for the converter that has the set point to meet it."""
    dc_kv, receives = vsc.dc_kv or link["nominal_v"], vsc.set_mw > 0
    sign = 1 if receives == bool(vsc.set_side) else -1
    rectifier, inverter = (kw / dc_kv for kw in vsc.per_ampere_kw[::sign])
    share = _share(draft, link, rectifier, inverter, abs(vsc.set_mw), dc_kv)
    losses = draft.hvdc_losses(link["id"], vsc.fixed_mw, share)
    set_mw = vsc.set_mw + losses.get("fixed_loss_mw", 0) * vsc.set_side
    sent_mw = set_mw / (1 - losses.get("loss_share", 0)) if receives else max(-set_mw, 0)
    return {"flow_mw": sign * sent_mw + 0.0} | losses


def _share(
    draft: Draft, link: Row, rectifier: float, inverter: float, sent_mw: float | None, dc_kv: float
) -> float:
    """The rectifier, the line and the inverter each lose a share of what reaches them."""
    line = 0.0
    if link["r"] and sent_mw and dc_kv:
        line = link["r"] * sent_mw * (1 - rectifier) / dc_kv**2
        draft.remark(_LINEAR, [link["id"]])
    elif link["r"]:
        draft.remark(_NO_FLOW, [link["id"]])
    return round(1 - (1 - rectifier) * (1 - line) * (1 - inverter), 12)
