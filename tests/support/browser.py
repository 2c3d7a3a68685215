"""Headless Chromium that trusts one host certificate, and can reach nothing but loopback."""

import base64
import hashlib

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By

from tests.support.needs import need_program
from tests.support.waiting import eventually

_FLAGS = (
    "--headless=new --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run --no-proxy-server --no-pings "
    "--disable-background-networking --disable-component-update --disable-sync --disable-default-apps "
    "--disable-domain-reliability --disable-extensions --disable-breakpad --window-size=1280,1000"
)


class Browser:
    def __init__(self, directory, host_cert):
        self.downloads = directory / "downloads"
        key = x509.load_pem_x509_certificate(host_cert.read_bytes()).public_key()
        pin = hashlib.sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)).digest()
        options = webdriver.ChromeOptions()
        options.binary_location = need_program("chromium")
        for flag in (
            *_FLAGS.split(),
            "--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            f"--user-data-dir={directory / 'profile'}",
            f"--ignore-certificate-errors-spki-list={base64.b64encode(pin).decode()}",
        ):
            options.add_argument(flag)
        options.add_experimental_option("prefs", {"download.default_directory": str(self.downloads)})
        options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
        # With the driver's path given, Selenium downloads nothing.
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(need_program("chromedriver")))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.quit()

    def open(self, url):
        self.driver.get("about:blank")
        self.driver.get(url)

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def text(self, selector="body"):
        return self.run("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    def sees(self, text, selector="body"):
        try:
            return eventually(lambda: text in self.text(selector))
        except AssertionError:
            raise AssertionError(f"{text!r} is not in {self.text(selector)!r}") from None

    def find(self, selector):
        return eventually(lambda: self.driver.find_elements(By.CSS_SELECTOR, selector))[0]

    def press(self, label):
        """Clicks the button or link whose name starts with this, in the dialog if one is open."""
        script = """
            const all = (document.querySelector("dialog[open]") ?? document).querySelectorAll("a, button");
            return [...all].find((one) => (one.ariaLabel ?? one.innerText).startsWith(arguments[0]));
        """

        def click():
            try:
                return (element := self.run(script, label)) and not element.click()
            except StaleElementReferenceException:
                return False

        eventually(click)

    def keys(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def errors(self):
        """Since the last call: exceptions and breaches of the page's policy, but no answer that was a refusal."""
        found = self.driver.get_log("browser")
        return [one["message"] for one in found if one["level"] == "SEVERE" and one["source"] != "network"]
