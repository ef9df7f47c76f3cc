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
