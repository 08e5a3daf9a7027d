"""`gridtoll serve`."""

import argparse
import os

from app.cli.common import Commands, read_settings

_SHUTDOWN_SECONDS = 20


def register(commands: Commands) -> None:
    parser = commands.add_parser("serve", help="start the HTTP service")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument(
        "--port", type=_port, default=8000, help="the port to listen on (default: %(default)s)"
    )
    parser.set_defaults(handler=_serve)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError("a port is a number up to 65535")
    return int(text)


def _serve(arguments: argparse.Namespace) -> None:
    # Before NumPy loads: each of its threads takes memory, and the workers do the solving.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import uvicorn

    from app.db.migrate import migrate
    from app.server import create_app
    from app.services.operations.keys import check_may_listen
    from app.services.operations.logs import log_as_json

    app = create_app(read_settings())
    app.state.service.pool.warm()
    # Here a database that cannot be used ends in one line instead of a traceback.
    migrate(app.state.service.db)
    check_may_listen(app.state.service, arguments.host)
    log_as_json(app.state.service.settings.log_level)
    uvicorn.run(
        app,
        host=arguments.host,
        port=arguments.port,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        log_config=None,
        access_log=False,
    )
