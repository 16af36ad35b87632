// Every page can be read without this script. It adds live updates, filtering as you type, dropping files, and keys.
// sheet.js and board.js are served with it as one module, and use its functions.

const queryAll = (selector, root = document) => [...root.querySelectorAll(selector)];
const queryFirst = (selector) => document.querySelector(selector);
const delegateEvent = (type, selector, handler) =>
  document.addEventListener(type, (event) => {
    const target = event.target.closest?.(selector);
    if (target) handler(target, event);
  });

const parsePage = async (response) => new DOMParser().parseFromString(await response.text(), "text/html").getElementById("page");

// Replacing the page without a reload

const FOCUSABLE = "#page :is(a[href], button, input, select, [tabindex])";
const getElementKey = (element) =>
  [element.id, element.getAttribute("href"), element.name, element.ariaLabel].find(Boolean) ?? element.textContent;
let latestRequestId = 0;
let isReplacingPage = false;

async function loadPage(url) {
  const requestId = ++latestRequestId;
  const response = await fetch(url);
  const page = await parsePage(response);
  if (requestId !== latestRequestId) return;
  if (page.dataset.stamp) replacePage(page, response.url);
  else showFailure(page);
}

function replacePage(page, url) {
  history.replaceState(null, "", url);

  // Preserve edited fields, the focus and the scroll positions.
  const focused = document.activeElement;
  const scrollPositions = queryAll(".scroll").map((element) => [element.scrollLeft, element.scrollTop]);
  const previousPlanId = queryFirst("#current-plan")?.textContent;
  document.title = page.ownerDocument.title;
  isReplacingPage = true;
  const deselectedCount = moveEditedFields(page).filter((field) => field.checked && field.closest("[data-selection]")).length;
  queryFirst("#page").replaceWith(page);
  isReplacingPage = false;
  queryAll(".scroll").forEach((element, index) => element.scrollTo(...(scrollPositions[index] ?? [0, 0])));
  const focusTarget = focused.isConnected ? focused : queryAll(FOCUSABLE).find((element) => getElementKey(element) === getElementKey(focused));
  focusTarget?.focus({ preventScroll: true });
  initializePage(focused);

  const plan = queryFirst("#current-plan")?.textContent;
  if (deselectedCount) showStatus(`${plan} has changed some of the selected rows, which are no longer selected.`, true);
  else if (plan && plan !== previousPlanId) showStatus(`${plan} has been published`);
}

// Moves the fields that the user has edited into `page`, and returns those that it has no counterpart for.
// The rest of each form, including hidden fields and rows, comes from `page`.
function moveEditedFields(page) {
  const getKey = (field) => JSON.stringify([field.form?.getAttribute("id"), field.name, field.matches("[type=checkbox], [type=radio]") && field.value]);
  const counterparts = new Map(queryAll("input, select", page).map((field) => [getKey(field), field]));
  const edited = queryAll("[data-edited]").map((field) => [field, counterparts.get(getKey(field))]);
  for (const [field, counterpart] of edited) counterpart?.replaceWith(field);
  return edited.filter(([, counterpart]) => !counterpart).map(([field]) => field);
}

function clearEditedFlags(formSelector) {
  for (const field of queryAll(`${formSelector} [data-edited]`)) delete field.dataset.edited;
}

function showFailure(page) {
  if (page.querySelector(".sign-in")) location.reload();
  else showStatus(page.querySelector("[role=alert]").textContent, true);
}

let statusTimer;
function showStatus(text, isError = false) {
  queryFirst("#status-message").textContent = text;
  queryFirst("#status-message").classList.toggle("error", isError);
  clearTimeout(statusTimer);
  statusTimer = setTimeout(() => queryFirst("#status-message").replaceChildren(), isError ? 20_000 : 6000);
}

function initializePage(focused) {
  document.dispatchEvent(new CustomEvent("pagerendered", { detail: focused }));
  showSelection();
  updateRelativeTimes();
  for (const table of queryAll("table:has(.line)")) {
    table.style.setProperty("--first-column", `${table.rows[0].cells[0].offsetWidth - 1}px`);
  }
  const cells = queryAll(".heat a");
  const entry = queryFirst(".heat a[aria-current]") ?? cells[0];
  for (const cell of cells) cell.tabIndex = cell === entry ? 0 : -1;
  queryAll("[data-later]").forEach(loadDeferredSection);
}

