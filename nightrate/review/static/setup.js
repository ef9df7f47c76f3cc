// Refuses an upload past the limits before it is sent, and follows a run. The pages work without it.
const upload = document.getElementById("upload");
upload?.elements.files.addEventListener("change", ({ target }) => {
  const { megabytes, files } = upload.dataset;
  const size = [...target.files].reduce((sum, file) => sum + file.size, 0);
  const fits = size < megabytes * 1e6 && target.files.length <= files;
  target.setCustomValidity(fits ? "" : `An upload may hold ${files} files and ${megabytes} MB. Choose fewer, or pack a CSV file as .csv.gz.`);
  target.reportValidity();
});

for (const choice of document.querySelectorAll(".listing select")) {
  const show = () => choice.closest(".listing").querySelectorAll(".field:not(.choice)").forEach((field) => { field.hidden = choice.value !== "new"; });
  choice.addEventListener("change", show);
  show();
}

async function follow() {
  const list = document.getElementById("steps");
  try {
    const response = await fetch("/runs/progress");
    const progress = response.ok && (await response.json());
    if (!progress?.running) return location.reload();
    for (const step of progress.steps.slice(list.children.length)) list.appendChild(document.createElement("li")).textContent = step;
  } catch {
    // The server is out of reach for a moment.
  }
  setTimeout(follow, 700);
}
if (document.getElementById("running")) follow();
