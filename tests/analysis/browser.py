"""A real Chromium, through the few calls of WebDriver that the tests need."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import tempfile
import urllib.request

FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
FLAGS += " disable-component-update" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
DESKTOP, PHONE = 1280, 390


class Browser:
    def __init__(self, address):
        self.address = address

    def call(self, path, body, method="POST"):
        request = urllib.request.Request(self.address + path, json.dumps(body).encode(), method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)["value"]

    def devtools(self, command, **params):
        return self.call("/goog/cdp/execute", {"cmd": command, "params": params})

    def open(self, path, width):
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.devtools("Emulation.setDeviceMetricsOverride", **size)
        self.call("/url", {"url": path.resolve().as_uri()})

    def evaluate(self, expression):
        return self.call("/execute/sync", {"script": f"return {expression}", "args": []})

    def console(self):
        return self.call("/se/log", {"type": "browser"})


@contextlib.contextmanager
def chromium():
    command = [shutil.which("chromedriver"), "--port=0"]
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as driver,
    ):
        try:
            ports = (re.search(r"successfully on port (\d+)", line) for line in driver.stdout)
            browser = Browser(f"http://127.0.0.1:{next(filter(None, ports))[1]}/session")
            flags = [f"--{flag}" for flag in (*FLAGS.split(), f"user-data-dir={profile}")]
            wanted = {
                "goog:chromeOptions": {"binary": shutil.which("chromium"), "args": flags},
                "goog:loggingPrefs": {"browser": "ALL"},
            }
            browser.address += "/" + browser.call("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
            try:
                yield browser
            finally:
                browser.call("", {}, "DELETE")
        finally:
            driver.terminate()
