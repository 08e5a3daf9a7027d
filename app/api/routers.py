"""Every router of the API. A new one is a module and a line here."""

from app.api import cycles, files, health, methods, networks, operations, runs, studies, trail

ROUTERS = [
    networks.router,
    runs.router,
    studies.router,
    files.router,
    cycles.router,
    trail.router,
    methods.router,
    health.router,
    operations.router,
]
