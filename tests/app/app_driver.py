"""Starting the app, and using it in Chromium."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager


@contextmanager
def running(*arguments, folder):
    """The address of an app on a free port, which keeps its work in a folder."""
    command = [sys.executable, "-m", "gemspy", "app", "--no-browser", *arguments]
    environment = os.environ | {"GEMSPY_WORK": str(folder)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.terminate()


class Tab:
    """A page whose every action waits for the results."""

    def __init__(self, browser, address, width=1440, height=900):
        """Tabs that are opened in one context, given as `browser`, share their cookies."""
        self.page = browser.new_page()
        self.page.set_viewport_size({"width": width, "height": height})
        self.asked, self.errors = [], []
        self.page.on("request", lambda request: self.asked.append(request.url))
        self.page.on("websocket", lambda socket: self.asked.append(socket.url))
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", lambda said: said.type == "error" and self.errors.append(said.text))
        self.page.goto(address)
        self.wait()

    def wait(self):
        self.page.wait_for_selector("body[aria-busy=false]", timeout=60_000)

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.wait()

    def unfold(self, title):
        self.page.locator("summary", has_text=title).first.click()

    def type(self, key, text):
        self.page.fill(f"#{key}", str(text))
        self.page.press(f"#{key}", "Enter")
        self.wait()

    def choose(self, key, label):
        self.page.select_option(f"#{key}", label=label)
        self.wait()

    def tick(self, label):
        self.page.get_by_label(label, exact=True).check()
        self.wait()

    def upload(self, name, content, key="upload"):
        self.page.set_input_files(f"#{key}", {"name": name, "mimeType": "", "buffer": content})
        self.wait()

    def download(self, name):
        with self.page.expect_download() as started:
            self.page.get_by_role("link", name=name, exact=True).click()
        self.wait()
        return started.value.path()

    def text(self, selector):
        return self.page.text_content(selector)

    def tables(self):
        """The cells of the tables that have a name in the script."""
        return self.page.evaluate(
            """Object.fromEntries([...document.querySelectorAll("table[id]")].map((table) => [
                table.id.slice("table-".length),
                [...table.querySelectorAll("td")].map((cell) => cell.textContent),
            ]))"""
        )
