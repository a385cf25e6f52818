// Sends each edit to Python, and brings the page into line with the HTML that comes back.
"use strict";

const byId = (id) => document.getElementById(id);
const LONGEST_TEXT = 2000;
// A cookie, unlike the browser's storage, is still there when the app starts on another port.
const LAST_WORK = /(?:^|; )gemspy-work=(\w+)/;
const SECONDS_IN_A_YEAR = 365 * 24 * 3600;

let messagesSent = 0;
let filesAwaited = 0;
let computing = true;
// The moves of a slider between a press and its release are one gesture, and so one Undo.
let gesture = 0;
// The box whose text has not been sent yet, or the slider that is being dragged.
let beingEdited = null;

document.documentElement.lang = "en";
showBusy();

function showBusy() {
  const busy = computing || filesAwaited > 0;
  document.body.setAttribute("aria-busy", busy);
  if (!busy) byId("doing").textContent = "Working";
}

// ---- From the page to Python

function send(edit) {
  computing = true;
  showBusy();
  Shiny.setInputValue("edit", { ...edit, number: ++messagesSent }, { priority: "event" });
}

function sendValue(control) {
  const text = control.type === "checkbox" ? String(control.checked) : control.value;
  send({ key: control.dataset.field, text: text.slice(0, LONGEST_TEXT) });
}

function sendUnfinishedText() {
  if (beingEdited?.type !== "text") return;
  sendValue(beingEdited);
  beingEdited = null;
}

function sendFile(chooser) {
  const [file] = chooser.files;
  if (!file) return;
  if (file.size > Number(chooser.dataset.most)) {
    byId("alert").textContent = chooser.dataset.large;
    chooser.value = "";
    return;
  }
  computing = true;
  showBusy();
  const reader = new FileReader();
  reader.onload = () => {
    const content = reader.result.split(",")[1] ?? "";
    send({ key: chooser.dataset.field, file_name: file.name, content });
    // Or choosing the same file again would not count as a change.
    chooser.value = "";
  };
  reader.onerror = () => {
    byId("alert").textContent = `${file.name} could not be read. ${reader.error.message}`;
    computing = false;
    showBusy();
  };
  reader.readAsDataURL(file);
}

document.addEventListener("input", ({ target }) => {
  if (target.type === "range" || target.type === "text") beingEdited = target;
  if (target.type === "range") {
    send({ key: target.dataset.field, text: `@${target.value}`, gesture });
  }
});

// In the capturing phase, so that a file never reaches Shiny's own uploader.
document.addEventListener("change", (event) => {
  const { target } = event;
  if (!target.dataset.field) return;
  event.stopPropagation();
  if (target.type === "file") sendFile(target);
  else if (target.type === "text") sendUnfinishedText();
  else if (target.type !== "range") sendValue(target);
  else {
    gesture += 1;
    beingEdited = null;
  }
}, true);

// A slider that is released where it began brings no change event.
document.addEventListener("pointerup", () => {
  if (beingEdited?.type !== "range") return;
  gesture += 1;
  beingEdited = null;
});

// Text that ends as it began brings no change event, and would stay marked as unfinished.
document.addEventListener("focusout", ({ target }) => {
  if (target === beingEdited && target.type === "text") beingEdited = null;
});

document.addEventListener("click", (event) => {
  const { target } = event;
  if (target.matches("button[data-field]")) {
    sendUnfinishedText();
    send({ key: target.dataset.field, text: target.value });
  } else if (target.matches("a[data-file]")) {
    event.preventDefault();
    sendUnfinishedText();
    filesAwaited += 1;
    send({ download: target.dataset.file });
  } else if (target.matches("#kept-box:not([open]) > summary")) {
    send({ list_work: true });
  } else if (target.id === "copy") {
    navigator.clipboard.writeText(byId("script").textContent);
  }
});

// While text is being typed, these keys are the browser's own.
document.addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey) || beingEdited) return;
  const key = event.key.toLowerCase();
  if (key !== "z" && key !== "y") return;
  event.preventDefault();
  byId(key === "y" || event.shiftKey ? "redo" : "undo")?.click();
});

