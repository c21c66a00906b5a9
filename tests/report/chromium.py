import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver

QUIET = ["gpu", "quic", "background-networking", "component-update", "sync", "dev-shm-usage"]


@contextmanager
def headless_chromium(profile):
    """A browser that keeps its console's messages. Skips the test where there is none."""
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = ["headless", "no-first-run", f"user-data-dir={profile}", "window-size=1400,1000"]
    flags += [f"disable-{feature}" for feature in QUIET] + ["no-sandbox"] * (os.geteuid() == 0)
    for flag in flags:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
