"""Debian's Chromium, driven by Playwright in the test's own event loop."""

import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

PATIENCE_MS = 180_000
DESKTOP, PHONE = {"width": 1440, "height": 900}, {"width": 360, "height": 740}
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

expect.set_options(timeout=PATIENCE_MS)


@asynccontextmanager
async def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "the console's tests need chromium on PATH"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=[*_QUIET, "--disable-sync"])
        try:
            yield browser
        finally:
            await browser.close()


@asynccontextmanager
async def visiting(browser, url, *, before=None, service_workers="block", viewport=DESKTOP, **options):
    """A page in a profile of its own, which must raise no error, breach no policy and ask nothing beyond loopback."""
    context = await browser.new_context(viewport=viewport, service_workers=service_workers, **options)
    context.set_default_timeout(PATIENCE_MS)
    page, faults = await context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda asked: asked.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(asked.url))
    try:
        if before:
            await page.add_init_script(before)
        await page.goto(url)
        yield page
    finally:
        await context.close()
        assert not faults, faults
