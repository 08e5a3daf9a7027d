"""Every router of the API. A new one is a module and a line here."""

from app.api import (
    additions,
    breakdowns,
    chain,
    cycles,
    disputes,
    downloads,
    drafts,
    drilldown,
    health,
    invoices,
    methods,
    networks,
    operations,
    parties,
    runs,
    studies,
)

ROUTERS = [
    networks.router,
    runs.router,
    studies.router,
    additions.router,
    downloads.router,
    cycles.router,
    drafts.router,
    parties.router,
    invoices.router,
    breakdowns.router,
    disputes.router,
    drilldown.router,
    methods.router,
    health.router,
    operations.router,
    chain.router,
]
