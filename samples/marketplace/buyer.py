"""Plays the buyer of `Purchase` over plain HTTP, with nothing but Python's standard library."""

import argparse
import json
import sys
import urllib.error
import urllib.request
from dataclasses import dataclass
from typing import Any


def request(url: str, body: object = None) -> Any:
    """POSTs `body`, or GETs without one. Gives the answer's JSON, or None if it is empty."""
    data = None if body is None else json.dumps(body).encode()
    with urllib.request.urlopen(url, data, timeout=60) as answer:
        return json.loads(answer.read() or "null")


@dataclass
class Party:
    """The line to one of the seller's parties. Messages are numbered from 0 in each direction."""

    url: str
    sent: int = 0
    received: int = 0

    def send(self, op: str, value: object) -> None:
        self.post({"op": op, "value": value})

    def select(self, label: str) -> None:
        self.post({"op": label})

    def post(self, message: dict[str, object]) -> None:
        request(self.url, {"seq": self.sent, **message})
        self.sent += 1

    def receive(self) -> Any:
        # An empty answer means that the message has not come yet.
        while (message := request(f"{self.url}?seq={self.received}")) is None:
            pass
        self.received += 1
        return message["value"]


def buy(seller: str, product: str, budget: int) -> str:
    parties = request(f"{seller}/-/channels/market", {})["parties"]
    catalog, transport = Party(parties["Catalog"]), Party(parties["Transport"])

    catalog.send("product", product)
    price: int | None = catalog.receive()
    if price is None or price > budget:
        transport.select("quit")
        return "not for sale" if price is None else f"too dear: {price}"

    transport.select("ok")
    transport.send("address", {"street": "1 Main St", "country": "DK"})
    shipment = transport.receive()
    return f"paid {price}; parcel {shipment['parcel']} arrives in {shipment['days']} day(s)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("product")
    parser.add_argument("budget", type=int)
    parser.add_argument("--seller", default="http://127.0.0.1:7151")
    options = parser.parse_args()
    try:
        print(buy(options.seller, options.product, options.budget))
    except urllib.error.HTTPError as error:
        sys.exit(f"the seller answered {error.code}: {error.read().decode()}")
    except OSError as error:
        sys.exit(f"cannot reach the seller: {error}")


if __name__ == "__main__":
    main()
