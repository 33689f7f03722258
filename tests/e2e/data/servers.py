"""An S3 server (moto) and a plain web server on loopback, driven by JSON lines on stdin.

Prints both addresses, then answers each order with one line. Ends when stdin does.
"""

import collections
import functools
import http.server
import json
import logging
import sys
import threading
from pathlib import Path

from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import create_backend_app
from werkzeug.serving import make_server

BUCKET = "bucket"
backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
backend.create_bucket(BUCKET, "us-east-1")
moto = create_backend_app("s3")
lock = threading.Lock()
counts = collections.Counter()
faults = {"every": 0, "refuse": None}


def app(environ, respond):
    method, path, query = environ["REQUEST_METHOD"], environ["PATH_INFO"], environ["QUERY_STRING"]

    def fail(status):
        respond(status, [("Content-Length", "0")])
        return []

    # moto is not safe for threads.
    with lock:
        counts["requests"] += 1
        counts["later_pages"] += "continuation-token" in query
        counts["parts"] += "partNumber" in query
        counts["ranged"] += "HTTP_RANGE" in environ
        counts[f"{method} {path.split('/')[2] if path.count('/') > 1 else ''}"] += 1
        if faults["refuse"] and faults["refuse"] in f"{method} {path}?{query}":
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            return fail("403 Forbidden")
        if faults["every"] and counts["requests"] % faults["every"] == 0:
            counts["injected"] += 1
            # Every other time the request takes effect, and only its answer is lost.
            if counts["injected"] % 2 and method != "POST":
                list(moto(environ, lambda *_: None))
            else:
                environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            return fail("503 Service Unavailable")
        return list(moto(environ, respond))


def keys(prefix):
    return {name: key for name, key in backend.get_bucket(BUCKET).keys.items() if name.startswith(prefix)}


def obey(order, *arguments):
    if order == "upload":
        folder, prefix = Path(arguments[0]), arguments[1]
        for file in filter(Path.is_file, folder.rglob("*")):
            backend.put_object(BUCKET, prefix + str(file.relative_to(folder)), file.read_bytes())
    elif order == "download":
        prefix, folder = arguments[0], Path(arguments[1])
        for name, key in keys(prefix).items():
            file = folder / name.removeprefix(prefix)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(key.value)
    elif order == "delete":
        for name in keys(arguments[0]):
            backend.delete_object(BUCKET, name)
    elif order == "count":
        return len(keys(arguments[0]))
    elif order == "fault":
        faults[arguments[0]] = arguments[1]
    return counts


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


logging.getLogger("werkzeug").setLevel(logging.ERROR)
s3 = make_server("127.0.0.1", 0, app, threaded=True)
web = http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=sys.argv[1]))
for server in (s3, web):
    threading.Thread(target=server.serve_forever, daemon=True).start()
print(json.dumps([f"http://127.0.0.1:{server.server_port}" for server in (s3, web)]), flush=True)
for line in sys.stdin:
    with lock:
        print(json.dumps(obey(*json.loads(line))), flush=True)
