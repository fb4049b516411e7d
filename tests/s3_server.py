"""moto's S3 server on loopback, with a log of its requests and a hook for faults."""

import functools
import logging
import os
import threading
from typing import NamedTuple

import boto3
from moto.server import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

ACCESS_KEY, SECRET_KEY = "dummy-access-key", "dummy-secret-key"


class Request(NamedTuple):
    method: str
    path: str
    sent: int  # bytes of the answer


def refusal(status, code, message):
    return Response(f"<Error><Code>{code}</Code><Message>{message}</Message></Error>", status)


class Server:
    """`hook` is given each request's WSGI environment, and may return a `refusal`."""

    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.requests, self.hook = [], None
        self._moto, self._lock = create_backend_app("s3"), threading.Lock()
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.port}"
        self.environment = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "BOTO_CONFIG": os.devnull,
            "FSSPEC_CONFIG_DIR": os.devnull,
            "AWS_MAX_ATTEMPTS": "1",
            "no_proxy": "127.0.0.1",
        }

    @functools.cached_property
    def client(self):
        """Made once `environment` is in force."""
        return boto3.client("s3", endpoint_url=self.endpoint)

    def _answer(self, environ, start_response):
        response = self.hook and self.hook(environ)
        if response is None:
            with self._lock:  # moto checks a put's condition and then writes, in two steps
                response = Response.from_app(self._moto, environ, buffered=True)
        method = environ["REQUEST_METHOD"]
        sent = 0 if method == "HEAD" else len(response.get_data())
        self.requests.append(Request(method, environ["PATH_INFO"], sent))
        return response(environ, start_response)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