// Retries every 5 s on HTTP 429 (busy or still compiling), while `container` is in the document.
async function loadDeferredSection(container) {
  const link = container.querySelector("a");
  link.classList.add("busy");
  const response = await fetch(link.href).catch(() => null);
  if (response?.status === 429) return setTimeout(() => container.isConnected && loadDeferredSection(container), 5000);
  const part = response && (await parsePage(response)).querySelector("[data-part]");
  if (part) container.replaceChildren(...part.children);
  else link.classList.remove("busy");
}

function updateRelativeTimes() {
  const formatter = new Intl.RelativeTimeFormat("en");
  for (const time of queryAll("time")) {
    const timestamp = new Date(time.dateTime);
    const seconds = (Date.now() - timestamp) / 1000;
    const [unit, size] = [["day", 86400], ["hour", 3600], ["minute", 60]].find(([, size]) => seconds >= size) ?? [];
    time.textContent = unit ? formatter.format(-Math.floor(seconds / size), unit) : "just now";
    time.title = timestamp.toLocaleString();
  }
}

// Live updates. A hidden tab closes its stream, because a browser allows a site only six connections.

let stream;
function subscribeToUpdates() {
  stream?.close();
  const { stamp, plant } = queryFirst("#page").dataset;
  if (!stamp || document.hidden) return;
  let latestDigest, isRefreshing;
  stream = new EventSource(`/live?plant=${plant}`);
  stream.onerror = () => {
    document.body.classList.add("cut-off");
    if (stream.readyState === EventSource.CLOSED) setTimeout(subscribeToUpdates, 5000);
  };
  stream.onmessage = async (message) => {
    document.body.classList.remove("cut-off");
    latestDigest = message.data;
    if (isRefreshing) return;
    isRefreshing = true;
    for (let attemptedDigest; latestDigest !== attemptedDigest && latestDigest !== queryFirst("#page").dataset.stamp; ) {
      attemptedDigest = latestDigest;
      if (!queryFirst("form[data-sent]")) await loadPage(pendingFilterUrl ?? location.href).catch(() => {});
    }
    isRefreshing = false;
  };
}

// Forms

let debounceTimer, pendingFilterUrl;
async function loadFilteredPage(url) {
  pendingFilterUrl = url;
  clearEditedFlags("form[data-selection]");
  await loadPage(url).finally(() => pendingFilterUrl === url && (pendingFilterUrl = undefined));
}

delegateEvent("input", "form[id]", (form, { target, inputType }) => {
  if (target.name) target.dataset.edited = "";
  if (target.closest(".editor")) target.classList.toggle("edited", target.value !== target.nextElementSibling.value);
  if (target.list && form.method === "get" && inputType === "insertReplacementText") form.requestSubmit();
  if (!("filter" in form.dataset)) return;
  clearTimeout(debounceTimer);
  const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
  debounceTimer = setTimeout(() => loadFilteredPage(`${location.pathname}?${query}`), 200);
});

delegateEvent("submit", "form[method=post]", (form, event) => {
  const button = event.submitter;
  if (button?.formMethod === "get") return;
  const confirmation = button?.dataset.confirm ?? form.dataset.confirm;
  if (queryFirst("form[data-sent]") || (confirmation && !confirm(confirmation))) return event.preventDefault();
  form.dataset.sent = "";
  button?.classList.add("busy");
  if (form.dataset.busy) showStatus(`${form.dataset.busy}…`);
  if (!("inPlace" in form.dataset)) return;
  event.preventDefault();
  postInPlace(form, button).finally(() => {
    delete form.dataset.sent;
    button?.classList.remove("busy");
    subscribeToUpdates();
  });
});

// If the server rejects the form, the page and its input are unchanged.
async function postInPlace(form, button) {
  const url = button?.getAttribute("formaction") ?? form.getAttribute("action");
  const body = new FormData(form, button);
  const response = await fetch(url, { method: "POST", body }).catch(() => null);
  if (!response) return showStatus("The console did not answer. History shows whether the change was made.", true);
  const page = await parsePage(response);
  if (!page.dataset.stamp) return showFailure(page);
  latestRequestId++;
  form.dispatchEvent(new CustomEvent("submitaccepted", { bubbles: true, detail: body }));
  clearEditedFlags(new URL(response.url).pathname === location.pathname ? "form:is([data-filter], [data-selection])" : "form");
  showStatus("");
  replacePage(page, response.url);
}

