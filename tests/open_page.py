"""Opens a page in Chromium at desktop and phone width, and prints as JSON its figures and what is wrong with it."""

import json
import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"

LAYOUT = """() => {
    const faults = document.documentElement.scrollWidth > innerWidth ? ['the page is too wide'] : [];
    for (const figure of document.querySelectorAll('figure > svg')) {
        const frame = figure.getBoundingClientRect();
        const texts = [...figure.querySelectorAll('text')];
        const labels = texts.map(text => [text.textContent, text.getBoundingClientRect()]);
        labels.forEach(([text, box], index) => {
            const sideways = Math.max(frame.left - box.left, box.right - frame.right);
            if (Math.max(sideways, frame.top - box.top, box.bottom - frame.bottom) > 1) faults.push(`cut off: ${text}`);
            for (const [other, near] of labels.slice(0, index)) {
                const across = Math.min(box.right - near.left, near.right - box.left);
                const down = Math.min(box.bottom - near.top, near.bottom - box.top);
                if (across > 1 && down > 2) faults.push(`overlap: ${text} and ${other}`);
            }
        });
    }
    return faults;
}"""

address = Path(sys.argv[1]).resolve().as_uri()
faults = []
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
    for width in (1200, 375):
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith((address, "data:")) or faults.append(sent.url))
        page.goto(address)
        faults.extend(page.evaluate(LAYOUT))
        figures = page.locator("figure > svg:visible").count()
print(json.dumps({"figures": figures, "faults": faults}))
