"""What axe finds wrong with a page's accessibility."""

from axe_playwright_python.base import AXE_SCRIPT

# Axe's whole answer is large, and Playwright is slow to hand it over.
_SERIOUS = """async () => (await axe.run({resultTypes: ["violations"]})).violations
  .filter((fault) => ["serious", "critical"].includes(fault.impact))
  .map((fault) => [fault.id, fault.nodes[0].html])"""


def serious_faults(page):
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE_SCRIPT)
    return [(page.url, *fault) for fault in page.evaluate(_SERIOUS)]
