"""Every router of the API. A new one is a module and a line here."""

from app.api import health, methods, networks, runs

ROUTERS = [
    networks.router,
    runs.router,
    methods.router,
    health.router,
]
