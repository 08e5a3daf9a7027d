"""Every router of the API. A new one is a module and a line here."""

from app.api import (
    additions,
    cycles,
    downloads,
    drilldown,
    health,
    methods,
    networks,
    operations,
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
    drilldown.router,
    methods.router,
    health.router,
    operations.router,
]
