"""MLflow's own server application on loopback, behind a switch that makes it misbehave."""

import logging
import os
import time
from contextlib import contextmanager
from types import SimpleNamespace

from tests.faults.children import Child

PASSWORD = "s3cret-word"


@contextmanager
def registry_server(folder):
    """Yields `url`, `refused()` to count its errors, and `behave(mode)` for "well", "hang", "500" or "lose answers"."""
    switch = folder / "mode"
    switch.write_text("well")
    with Child(lambda tell: _serve(folder, switch, tell)) as child:
        url = f"http://ops:{PASSWORD}@127.0.0.1:{child.heard()}"
        yield SimpleNamespace(url=url, behave=switch.write_text, refused=lambda: len((folder / "refused").read_text()))


def _serve(folder, switch, tell):
    from mlflow.server import app, constants
    from werkzeug.serving import make_server

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = f"sqlite:///{folder / 'mlflow.db'}"
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = "mlflow-artifacts:/"
    os.environ[constants.ARTIFACTS_DESTINATION_ENV_VAR] = str(folder / "artifacts")
    os.environ[constants.SERVE_ARTIFACTS_ENV_VAR] = "true"
    lost = set()

    def switched(request, respond):
        mode, call = switch.read_text(), (request["REQUEST_METHOD"], request["PATH_INFO"])
        if mode == "hang":
            time.sleep(600)
        creates = call[1].endswith(("/create", "/log-batch", "/logged-models", "/alias", "/set-tag", "/runs/update"))
        if mode == "lose answers" and creates and call[0] != "GET" and call not in lost:
            lost.add(call)
            list(app(request, lambda *_: None))
        elif mode != "500":
            return app(request, respond)
        with (folder / "refused").open("a") as tally:
            tally.write("|")
        respond("500 Internal Server Error", [])
        return [b""]

    logging.getLogger("werkzeug").disabled = True
    server = make_server("127.0.0.1", 0, switched, threaded=True)
    tell(server.server_port)
    server.serve_forever()
