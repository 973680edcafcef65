"""The web application, called in this process."""

from fastapi.testclient import TestClient

from sondecast.service.settings import Settings
from sondecast.service.web.app import create_app


def client_of(database):
    return TestClient(create_app(database, Settings()))


def pages(client, path, **parameters):
    """Each page's reply, following `next` to the end."""
    reply = client.get(f"/api/v1/{path}", params=parameters)
    while True:
        assert reply.status_code == 200, reply.text
        yield (body := reply.json())
        if body["next"] is None:
            return
        reply = client.get(body["next"])


def rows(client, path, **parameters):
    return [row for page in pages(client, path, **parameters) for row in page["items"]]
