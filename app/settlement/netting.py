"""What a matrix comes to for each area and owner."""

from app.domain.money import Currency
from app.domain.results import Matrix, NetPosition


def net_positions(settlement: Matrix, currency: Currency) -> dict[str, NetPosition]:
    """What an area pays the owner of the same id stays at home, and is left out."""
    names = [*settlement, *(owner for row in settlement.values() for owner in row)]
    receives = dict.fromkeys(names, currency.amount(0))
    pays = dict(receives)
    for area, row in settlement.items():
        for owner, amount in row.items():
            if owner != area:
                pays[area] += amount
                receives[owner] += amount
    return {
        name: NetPosition(receives=receives[name], pays=pays[name], net=receives[name] - pays[name])
        for name in receives
    }
