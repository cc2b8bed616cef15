"""What is wrong with a page as Chromium lays it out, wide and narrow."""

import shutil

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
WIDTHS = (1200, 380)
LOOK = """() => {
    const faults = [], box = node => node.getBoundingClientRect();
    document.querySelectorAll("details").forEach(part => part.open = true);
    if (document.documentElement.scrollWidth > innerWidth) faults.push("the page is too wide");
    for (const part of innerWidth > 1000 ? document.querySelectorAll(".scroll") : [])
        if (part.scrollWidth > part.clientWidth + 1)
            faults.push(`cut off: ${part.querySelector("thead").textContent}`);
    const charts = [...document.querySelectorAll("figure svg")];
    if (!charts.length) faults.push("there is no figure");
    for (const chart of charts) {
        const texts = [...chart.querySelectorAll("text")].filter(t => t.textContent.trim());
        const frame = box(chart);
        texts.forEach((text, k) => {
            const a = box(text);
            if (a.left < frame.left - 1 || a.right > frame.right + 1 ||
                a.top < frame.top - 1 || a.bottom > frame.bottom + 1)
                faults.push(`cut off: ${text.textContent}`);
            for (const other of texts.slice(k + 1)) {
                const b = box(other);  // a line's box is taller than its letters
                const across = Math.min(a.right, b.right) - Math.max(a.left, b.left);
                const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top);
                const slanted = t => t.getAttribute("transform")?.includes("rotate(-45");
                if (slanted(text) && slanted(other) && Math.abs(a.right - b.right) > 12) continue;
                if (across > 1 && down > 0.35 * Math.min(a.height, b.height))
                    faults.push(`overlap: ${text.textContent} / ${other.textContent}`);
            }
        });
    }
    const labels = document.querySelectorAll("tbody th, thead th, caption, h2, h3, svg text");
    for (const label of labels)
        if (/\\w\\[|[a-z]_[a-z]|\\bI\\(|\\*\\*/.test(label.textContent))
            faults.push(`raw name: ${label.textContent}`);
    return [...new Set(faults)];
}"""


def faults(path):
    from playwright.sync_api import sync_playwright

    found = {}
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()
        page.goto(path.absolute().as_uri())
        for width in WIDTHS:
            page.set_viewport_size({"width": width, "height": 900})
            found[width] = page.evaluate(LOOK)
    return found