function showSelection() {
  if (!queryFirst("#selected")) return;
  const [rows, checkedCount, selectAll] = [queryAll("[name=row]").length, queryAll("[name=row]:checked").length, queryFirst("[name=every]:checked")];
  queryFirst("#selected").textContent = selectAll ? "All selected" : checkedCount ? `${checkedCount} selected` : "";
  for (const button of queryAll("[data-needs-rows]")) button.disabled = !checkedCount && !selectAll;
  if (rows) Object.assign(queryFirst("#select-page"), { checked: checkedCount === rows, indeterminate: checkedCount > 0 && checkedCount < rows });
}

let lastClickedCheckbox;
delegateEvent("click", "form[data-selection] [type=checkbox]", (box, { shiftKey }) => {
  const rows = queryAll("[name=row]");
  const rangeEnds = [rows.indexOf(lastClickedCheckbox), rows.indexOf(box)].sort((first, second) => first - second);
  const affectedRows = box.id === "select-page" ? rows : shiftKey && rangeEnds[0] >= 0 ? rows.slice(rangeEnds[0], rangeEnds[1] + 1) : [];
  for (const row of affectedRows) {
    row.checked = box.checked;
    row.dataset.edited = "";
  }
  if (!box.checked && queryFirst("[name=every]")) queryFirst("[name=every]").checked = false;
  lastClickedCheckbox = box;
  showSelection();
});

delegateEvent("dragover", ".drop", (zone, event) => {
  event.preventDefault();
  zone.classList.add("over");
});
delegateEvent("dragleave", ".drop", (zone) => zone.classList.remove("over"));
delegateEvent("drop", ".drop", (zone, event) => {
  event.preventDefault();
  zone.querySelector("input").files = event.dataTransfer.files;
  zone.closest("form").requestSubmit();
});

delegateEvent("click", ".heat a, .run, .card > .tabs a[href*='/reports'], a[data-in-place]", async (link, event) => {
  if (event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const openCellUrl = queryFirst(":is(.heat, .board) a[aria-current]")?.getAttribute("href");
  clearEditedFlags("form[data-filter]");
  await loadFilteredPage(link.getAttribute("href"));
  if (queryFirst(".panel")) queryFirst(".panel header").scrollIntoView({ block: "nearest" });
  else if (openCellUrl) queryAll(".heat a, .run").find((cell) => cell.getAttribute("href") === openCellUrl)?.focus();
});

delegateEvent("click", "#theme", () => {
  const root = document.documentElement;
  const isDark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.dataset.theme = isDark ? "light" : "dark";
  document.cookie = `lotwise_theme=${root.dataset.theme}; path=/; max-age=31536000; samesite=lax`;
});

// Keys

const ARROW_OFFSETS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

delegateEvent("keydown", ".heat td", (cell, event) => {
  if (!ARROW_OFFSETS[event.key] || event.altKey) return;
  event.preventDefault();
  const [rowOffset, columnOffset] = ARROW_OFFSETS[event.key];
  const row = cell.closest("table").rows[cell.parentElement.rowIndex + rowOffset];
  row?.cells[cell.cellIndex + columnOffset]?.querySelector("a")?.focus();
});
delegateEvent("focusin", ".heat a", (cell) => {
  for (const other of queryAll(".heat a[tabindex='0']")) other.tabIndex = -1;
  cell.tabIndex = 0;
});

addEventListener("keydown", (event) => {
  const target = queryAll("[aria-keyshortcuts]").find((element) => element.ariaKeyShortcuts === event.key);
  if (!target || event.defaultPrevented || event.target.matches("input, select") || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (target.matches("a")) target.click();
  else target.focus();
});

// The response to a POST takes the address of a page that can be fetched, so Back and reload do not resubmit it.
const { reloadAddress } = queryFirst("#page").dataset;
if (reloadAddress !== undefined) history.replaceState(null, "", reloadAddress || document.referrer || "/");

addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
document.addEventListener("visibilitychange", subscribeToUpdates);
setInterval(updateRelativeTimes, 20_000);
queueMicrotask(() => {
  initializePage();
  subscribeToUpdates();
});
