"""A plain client of the monitor's server."""

import http.client
import json
from contextlib import closing
from urllib.parse import urlsplit

from tests.support.lsl import PATIENCE, until


def request(url, path, method="GET", body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read()


def wait_for(url, topic, condition):
    """The first answer on `topic` for which `condition` holds."""

    def answers():
        answer = json.loads(request(url, f"/api/{topic}")[1])
        return [answer] if condition(answer) else None

    return until(answers)[0]
