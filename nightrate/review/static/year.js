// Reads out the night under the pointer or the slider. The chart and its table stand without it.
const card = document.getElementById("year");
const nights = JSON.parse(card.dataset.readings);
const field = card.querySelector(".field");
const pointer = card.querySelector(".pointer");
const slider = card.querySelector("input[type=range]");
const count = nights.notes.length;
const SERIES = { recommended: "Recommended", in_force: "In force", paid: "Paid last year", market: "Market rate" };
const dates = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });

function money(amount) {
  const currency = /^[A-Z]{3}$/i.test(nights.currency ?? "") ? { style: "currency", currency: nights.currency } : {};
  return amount.toLocaleString("en", { ...currency, trailingZeroDisplay: "stripIfInteger" });
}

function show(night) {
  const day = new Date(Date.parse(nights.first) + night * 86400000);
  const sold = nights.sold[night];
  const facts = [
    dates.format(day).replace(",", ""),
    ...nights.notes[night],
    nights.blocked[night] ? "Blocked" : sold >= 1 ? "Sold" : sold > 0 ? `${Math.round(100 * sold)}% sold` : "",
    ...Object.entries(SERIES).map(([name, words]) => (nights[name][night] === null ? "" : `${words} ${money(nights[name][night])}`)),
  ].filter(Boolean).join(" · ");
  document.getElementById("reading").textContent = facts;
  slider.value = night;
  slider.setAttribute("aria-valuetext", facts);
  const why = document.getElementById("why");
  why.href = card.dataset.why + day.toISOString().slice(0, 10);
  why.hidden = nights.recommended[night] === null;
  for (const end of ["x1", "x2"]) pointer.setAttribute(end, `${(100 * (night + 0.5)) / count}%`);
  pointer.setAttribute("visibility", "visible");
}

function point(event) {
  const box = field.getBoundingClientRect();
  const share = (event.clientX - box.left) / box.width;
  if (share >= 0) show(Math.min(Math.floor(share * count), count - 1));
}

// A click holds the night, so that the way to its link does not choose another.
let held = false;
const chart = card.querySelector(".night-chart");
chart.addEventListener("pointermove", (event) => held || point(event));
chart.addEventListener("pointerdown", (event) => { held = true; point(event); });
chart.addEventListener("pointerenter", () => { held = false; });
slider.addEventListener("input", () => show(Number(slider.value)));
card.querySelector(".readout").hidden = false;
show(0);
