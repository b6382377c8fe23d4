"""A check of a page's layout, for the browser to run."""

# What is out of sight sideways, hidden, or printed over another label.
FAULTS_OF_LAYOUT = """() => {
    const all = (selector) => [...document.querySelectorAll(selector)];
    const boxes = all("svg text:not(.sign)").map((e) => [e, e.getBoundingClientRect()])
        .filter(([, box]) => box.width);
    const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
    return [
        ...all("html, .scroll").filter((e) => e.scrollWidth > e.clientWidth),
        ...all("td:not(:empty)").filter((e) => !e.checkVisibility() && !e.closest("details")),
        ...boxes.filter(([e, a]) => a.left < 0 || a.right > innerWidth
            || boxes.some(([other, b]) => other !== e && overlap(a, b))).map(([e]) => e),
    ].map((e) => e.outerHTML.slice(0, 200));
}"""
