"""Makes the pictures in the README and the manual from the demo's simulated portfolio: `make screenshots`.

It needs the system's Chromium. Everything runs on loopback, in a temporary home.
"""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import quote

import httpx
from playwright.sync_api import Page, sync_playwright

DOCS = Path(__file__).parent
NIGHTRATE = [sys.executable, "-m", "nightrate"]
OFFLINE = [
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--enable-unsafe-swiftshader",  # Prefect draws its timeline with WebGL
]
CLOSES_ADVERTS = "button:has-text('Dismiss'), button[data-component-id='mlflow.assistant.chat_panel.close']"
LONGEST_RUN_SECONDS = 600


@contextmanager
def serving(home: Path, *words: str | Path) -> Iterator[str]:
    """Run a command that serves a page, and yield the link that it prints."""
    command = [*NIGHTRATE, *words, "--port", "0", "--home", home]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            links = (found[0] for line in server.stdout if (found := re.search(r"http://\S+", line)))
            yield next(links, None) or sys.exit(f"nightrate {words[0]} ended without a link.")
        finally:
            server.terminate()


def finished_nightly_run(prefect: str) -> str:
    """Wait until a nightly run on this Prefect server has ended, and return its id."""
    ended = {"flow_runs": {"name": {"like_": "nightly"}, "state": {"type": {"any_": ["COMPLETED"]}}}}
    for _ in range(LONGEST_RUN_SECONDS):
        runs = httpx.post(f"{prefect}/api/flow_runs/filter", json=ended, timeout=60, trust_env=False).json()
        if scheduled := [run["id"] for run in runs if run["deployment_id"]]:
            return scheduled[0]
        time.sleep(1)
    sys.exit("The scheduled run did not complete.")


def save(page: Page, address: str, shows: str, name: str, *, width: int, height: int) -> None:
    """Open a page, wait for a text on it, and save its picture under docs/."""
    page.set_viewport_size({"width": width, "height": height})
    page.goto(address)
    page.get_by_text(shows).first.wait_for(timeout=120_000)
    page.wait_for_timeout(5_000)  # for charts that draw themselves later
    for advert in page.locator(CLOSES_ADVERTS).all():
        advert.click()
        page.wait_for_timeout(2_000)
    page.screenshot(path=DOCS / name)
    print(DOCS / name)


def take_pictures(page: Page, home: Path) -> None:
    subprocess.run([*NIGHTRATE, "demo", "--home", home], check=True)
    with serving(home, "review") as link:
        save(page, link, "Approve", "today.png", width=1200, height=900)

    # A second run, with a stay that ends before it begins, has something to compare and a failed expectation.
    inbox = home / "demo-inbox"
    (inbox / "reservations-late.csv").write_text(
        "reservation_id,property_id,booked_on,check_in,check_out,amount,status\n"
        "R1,tile-house,2025-03-01,2025-04-13,2025-04-10,390,confirmed\n"
    )
    with (home / "nightrate.toml").open("a") as settings:
        settings.write('boldness = "bold"\n')
    with serving(home, "schedule", inbox, "--now") as prefect:
        address = f"{prefect}/runs/flow-run/{finished_nightly_run(prefect)}"
        save(page, address, "Task Runs", "operations/prefect-run.png", width=1500, height=850)

    data_docs = max((home / "reports" / "data_docs").glob("*.html"))
    save(page, data_docs.as_uri(), "reservations", "data-docs.png", width=1000, height=700)

    with closing(sqlite3.connect(home / "mlflow.db")) as store:
        recorded = store.execute("SELECT run_uuid, experiment_id FROM runs ORDER BY start_time")
        runs, experiments = zip(*recorded, strict=True)
    with serving(home, "mlflow") as link:
        chosen = f"runs={quote(json.dumps(runs))}&experiments={quote(json.dumps([str(experiments[0])]))}"
        address = f"{link.partition('/#')[0]}/#/compare-runs?{chosen}"
        save(page, address, "Run details", "operations/mlflow-compare.png", width=1200, height=1250)


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("Install the system package chromium.")
    os.environ["LOGNAME"] = "host"  # the page shows who started it
    with (
        tempfile.TemporaryDirectory() as folder,
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=chromium, args=OFFLINE)) as browser,
    ):
        take_pictures(browser.new_page(), Path(folder) / "home")


if __name__ == "__main__":
    main()