window.addEventListener("beforeunload", sendUnfinishedText);
document.addEventListener("visibilitychange", sendUnfinishedText);

// ---- From Python to the page

// Changing nodes in place keeps the focus, a drag, half-typed text and the open sections.
function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  const isSection = old.matches("details");
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if ((isSection && name === "open") || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  if (isSection && fresh.querySelector(".mistake")) old.open = true;
  const freshValue = fresh.value;
  updateChildren(old, fresh);
  if (old.type === "checkbox") old.checked = fresh.checked;
  else if (old.matches("select")) old.value = freshValue;
  else if (old.matches("[type=text], [type=range]") && old !== beingEdited) {
    if (old.value !== freshValue) old.value = freshValue;
  }
}

function updateChildren(parent, fresh) {
  const isBlank = (node) => node.nodeValue?.trim() === "";
  const wanted = [...fresh.childNodes].filter((node) => !isBlank(node));
  const wantedIds = new Set(wanted.map((node) => node.id));
  for (const node of [...parent.childNodes]) {
    if (node.id ? !wantedIds.has(node.id) : isBlank(node)) node.remove();
  }
  wanted.forEach((node, place) => {
    const rest = [...parent.childNodes].slice(place);
    // A node with an id is looked for further on; any other only in its own place.
    const candidates = node.id ? rest : rest.slice(0, 1);
    const found = candidates.findIndex((old) => old.nodeName === node.nodeName && old.id === node.id);
    if (found < 0) {
      parent.insertBefore(node, rest[0] ?? null);
      return;
    }
    rest.slice(0, found).forEach((old) => old.remove());
    update(rest[found], node);
  });
  [...parent.childNodes].slice(wanted.length).forEach((old) => old.remove());
}

function rememberWork(name) {
  sessionStorage.work = name;
  // Merely opening a tab does not make its work the latest.
  if (messagesSent > 1) {
    document.cookie = `gemspy-work=${name}; max-age=${SECONDS_IN_A_YEAR}; samesite=strict`;
  }
}

Shiny.addCustomMessageHandler("show", (message) => {
  if (!message.done) rememberWork(message.work);
  if (message.number < messagesSent) return;
  const focused = document.activeElement;
  for (const [id, html] of Object.entries(message.regions)) {
    const template = document.createElement("template");
    template.innerHTML = html;
    updateChildren(byId(id), template.content);
  }
  if (!focused.isConnected) {
    byId("form").querySelector("summary, [data-field]")?.focus({ preventScroll: true });
  }
  byId("alert").textContent = message.alert;
  document.body.dataset.part = message.part;
  computing = !message.done;
  showBusy();
});

// Each picture is shown as soon as it is drawn, so that a slider's effect is seen early.
Shiny.addCustomMessageHandler("drawn", ({ alt, source }) => {
  for (const image of document.images) {
    if (image.alt === alt && image.src !== source) image.src = source;
  }
});

Shiny.addCustomMessageHandler("doing", (message) => {
  if (computing) byId("doing").textContent = message.text;
});

Shiny.addCustomMessageHandler("file", ({ name, address, alert }) => {
  if (address) {
    const link = document.createElement("a");
    link.href = `${address}&file=${encodeURIComponent(name)}`;
    link.download = name;
    link.click();
  } else {
    byId("alert").textContent = alert;
  }
  filesAwaited -= 1;
  showBusy();
});

$(document).on("shiny:sessioninitialized", () => {
  const lastWork = document.cookie.match(LAST_WORK)?.[1];
  send({ own_work: sessionStorage.work ?? "", last_work: lastWork ?? "" });
});

$(document).on("shiny:disconnected", () => {
  byId("gone").hidden = false;
  // Or edits would seem to be taken.
  for (const id of ["top", "steps", "controls"]) byId(id).inert = true;
  computing = false;
  filesAwaited = 0;
  showBusy();
});
