
// Sheets: selecting, typing, pasting and undoing, as in a spreadsheet.
// Edits are kept by the key of their cell, so they persist across new plans, filters and pagination.

const edits = new Map();
const undoStack = [];
const decimalSeparator = (1.5).toLocaleString()[1] === "," ? "," : ".";
let cells = []; // By row and column.
let cursor = [0, 0];
let anchor = [0, 0];

const getCell = ([row, column]) => cells[row]?.[column];
const getCellPosition = (cell) => [cell.parentElement.rowIndex - 1, cells[cell.parentElement.rowIndex - 1].indexOf(cell)];
const getCellValue = (cell) => edits.get(cell.dataset.key) ?? cell.dataset.value;
const localizeNumber = (value) => value.replace(".", decimalSeparator);
const getSelectionBounds = () => [0, 1].map((axis) => [cursor[axis], anchor[axis]].sort((first, second) => first - second));

function getSelectedCells() {
  const [[top, bottom], [left, right]] = getSelectionBounds();
  return cells.slice(top, bottom + 1).map((row) => row.slice(left, right + 1));
}

// Returns `rawText` as plain digits, "" if it is empty, or undefined if it is not a non-negative number.
// The browser's locale resolves ambiguous input such as 1,234.
function normalizeNumber(rawText) {
  const text = rawText.trim().replace(/(?<=\d)[ \u00a0\u2009\u202f'’](?=\d{3}(?!\d))/g, "").replace(/^[-–]$/, "");
  const lastSeparator = text.match(/[.,](?=\d*$)/)?.[0];
  const hasOnlyGroupSeparators = /^[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*$/.test(text) && (lastSeparator !== decimalSeparator || text.split(lastSeparator).length > 2);
  const [integerPart, fraction = ""] = lastSeparator && !hasOnlyGroupSeparators ? text.split(/[.,](?=\d*$)/) : [text];
  if (!/^(\d*|\d{1,3}([.,]\d{2,3})*[.,]\d{3})$/.test(integerPart) || !/^\d*$/.test(fraction) || (lastSeparator && !integerPart && !fraction)) return;
  return text && String(Number(`${integerPart.replace(/[.,]/g, "") || 0}.${fraction}`));
}

// Applies the [cell, text] `pairs` atomically. Returns false if any text is invalid.
function setCellValues(pairs) {
  const editable = pairs.filter(([cell]) => cell?.dataset.key);
  const invalidEntry = editable.find(([, text]) => normalizeNumber(text) === undefined);
  if (invalidEntry) return showStatus(`“${invalidEntry[1].slice(0, 40)}” is not a number of at least 0. Nothing was entered.`, true), false;
  const skippedCount = pairs.filter(([cell, text]) => text.trim() && !cell?.dataset.key).length;
  if (skippedCount) showStatus(`${skippedCount} of ${pairs.length} values were ignored, because their cells are read-only.`, true);
  undoStack.push(new Map(edits));
  for (const [cell, text] of editable) {
    const value = normalizeNumber(text);
    if (value || cell.dataset.value) edits.set(cell.dataset.key, value);
    else edits.delete(cell.dataset.key);
  }
  showEdits();
  return true;
}

function replaceEdits(newEdits = []) {
  edits.clear();
  for (const [key, value] of newEdits) edits.set(key, value);
  showEdits();
}

function showEdits() {
  for (const cell of queryAll(".sheet [data-key]")) {
    const value = edits.get(cell.dataset.key);
    if (value === undefined && !cell.matches(".edited")) continue;
    cell.dataset.text ??= cell.textContent;
    cell.classList.toggle("edited", value !== undefined);
    cell.textContent = value === undefined ? cell.dataset.text : value && (+value).toLocaleString("en", { maximumFractionDigits: 6 });
  }
  if (!queryFirst("#pending")) return;
  queryFirst("#pending").textContent = edits.size ? `${edits.size} edited` : "";
  queryFirst("#discard").hidden = !edits.size;
  queryFirst("[name=edits]").value = JSON.stringify([...edits].map(([key, value]) => [...JSON.parse(key), value]));
  for (const button of queryAll("[data-needs-edits]")) button.disabled = !edits.size;
}

function selectCell([row, column], { extend = false, focus = true } = {}) {
  const clampIndex = (index, count) => Math.max(0, Math.min(index, count - 1));
  cursor = [clampIndex(row, cells.length), clampIndex(column, cells[0].length)];
  if (!extend) anchor = cursor;
  for (const cell of queryAll(".sheet [aria-selected]")) cell.ariaSelected = null;
  for (const cell of queryAll(".sheet td[tabindex]")) if (cell !== getCell(cursor)) cell.removeAttribute("tabindex");
  for (const cell of getSelectedCells().flat()) cell.ariaSelected = "true";
  Object.assign(getCell(cursor), { tabIndex: 0 });
  if (!focus) return;
  getCell(cursor).focus({ preventScroll: true });
  getCell(cursor).scrollIntoView({ block: "nearest", inline: "nearest" });
}

function openEditor(cell, text) {
  const editor = Object.assign(document.createElement("input"), { value: text, inputMode: "decimal", ariaLabel: "Figure" });
  cell.append(editor);
  editor.focus();
}

function closeEditor(editor, shouldCommit) {
  if (editor.closing) return false;
  editor.closing = true;
  const cell = editor.parentElement;
  if (shouldCommit && normalizeNumber(editor.value) === undefined) return (editor.closing = setCellValues([[cell, editor.value]]));
  editor.remove();
  return !shouldCommit || setCellValues([[cell, editor.value]]);
}

document.addEventListener("pagerendered", ({ detail: focused }) => {
  cells = queryAll(".sheet tbody tr").map((row) => queryAll("td", row));
  showEdits();
  if (!cells.length) return;
  selectCell(cursor, { focus: Boolean(focused?.closest(".sheet")) });
  const editedKey = focused?.matches(".sheet input") && focused.parentElement.dataset.key;
  if (editedKey && editedKey === getCell(cursor).dataset.key) openEditor(getCell(cursor), focused.value);
});

delegateEvent("mousedown", ".sheet td", (cell, event) => {
  if (event.button || event.target.matches("input, a")) return;
  event.preventDefault();
  if (!queryFirst(".sheet input") || closeEditor(queryFirst(".sheet input"), true)) selectCell(getCellPosition(cell), { extend: event.shiftKey });
});
delegateEvent("mouseover", ".sheet td", (cell, event) => {
  if (event.buttons === 1 && document.activeElement.matches(".sheet td")) selectCell(getCellPosition(cell), { extend: true });
});
delegateEvent("dblclick", ".sheet td[data-key]", (cell) => cell.querySelector("input") ?? openEditor(cell, localizeNumber(getCellValue(cell))));
delegateEvent("focusout", ".sheet input", (editor) => !isReplacingPage && document.hasFocus() && closeEditor(editor, true));

delegateEvent("keydown", ".sheet td", (cell, event) => {
  const { key, shiftKey, altKey, target } = event;
  const hasCommandKey = event.ctrlKey || event.metaKey;
  const isEditing = target.matches("input");
  const jumpSize = hasCommandKey ? 1e6 : 1;
  const step = {
    ...Object.fromEntries(Object.entries(ARROW_OFFSETS).map(([name, [rowOffset, columnOffset]]) => [name, [rowOffset * jumpSize, columnOffset * jumpSize]])),
    ...(isEditing
      ? { Enter: [shiftKey ? -1 : 1, 0], Tab: [0, shiftKey ? -1 : 1] }
      : { Home: [0, -1e6], End: [0, 1e6], PageUp: [-30, 0], PageDown: [30, 0] }),
  }[key];
  if (altKey) return;
  if (key === "Enter" && hasCommandKey) {
    if (!isEditing || closeEditor(target, true)) selectCell(cursor), queryFirst("[data-needs-edits]")?.click();
  } else if (isEditing && key === "Escape") {
    closeEditor(target, false);
    selectCell(cursor);
  } else if (step && !(isEditing && step[1] && key !== "Tab" && target.selectionStart !== (step[1] > 0 ? target.value.length : 0))) {
    if (!isEditing || closeEditor(target, true)) selectCell([cursor[0] + step[0], cursor[1] + step[1]], { extend: shiftKey && !isEditing });
  } else if (isEditing) {
    return;
  } else if (key === "z" && hasCommandKey) {
    if (undoStack.length) replaceEdits(undoStack.pop());
  } else if (key === "Delete" || key === "Backspace") {
    setCellValues(getSelectedCells().flat().map((element) => [element, ""]));
  } else if (key === "Enter" && !cell.dataset.key) {
    (cell.querySelector("a") ?? cell.closest("tbody").querySelector("a")).click();
  } else if (cell.dataset.key && (key === "Enter" || key === "F2")) {
    openEditor(cell, localizeNumber(getCellValue(cell)));
  } else if (cell.dataset.key && /^[\d.,]$/.test(key) && !hasCommandKey) {
    openEditor(cell, key);
  } else {
    return;
  }
  event.preventDefault();
});

// The clipboard's events go to the page, and not to the cell that has the focus.
const addClipboardListener = (type, handler) =>
  document.addEventListener(type, (event) => {
    if (!document.activeElement.matches(".sheet td")) return;
    event.preventDefault();
    handler(event.clipboardData);
  });

// Several cells that are pasted into an open editor go to the sheet, by the listener below.
document.addEventListener("paste", ({ clipboardData }) => {
  if (!document.activeElement.matches(".sheet input") || parseCells(clipboardData).flat().length === 1) return;
  closeEditor(document.activeElement, false);
  selectCell(cursor);
});

function parseCells(clipboard) {
  return clipboard.getData("text/plain").replace(/\r?\n$/, "").split(/\r?\n/).map((line) => line.split("\t"));
}

addClipboardListener("copy", (clipboard) => {
  const lines = getSelectedCells().map((row) => row.map((cell) => localizeNumber(getCellValue(cell))).join("\t"));
  clipboard.setData("text/plain", lines.join("\n"));
});

// A single value fills the selection. A block is pasted from the selection's top left cell.
addClipboardListener("paste", (clipboard) => {
  const rows = parseCells(clipboard);
  const [[top], [left]] = getSelectionBounds();
  if (rows.flat().length === 1) return setCellValues(getSelectedCells().flat().map((cell) => [cell, rows[0][0]]));
  const labels = cells.slice(top, top + rows.length).map((row) => row[0].previousElementSibling.textContent);
  if (new Set(labels).size > 1 && queryFirst("[name=layout]")?.value.match(/^(routes)?$/)) {
    return showStatus("These rows would be pasted into different kinds of line. Show only Demand or only Orders, and paste again.", true);
  }
  setCellValues(rows.flatMap((row, rowOffset) => row.map((text, columnOffset) => [getCell([top + rowOffset, left + columnOffset]), text])));
});

delegateEvent("click", "#discard", () => {
  undoStack.push(new Map(edits));
  replaceEdits();
});
// Keep the edits that were made while the request was in flight.
delegateEvent("submitaccepted", "form[data-sheet]", (_, { detail: formData }) => {
  undoStack.length = 0;
  for (const edit of JSON.parse(formData.get("edits"))) {
    const key = JSON.stringify(edit.slice(0, -1));
    if (edits.get(key) === edit.at(-1)) edits.delete(key);
  }
});
addEventListener("beforeunload", (event) => edits.size && event.preventDefault());
