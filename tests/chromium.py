"""Debian's headless Chromium, for tests/browser.py, the report's benchmark and its picture in the manual."""

import contextlib
import json
import os
import shutil
import tempfile
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

LAPTOP, PHONE = (1366, 900), (390, 844)
PATIENCE = 120  # seconds
# Chromium is to make no requests of its own.
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --disable-dev-shm-usage"""
NO_HOSTS = "--host-resolver-rules=MAP * ~NOTFOUND"


@contextlib.contextmanager
def chromium():
    """With the paths of both programs given, Selenium downloads nothing."""
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert browser and driver, "install Debian's chromium and chromium-driver"  # noqa: PT018
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    options.add_experimental_option("prefs", {"session": {"restore_on_startup": 4, "startup_urls": ["about:blank"]}})
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in [*FLAGS.split(), *as_root, NO_HOSTS, f"--user-data-dir={profile}"]:
            options.add_argument(flag)
        with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
            yield session


def open_page(session, path, size=LAPTOP):
    """Returns the seconds from the request until the page has drawn its figures."""
    session.get("about:blank")
    complaints(session)
    metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": size == PHONE}
    session.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    session.get(Path(path).resolve().as_uri())
    assert session.execute_script("return typeof table") == "object", complaints(session)
    return float(wait_for(session, "return document.body.dataset.ready")) / 1000


def wait_for(session, script):
    return WebDriverWait(session, PATIENCE, poll_frequency=0.05).until(lambda _: session.execute_script(script))


def complaints(session):
    """Since the last call: the console's errors and warnings, and the requests for anything but the page itself."""
    found = [entry["message"] for entry in session.get_log("browser") if entry["level"] in ("SEVERE", "WARNING")]
    for entry in session.get_log("performance"):
        event = json.loads(entry["message"])["message"]
        if event["method"] == "Network.requestWillBeSent":
            url = event["params"]["request"]["url"]
            if url != session.current_url and not url.startswith(("data:", "blob:")):
                found.append(f"request for {url}")
    return found
