const all = (selector, within = document) => [...within.querySelectorAll(selector)];

for (const button of all("th button")) {
  button.addEventListener("click", () => {
    const heading = button.closest("th"), table = heading.closest("table");
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of all("th", table)) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const value = ({cells: {[heading.cellIndex]: cell}}) => cell.dataset.value ?? (cell.textContent || undefined);
    const number = text => parseFloat(text.replaceAll(",", ""));
    table.tBodies[0].append(...[...table.tBodies[0].rows].sort((first, second) => {
      const a = value(first), b = value(second);
      if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
      return sign * (heading.classList.contains("text") ? a.localeCompare(b) : number(a) - number(b));
    }));
  });
}

const form = document.querySelector("form");
form.addEventListener("submit", event => event.preventDefault());
form.addEventListener("input", () => {
  const wanted = document.getElementById("agent").value.trim().toLowerCase();
  const chosen = all("select", form).filter(select => select.value);
  for (const task of all("details.task")) {
    const settings = JSON.parse(task.dataset.settings), rows = all("tbody tr", task);
    for (const row of rows) row.hidden = !row.cells[1].textContent.toLowerCase().includes(wanted);
    task.hidden = rows.every(row => row.hidden) || chosen.some(select => settings[select.dataset.name] !== select.value);
  }
  document.getElementById("count").textContent = all("details.task:not([hidden])").length;
});

// A phone shows the boards, and the rest on request.
if (innerWidth < 600) for (const part of all("details.part")) part.open = false;

function openLinked() {
  const linked = document.getElementById(location.hash.slice(1));
  if (linked?.matches("details.task")) linked.open = linked.closest("details.part").open = true;
}
addEventListener("hashchange", openLinked);
openLinked();
