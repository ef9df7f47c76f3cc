// Shows the fields of the chosen system, and reloads once a pull or a push has ended. The page works without it.
const system = document.getElementById("system");
const showFields = () => document.querySelectorAll("[data-system]").forEach((part) => { part.hidden = part.dataset.system !== system.value; });
system?.addEventListener("change", showFields);
if (system) showFields();

let hasTyped = false;
document.addEventListener("input", () => { hasTyped = true; });

async function follow() {
  try {
    const response = await fetch("/connections/progress");
    if (!(response.ok && (await response.json()).running)) return hasTyped ? document.getElementById("busy").remove() : location.assign("/connections");
  } catch {
    // The server is out of reach for a moment.
  }
  setTimeout(follow, 1000);
}
if (document.getElementById("busy")) follow();
