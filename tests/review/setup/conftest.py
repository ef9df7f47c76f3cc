import html
import re
import shutil

import pytest


@pytest.fixture
def inbox(first_morning, settings):
    return shutil.copytree(first_morning.home / "inbox", settings.home / "inbox")


@pytest.fixture
def post(client):
    return lambda path, **fields: client.post(path, data={"csrf": client.csrf, **fields})


@pytest.fixture
def confirm(post):
    """Presses Save on a preview."""

    def confirm(preview):
        return post("/settings/save", edits=html.unescape(re.search('name="edits" value="(.+?)"', preview.text)[1]))

    return confirm


@pytest.fixture
def upload(client):
    def upload(*files):
        return client.post("/files/upload", data={"csrf": client.csrf}, files=[("files", file) for file in files])

    return upload
