// All state is on the server, which draws the whole page. This script sends each edit, and then changes only what
// differs, so that the focus, the scrolling and a half-typed field stay as they are.
"use strict";

let queue = Promise.resolve();
let waiting = 0;
let poll, typing;

function morph(ours, theirs) {
  if (ours.nodeName !== theirs.nodeName || ours.id !== theirs.id) return ours.replaceWith(theirs);
  if (ours.nodeType !== Node.ELEMENT_NODE) {
    if (ours.nodeValue !== theirs.nodeValue) ours.nodeValue = theirs.nodeValue;
    return;
  }
  const { value, checked } = theirs;
  if (ours.matches("details") && ours.open) theirs.open = true;
  for (const { name } of [...ours.attributes]) if (!theirs.hasAttribute(name)) ours.removeAttribute(name);
  for (const each of theirs.attributes) if (ours.getAttribute(each.name) !== each.value) ours.setAttribute(each.name, each.value);
  const inUse = ours === document.activeElement && ours.matches("textarea, input[type=text], input[type=search]");
  if (inUse) return;
  morphChildren(ours, theirs);
  if (ours.matches("input:not([type=file]), select, textarea")) Object.assign(ours, { value, checked });
}

function morphChildren(ours, theirs) {
  const wanted = [...theirs.childNodes];
  const ids = new Set(wanted.map((node) => node.id));
  for (const old of [...ours.children]) if (old.id && !ids.has(old.id)) old.remove();
  wanted.forEach((node, place) => {
    const old = ours.childNodes[place];
    const known = node.id && [...ours.children].find((child) => child.id === node.id);
    if (known) while (ours.childNodes[place] !== known) ours.childNodes[place].remove();
    if (known || (old && !old.id && !node.id)) morph(known || old, node);
    else ours.insertBefore(node, old || null);
  });
  while (ours.childNodes.length > wanted.length) ours.lastChild.remove();
}

// Requests go one at a time, in the order in which they were made. With no action, the page is only refreshed.
function send(action, body, then) {
  waiting += 1;
  if (action) document.documentElement.ariaBusy = "true";
  queue = queue.then(async () => {
    try {
      const reply = await (action ? fetch(`${location.pathname}/${action}`, { method: "POST", body }) : fetch(location.pathname));
      const page = new DOMParser().parseFromString(await reply.text(), "text/html");
      if (!page.querySelector("main")) throw new Error(reply.statusText);
      const focused = document.activeElement.id;
      // An earlier reply would undo, on the screen, the edits that are still on their way.
      if (waiting === 1) morph(document.body, page.body);
      if (document.activeElement === document.body) document.getElementById(focused)?.focus();
      document.getElementById(then)?.scrollIntoView({ block: "start" });
    } catch {
      document.getElementById("lost").hidden = false;
    }
    waiting -= 1;
    if (!waiting) document.documentElement.ariaBusy = "false";
    watch();
  });
}

function watch() {
  clearTimeout(poll);
  if (document.querySelector("[data-running]") && document.getElementById("lost").hidden) poll = setTimeout(send, 500);
}

function edit(field, files = field.files) {
  const body = new FormData();
  body.set("name", field.name);
  if (files) for (const file of files) body.append("file", file);
  else body.set("value", field.type === "checkbox" ? field.checked : field.value);
  return body;
}

document.addEventListener("change", ({ target }) => {
  if (!target.dataset.action) return;
  clearTimeout(typing);
  send(target.dataset.action, edit(target));
  if (target.type === "file") target.value = "";
});

document.addEventListener("input", ({ target }) => {
  if (!target.matches("textarea:not([data-when-left]), input[type=search]")) return;
  clearTimeout(typing);
  typing = setTimeout(() => send(target.dataset.action, edit(target)), 500);
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("button[data-action]");
  if (button) return send(button.dataset.action, edit(button), button.dataset.then);
  // A click on the curve picks the nearest of its points, which the slider below it also does.
  const plot = event.target.closest(".pickable .plot > svg");
  if (!plot) return;
  const box = plot.getBoundingClientRect();
  const corners = plot.querySelector(".steps").getAttribute("d").match(/-?[\d.]+/g).map(Number);
  const away = (n) => Math.hypot(box.left + (corners[2 * n] * box.width) / 100 - event.clientX, box.top + corners[2 * n + 1] - event.clientY);
  const slider = document.getElementById("point");
  slider.value = Array.from({ length: corners.length / 2 }, (_, n) => n).reduce((best, n) => (away(n) < away(best) ? n : best));
  send(slider.dataset.action, edit(slider));
});

document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  const field = event.target.closest(".drop")?.querySelector("input") || document.querySelector(".drop.first input");
  if (field) send(field.dataset.action, edit(field, event.dataTransfer.files));
});

// A field that is still being typed in has not been sent yet.
addEventListener("beforeunload", () => {
  const field = document.activeElement;
  if (field.matches("textarea, input[type=text]") && field.value !== field.defaultValue) {
    navigator.sendBeacon(`${location.pathname}/${field.dataset.action}`, edit(field));
  }
});

watch();
