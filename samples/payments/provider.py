"""A stand-in for a payment provider. A second after each charge it calls the shop's webhook, and declines above 100.00."""

import json
import threading
import urllib.error
import urllib.request
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

WEBHOOK = "http://127.0.0.1:7160/settled"
# The id that each idempotency key got.
IDS: dict[str, str] = {}


def settle(reference: str, cents: int) -> None:
    event = {"type": "charge.settled", "succeeded": cents <= 10_000, "metadata": {"reference": reference}}
    try:
        urllib.request.urlopen(WEBHOOK, json.dumps(event).encode(), timeout=10).close()
    except OSError as error:
        print(f"the shop did not take the webhook for {reference}: {error}")
        # Like a real provider it tries again, unless the shop says that no order waits.
        if not (isinstance(error, urllib.error.HTTPError) and error.code < 500):
            threading.Timer(1, settle, (reference, cents)).start()


class Provider(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        fresh = f"ch_{uuid.uuid4().hex[:8]}"
        name = IDS.setdefault(self.headers.get("Idempotency-Key", fresh), fresh)
        if self.path == "/charges" and name == fresh:
            threading.Timer(1, settle, (request["reference"], request["cents"])).start()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"id": name}).encode())


if __name__ == "__main__":
    ThreadingHTTPServer(("127.0.0.1", 7169), Provider).serve_forever()
