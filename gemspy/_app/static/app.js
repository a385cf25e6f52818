// Sends each edit to Python, and brings the page into line with the HTML that comes back.
"use strict";

const byId = (id) => document.getElementById(id);
let edits = 0;
document.documentElement.lang = "en";
setBusy(true);

function setBusy(busy) {
  document.body.setAttribute("aria-busy", busy);
  if (!busy) byId("doing").textContent = "Working";
}

function send(edit) {
  setBusy(true);
  Shiny.setInputValue("edit", { ...edit, number: ++edits }, { priority: "event" });
}

// Changing nodes in place keeps the focus, a drag, half-typed text and the open sections.
function update(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  const warned = fresh.matches("details") && fresh.querySelector(".mistake");
  const kept = old.matches("details") ? "open" : "";
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === kept || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  if (warned) old.open = true;
  const chosen = fresh.value;
  updateChildren(old, fresh);
  if (old.type === "checkbox") old.checked = fresh.checked;
  else if (old.matches("select")) old.value = chosen;
  else if (old.matches("input") && old !== document.activeElement) old.value = chosen;
}

function updateChildren(parent, fresh) {
  const wanted = [...fresh.childNodes].filter((node) => node.nodeValue?.trim() !== "");
  const ids = new Set(wanted.map((node) => node.id));
  for (const node of [...parent.childNodes]) {
    if (node.id ? !ids.has(node.id) : node.nodeValue?.trim() === "") node.remove();
  }
  wanted.forEach((node, place) => {
    const rest = [...parent.childNodes].slice(place);
    const alike = (old) => old.nodeName === node.nodeName && old.id === node.id;
    const found = (node.id ? rest : rest.slice(0, 1)).findIndex(alike);
    if (found < 0) return parent.insertBefore(node, rest[0] ?? null);
    rest.slice(0, found).forEach((old) => old.remove());
    update(rest[found], node);
  });
  [...parent.childNodes].slice(wanted.length).forEach((old) => old.remove());
}

Shiny.addCustomMessageHandler("show", (message) => {
  if (message.edits < edits) return;
  const focused = document.activeElement;
  for (const [id, html] of Object.entries(message.regions)) {
    const template = document.createElement("template");
    template.innerHTML = html;
    updateChildren(byId(id), template.content);
  }
  if (!focused.isConnected) byId("form").querySelector("summary, [data-field]")?.focus();
  byId("uploader").hidden = !message.uploads;
  document.body.dataset.part = message.part;
  setBusy(!message.done);
});

// Each picture is shown as soon as it is drawn, so that a slider's effect is seen early.
Shiny.addCustomMessageHandler("drawn", ({ alt, source }) => {
  for (const image of document.images) {
    if (image.alt === alt && image.src !== source) image.src = source;
  }
});

Shiny.addCustomMessageHandler("doing", (message) => {
  if (document.body.getAttribute("aria-busy") === "true") byId("doing").textContent = message.text;
});

document.addEventListener("input", ({ target }) => {
  if (target.type === "range") send({ key: target.dataset.field, text: `@${target.value}` });
});

// In the capturing phase, so that a file that is too large never reaches Shiny's uploader.
document.addEventListener("change", (event) => {
  const { target } = event;
  if (target.id === "upload" && target.files.length) {
    const large = target.files[0].size > Number(target.dataset.most);
    byId("upload-message").textContent = large ? target.dataset.large : "";
    if (!large) return setBusy(true);
    event.stopPropagation();
    target.value = "";
  } else if (target.dataset.field && target.type !== "range") {
    const text = target.type === "checkbox" ? String(target.checked) : target.value;
    send({ key: target.dataset.field, text: text.slice(0, 2000) });
  }
}, true);

document.addEventListener("click", ({ target }) => {
  if (target.matches("button[data-field]")) send({ key: target.dataset.field, text: target.value });
  if (target.id === "copy") navigator.clipboard.writeText(byId("script").textContent);
});

$(document).on("shiny:sessioninitialized", () => {
  sessionStorage.tab ??= crypto.randomUUID();
  send({ tab: sessionStorage.tab });
});

$(document).on("shiny:disconnected", () => {
  byId("gone").hidden = false;
  setBusy(false);
});
