
// The line board: drag and drop of a run to another line, period or position, by pointer or keyboard.

let drag; // { run, cell, position }, where the position counts from 0 among the cell's other runs.
let pointerDown;
let submittedMove; // The fields of the move that the server has accepted, until its page is shown.

const getOtherRuns = (cell) => queryAll(".run", cell).filter((run) => run !== drag?.run);
const getLineId = (element) => element.closest("tr").dataset.line;
const isValidDropRow = (row) => JSON.parse(drag.run.dataset.lines).includes(row.dataset.line);
const isSequenced = (cell) => "sequenced" in cell.parentElement.dataset;

function startDrag(run) {
  const cell = run.closest("td");
  const position = queryAll(".run", cell).indexOf(run);
  drag = { run, origin: [cell, position] };
  run.classList.add("lifted");
  for (const row of queryAll(".board tbody tr")) row.classList.toggle("refuses", !isValidDropRow(row));
  setDropTarget(cell, position);
}

function setDropTarget(cell, position) {
  queryFirst(".board .target")?.classList.remove("target");
  Object.assign(drag, { cell, position });
  if (!cell) return;
  const left = cell.getBoundingClientRect().left;
  const precedingElement = getOtherRuns(cell)[position - 1]?.querySelector("svg rect") ?? cell.querySelector(".track");
  cell.style.setProperty("--marker", `${precedingElement.getBoundingClientRect()[position ? "right" : "left"] - left}px`);
  cell.classList.add("target");
  showStatus(`${drag.run.dataset.item} to ${getLineId(cell)} in ${cell.dataset.period}${isSequenced(cell) ? `, position ${position + 1}` : ""}`);
}

function endDrag(shouldCommit) {
  const { run, cell, position, origin } = drag;
  drag = undefined;
  for (const name of ["lifted", "refuses", "target"]) for (const element of queryAll(`.board .${name}`)) element.classList.remove(name);
  if (!shouldCommit || !cell || (cell === origin[0] && (position === origin[1] || !isSequenced(cell)))) return showStatus("");
  const { item, route } = run.dataset;
  const from = { item, route, on: getLineId(run), period: origin[0].dataset.period };
  const to = { to_line: getLineId(cell), to_period: cell.dataset.period, position: position + 1 };
  for (const [name, value] of Object.entries({ ...from, ...to })) queryFirst(`#move [name=${name}]`).value = value;
  queryFirst("#move").requestSubmit();
}

function moveDropTarget([rowOffset, columnOffset]) {
  const { cell, position } = drag;
  const getMaxPosition = (element) => (isSequenced(element) ? getOtherRuns(element).length : 0);
  if (rowOffset) {
    const rows = queryAll(".board tbody tr").filter(isValidDropRow);
    const next = rows[rows.indexOf(cell.parentElement) + rowOffset]?.cells[cell.cellIndex];
    if (next) setDropTarget(next, Math.min(position, getMaxPosition(next)));
  } else if (isSequenced(cell) && position + columnOffset >= 0 && position + columnOffset <= getMaxPosition(cell)) {
    setDropTarget(cell, position + columnOffset);
  } else {
    const next = cell.parentElement.cells[cell.cellIndex + columnOffset];
    if (next?.dataset.period) setDropTarget(next, columnOffset > 0 ? 0 : getMaxPosition(next));
  }
  drag.cell.scrollIntoView({ block: "nearest", inline: "nearest" });
}

function moveFocus(run, [rowOffset, columnOffset]) {
  if (columnOffset) {
    const runs = queryAll(".run", run.closest("tr"));
    return runs[runs.indexOf(run) + columnOffset]?.focus();
  }
  const rows = queryAll(".board tbody tr:has(.run)");
  const getDistance = (other) => Math.abs(other.getBoundingClientRect().left - run.getBoundingClientRect().left);
  const row = rows[rows.indexOf(run.closest("tr")) + rowOffset];
  if (row) queryAll(".run", row).sort((first, second) => getDistance(first) - getDistance(second))[0].focus();
}

delegateEvent("keydown", ".run", (run, event) => {
  if (ARROW_OFFSETS[event.key] && !event.altKey) drag ? moveDropTarget(ARROW_OFFSETS[event.key]) : moveFocus(run, ARROW_OFFSETS[event.key]);
  else if (drag && ["Enter", " ", "Escape"].includes(event.key)) endDrag(event.key !== "Escape");
  else if (event.key === " " && run.dataset.lines) startDrag(run);
  else return;
  event.preventDefault();
});
delegateEvent("focusin", ".run", (run) => {
  for (const other of queryAll(".run[tabindex='0']")) other.tabIndex = -1;
  run.tabIndex = 0;
});
delegateEvent("focusout", ".run", () => drag && !pointerDown && endDrag(false));

delegateEvent("dragstart", ".run", (_, event) => event.preventDefault());
delegateEvent("pointerdown", ".run[data-lines]", (run, { button, clientX: x, clientY: y }) => {
  if (!button && !drag) pointerDown = { run, x, y };
});
document.addEventListener("pointermove", ({ clientX: x, clientY: y }) => {
  if (!pointerDown || (!drag && Math.hypot(x - pointerDown.x, y - pointerDown.y) < 5)) return;
  if (!drag) startDrag(pointerDown.run);
  const cell = document.elementFromPoint(x, y)?.closest(".board tr:not(.refuses) > td");
  const getCenterX = (run) => ((box) => (box.left + box.right) / 2)(run.querySelector("svg rect").getBoundingClientRect());
  setDropTarget(cell, cell && getOtherRuns(cell).filter((run) => getCenterX(run) < x).length);
});
for (const type of ["pointerup", "pointercancel"]) {
  document.addEventListener(type, () => {
    if (pointerDown && drag) {
      // The click that ends a drag must not open the run.
      const suppressClick = (event) => (event.preventDefault(), event.stopPropagation());
      addEventListener("click", suppressClick, true);
      setTimeout(() => removeEventListener("click", suppressClick, true));
      endDrag(type === "pointerup");
    }
    pointerDown = undefined;
  });
}

delegateEvent("submitaccepted", "form[action*='/lines']", (_, { detail: fields }) => {
  if (!fields.has("free")) submittedMove = Object.fromEntries(fields);
});

// A run's URL includes its line and period, so `replacePage` cannot restore the focus after a move.
function focusMovedRun({ item, to_line: line, to_period: period, position }) {
  const runs = queryAll(".run").filter((run) => getLineId(run) === line && run.closest("td").dataset.period === period);
  (runs.find((run) => run.dataset.item === item) ?? runs[position - 1] ?? queryFirst(".run"))?.focus();
}

document.addEventListener("pagerendered", () => {
  if (submittedMove) focusMovedRun(submittedMove);
  drag = pointerDown = submittedMove = undefined;
  const runs = queryAll(".run");
  const entry = queryFirst(".run:focus") ?? queryFirst(".run[aria-current]") ?? runs[0];
  for (const run of runs) run.tabIndex = run === entry ? 0 : -1;
  // Remove clipped quantities, which would be misread as smaller numbers.
  const clippedLabels = queryAll(".run .amount").filter((text) => text.getComputedTextLength() + 5 > text.ownerSVGElement.width.baseVal.value);
  for (const text of clippedLabels) text.remove();
});
