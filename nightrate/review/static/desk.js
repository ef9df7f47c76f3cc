// The second half of a double click must not land on whichever button the next page puts in that place.
{
  const PRESSED = "nightrate-pressed";
  const DOUBLE_CLICK = 600; // milliseconds

  const settle = () => {
    const left = Number(sessionStorage.getItem(PRESSED)) + DOUBLE_CLICK - Date.now();
    const settling = left > 0 && left <= DOUBLE_CLICK;
    document.documentElement.classList.toggle("settling", settling);
    if (settling) setTimeout(settle, left);
  };

  document.addEventListener("submit", (event) => {
    if (event.defaultPrevented) return;
    sessionStorage.setItem(PRESSED, Date.now());
    settle();
  });
  settle();
}

// A preview or an upload can take many seconds. Forms that only ask may start a download, and the page then stays.
document.addEventListener("submit", ({ target, defaultPrevented }) => {
  if (!defaultPrevented && target.method === "post") document.documentElement.classList.add("working");
});
addEventListener("pageshow", () => document.documentElement.classList.remove("working"));
