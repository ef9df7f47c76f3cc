// Selecting nights by mouse, touch or keyboard, and filling in the decision form.

const grid = document.querySelector("table.nights");
const panel = document.getElementById("panel");
const drawer = document.getElementById("drawer");
const opener = document.getElementById("opener"); // only a narrow screen shows it
const form = document.getElementById("decision"); // a viewer has none
const cells = [...grid.querySelectorAll(".night")];
const byMonth = grid.classList.contains("month");
const width = byMonth ? 7 : grid.querySelectorAll("tbody tr:first-child .night").length;

// The nights that each action applies to. The rest of a selection is left as it is.
const APPLIES = {
  approve: (night) => "pending" in night,
  reject: (night) => "pending" in night,
  override: (night) => !("past" in night),
  clear: (night) => "overridden" in night,
  take: (night) => "takes" in night,
  enter: (night) => "pending" in night || !("past" in night),
};
const OPENS = opener.textContent;
const TYPED = ["reason", "price", "percent", "percent_of", "min_stay"];
const PLACE = "nightrate-place";

let selected = new Set();
let current = Math.max(cells.findIndex((cell) => !("past" in cell.dataset)), 0);
let anchor = current;
let dragging = false;
let pointer = "";
let awaitsSecondTap = false;

const between = (value, one, other) => Math.min(one, other) <= value && value <= Math.max(one, other);
const rowOf = (index) => Math.floor(index / width);
const indexOf = (event) => cells.indexOf(event.target.closest(".night"));
const chosenNights = () => cells.filter((_, index) => selected.has(index)).map((cell) => cell.dataset);
const dayName = (iso) =>
  new Date(iso).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

// A run of dates in a month, and a rectangle in the portfolio.
function inRange(index) {
  if (byMonth) return between(index, anchor, current);
  return between(rowOf(index), rowOf(anchor), rowOf(current)) && between(index % width, anchor % width, current % width);
}

function moveTo(index) {
  cells[current].tabIndex = -1;
  current = index;
  cells[current].tabIndex = 0;
  // Scrolling would put another night under the pointer.
  cells[current].focus({ preventScroll: pointer !== "" });
}

function selectTo(index, extend) {
  moveTo(index);
  if (!extend) anchor = index;
  show(new Set([...cells.keys()].filter(inRange)));
}

function toggle(index) {
  moveTo(index);
  anchor = index;
  if (!selected.delete(index)) selected.add(index);
  show(selected);
}

function setOpen(open) {
  panel.classList.toggle("open", open);
  opener.setAttribute("aria-expanded", open);
  opener.textContent = open ? "Close" : OPENS;
  if (!open || !opener.offsetParent) return;
  const covered = cells[current].getBoundingClientRect().bottom - panel.getBoundingClientRect().top;
  if (covered > 0) scrollBy(0, covered + 8);
}

function deselect() {
  awaitsSecondTap = false;
  show(new Set());
  moveTo(current);
  anchor = current;
}

function describe(nights) {
  if (!nights.length) return "No nights selected";
  const dates = nights.map((night) => night.date).sort();
  const properties = new Set(nights.map((night) => night.property)).size;
  const where = properties === 1 ? nights[0].name : `${properties} properties`;
  const when = [...new Set([dates[0], dates.at(-1)])].map(dayName).join(" to ");
  const waiting = nights.filter(APPLIES.approve).length;
  return `${nights.length} ${nights.length === 1 ? "night" : "nights"} selected, ${waiting} waiting: ${where}, ${when}`;
}

function show(indexes) {
  selected = indexes;
  cells.forEach((cell, index) => cell.setAttribute("aria-pressed", selected.has(index)));
  const nights = chosenNights();
  document.getElementById("selection").textContent = describe(nights);
  const notes = new Set([...selected].flatMap((index) => cells[index].title.split("\n")).filter(Boolean));
  document.getElementById("notes").textContent = [...notes].join(" · ");
  document.getElementById("idle").hidden = nights.length > 0;
  drawer.hidden = opener.disabled = !nights.length;
  if (!nights.length) setOpen(false);

  const why = document.getElementById("why");
  why.hidden = nights.length !== 1 || !("explained" in nights[0]);
  if (!why.hidden) why.search = new URLSearchParams({ property: JSON.parse(nights[0].property), date: nights[0].date });

  if (!form) return;
  if (!nights.length) form.reset();
  for (const button of form.querySelectorAll("button[name=action]")) button.disabled = !nights.some(APPLIES[button.value]);
}

function neighbour(key) {
  const column = byMonth ? cells[current].parentElement.cellIndex : current % width;
  const steps = {
    ArrowLeft: byMonth || column > 0 ? -1 : 0,
    ArrowRight: byMonth || column < width - 1 ? 1 : 0,
    ArrowUp: -width,
    ArrowDown: width,
    Home: -Math.min(column, current),
    End: Math.min(width - 1 - column, cells.length - 1 - current),
  };
  if (!(key in steps)) return null;
  return cells[current + steps[key]] ? current + steps[key] : current;
}

