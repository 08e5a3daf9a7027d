"""Every router of the API. A new one is a module and a line here."""

from app.api import files, health, methods, networks, runs, studies

ROUTERS = [
    networks.router,
    runs.router,
    studies.router,
    files.router,
    methods.router,
    health.router,
]
