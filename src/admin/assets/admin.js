// Searches, sorts and tests the table of lists in place. Everything else works without this script.
"use strict";

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @returns {HTMLTableRowElement[]} */
const rows = () => [.../** @type {HTMLTableElement} */ (byId("lists")).tBodies[0].rows];

/** @returns {HTMLInputElement[]} the tick boxes of the rows that are shown */
const ticks = () => rows().flatMap((row) => (row.hidden ? [] : [...row.querySelectorAll("input")]));

function showSelection() {
  const count = ticks().filter((tick) => tick.checked).length;
  for (const button of document.querySelectorAll(".bulk")) button.toggleAttribute("disabled", count === 0);
  const all = document.getElementById("tick-all");
  if (!(all instanceof HTMLInputElement)) return;
  all.hidden = false;
  all.checked = count > 0 && count === ticks().length;
  all.indeterminate = count > 0 && !all.checked;
}

/** @param {string} text */
function search(text) {
  const words = text.toLowerCase().split(/\s+/);
  for (const row of rows()) {
    const cells = [...row.querySelectorAll("th, td:not(.actions)")];
    const content = cells.map((cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => content.includes(word));
    // What cannot be seen must not be deleted.
    if (row.hidden) for (const tick of row.querySelectorAll("input")) tick.checked = false;
  }
  byId("none").hidden = rows().some((row) => !row.hidden);
  showSelection();
}

/** @param {HTMLTableCellElement} header */
function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of document.querySelectorAll("[aria-sort]")) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const sorted = rows().sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    const byValue = Number(a.dataset.value) - Number(b.dataset.value);
    return sign * (Number.isNaN(byValue) ? (a.textContent ?? "").localeCompare(b.textContent ?? "") : byValue);
  });
  sorted[0]?.parentElement?.append(...sorted);
}

/**
 * Posts the form, and takes the health and figures of the tested lists from the page that comes back.
 * @param {HTMLFormElement} form
 * @param {HTMLButtonElement} button
 */
async function test(form, button) {
  const body = new URLSearchParams([[button.name, button.value]]);
  for (const field of form.querySelectorAll("input")) body.set(field.name, field.value);
  button.setAttribute("aria-busy", "true");
  byId("progress").textContent = "Testing…";
  try {
    const response = await fetch("/test", { method: "POST", body });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const version = page.querySelector("[name=version]")?.getAttribute("value");
    if (!response.ok || version !== body.get("version")) return location.assign("/");
    const tested = [...page.querySelectorAll("tbody tr")].filter((row) => row.querySelector(".tested"));
    for (const row of tested) {
      const fresh = row.querySelectorAll(".live");
      byId(row.id).querySelectorAll(".live").forEach((cell, index) => cell.replaceWith(fresh[index]));
    }
    byId("progress").textContent = `Entries tested: ${tested.length}.`;
  } catch {
    byId("progress").textContent = "The daemon did not answer.";
  } finally {
    button.removeAttribute("aria-busy");
  }
}

/** @param {HTMLFormElement} form */
function enhance(form) {
  const box = /** @type {HTMLInputElement} */ (byId("search"));
  box.hidden = false;
  box.addEventListener("input", () => search(box.value));
  for (const header of byId("lists").querySelectorAll("th")) {
    if (!header.hasAttribute("data-sortable")) continue;
    const button = document.createElement("button");
    button.append(...header.childNodes);
    button.addEventListener("click", () => sortBy(header));
    header.append(button);
  }
  byId("lists").addEventListener("change", ({ target }) => {
    if (target instanceof HTMLInputElement && target.id === "tick-all") {
      for (const tick of ticks()) tick.checked = target.checked;
    }
    showSelection();
  });
  form.addEventListener("submit", (event) => {
    const button = event.submitter;
    if (!(button instanceof HTMLButtonElement) || button.hasAttribute("formaction")) return;
    event.preventDefault();
    void test(form, button);
  });
  addEventListener("pageshow", () => search(box.value));
}

const entries = document.getElementById("entries");
if (entries instanceof HTMLFormElement) enhance(entries);