grid.addEventListener("keydown", (event) => {
  if (indexOf(event) < 0 || event.altKey || event.ctrlKey || event.metaKey) return;
  pointer = "";
  if (indexOf(event) !== current) moveTo((anchor = indexOf(event)));
  const next = neighbour(event.key);
  if (next !== null && event.shiftKey) selectTo(next, true);
  else if (next !== null) moveTo((anchor = next));
  else if (event.key === "Enter") {
    if (!selected.size) selectTo(current, false);
    setOpen(true);
    panel.focus();
  } else return;
  event.preventDefault();
});

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && selected.size) deselect();
});

grid.addEventListener("pointerdown", (event) => {
  pointer = event.pointerType;
  const index = indexOf(event);
  if (index < 0 || pointer !== "mouse" || event.button !== 0) return;
  dragging = !(event.ctrlKey || event.metaKey);
  if (dragging) selectTo(index, event.shiftKey);
  else toggle(index);
});

grid.addEventListener("pointerover", (event) => {
  if (dragging && indexOf(event) >= 0) selectTo(indexOf(event), true);
});

for (const end of ["pointerup", "pointercancel"]) document.addEventListener(end, () => (dragging = false));

// A finger that drags is scrolling, so touch selects by two taps. Space arrives as a click with no count.
grid.addEventListener("click", (event) => {
  const index = indexOf(event);
  if (index < 0) return;
  if (event.detail === 0) toggle(index);
  else if (pointer !== "mouse") {
    selectTo(index, awaitsSecondTap);
    awaitsSecondTap = !awaitsSecondTap;
  }
});

document.getElementById("deselect").addEventListener("click", deselect);
opener.addEventListener("click", () => setOpen(!panel.classList.contains("open")));
cells[current].tabIndex = 0;

// A decision loads the page anew. It comes back as it was left, with the selection too if nothing was decided.
function rememberPlace() {
  const typed = Object.fromEntries(TYPED.map((name) => [name, form?.elements[name].value]));
  const { scrollLeft, scrollTop } = grid.parentElement;
  const top = grid.parentElement.getBoundingClientRect().top;
  const place = { page: pageName(), current, anchor, selected: [...selected], typed, top, scrollLeft, scrollTop };
  sessionStorage.setItem(PLACE, JSON.stringify(place));
}

function pageName() {
  return [location.pathname, cells.length, ...[cells[0], cells.at(-1)].map(({ dataset }) => dataset.property + dataset.date)].join();
}

function returnToPlace() {
  const place = JSON.parse(sessionStorage.getItem(PLACE));
  sessionStorage.removeItem(PLACE);
  if (place?.page !== pageName()) return;
  const decided = document.querySelector(".receipt");
  const wentBack = performance.getEntriesByType("navigation")[0]?.type === "back_forward";
  if (!decided && !wentBack && !document.referrer.endsWith("/decide")) return;
  grid.parentElement.scrollTo(place.scrollLeft, place.scrollTop);
  scrollBy(0, grid.parentElement.getBoundingClientRect().top - place.top);
  pointer = "script";
  moveTo(place.current);
  anchor = decided ? current : place.anchor;
  if (decided) return;
  show(new Set(place.selected));
  for (const name of form ? TYPED : []) form.elements[name].value = place.typed[name];
  setOpen(selected.size > 0);
}

document.querySelector("main").addEventListener("submit", (event) => {
  if (!event.defaultPrevented && event.target.method === "post") rememberPlace();
});
returnToPlace();

if (form) {
  const { price, percent } = form.elements;
  for (const [field, other] of [[price, percent], [percent, price]]) {
    field.addEventListener("input", () => (other.value = ""));
  }
  form.elements.percent_of.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    form.querySelector("button[value=enter]").click();
  });
  form.addEventListener("submit", (event) => {
    const asks = !price.value && !percent.value && !form.elements.min_stay.value && chosenNights().some(APPLIES.approve);
    const action = event.submitter.value !== "enter" ? event.submitter.value : asks ? "approve" : "override";
    if (action === "override" && !price.value && !percent.value) {
      event.preventDefault();
      price.setCustomValidity("Enter a price, or a percentage to change it by.");
      price.reportValidity();
      form.addEventListener("click", () => price.setCustomValidity(""), { once: true, capture: true });
      form.addEventListener("input", () => price.setCustomValidity(""), { once: true });
      return;
    }
    const seen = (night) => [JSON.parse(night.property), night.date, Number(night.row) || null, "pending" in night];
    form.elements.nights.value = JSON.stringify(chosenNights().filter(APPLIES[action]).map(seen));
  });
}
