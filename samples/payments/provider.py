"""A stand-in for a payment provider. A second after each charge it calls the shop's webhook, and declines above 100.00."""

import json
import threading
import urllib.request
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

WEBHOOK = "http://127.0.0.1:7160/settled"


def settle(reference: str, cents: int) -> None:
    event = {"type": "charge.settled", "succeeded": cents <= 10_000, "metadata": {"reference": reference}}
    try:
        urllib.request.urlopen(WEBHOOK, json.dumps(event).encode(), timeout=10).close()
    except OSError as error:
        print(f"the shop did not take the webhook for {reference}: {error}")


class Provider(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.path == "/charges":
            threading.Timer(1, settle, (request["reference"], request["cents"])).start()
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"id": f"ch_{uuid.uuid4().hex[:8]}"}).encode())


if __name__ == "__main__":
    ThreadingHTTPServer(("127.0.0.1", 7169), Provider).serve_forever()
