// Builds the page from nodes. A string only ever becomes text, never markup.

const SVG_TAGS = new Set(["svg", "path"]);

export function h(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child !== false && child != null);

// Replaces the children that have changed. The focus stays on the element with the same data-key.
export function fill(parent, ...children) {
  const key = parent.contains(document.activeElement) && document.activeElement.dataset.key;
  const [old, fresh] = [[...parent.childNodes], present(children)];
  if (old.length !== fresh.length) parent.replaceChildren(...fresh);
  else old.forEach((node, index) => {
    if (!(fresh[index] instanceof Node && node.isEqualNode(fresh[index]))) node.replaceWith(fresh[index]);
  });
  if (key && document.activeElement.dataset.key !== key) {
    const heir = [...parent.querySelectorAll("[data-key]")].find((element) => element.dataset.key === key);
    (heir ?? document.getElementById("main")).focus({ preventScroll: true });
  }
}

export const badge = (text, tone = "plain", title) => h("span", { class: `badge ${tone}`, title }, text);

export const card = (title, extra, ...body) =>
  h("section", { class: "card", "aria-label": title }, h("div", { class: "bar" }, h("h2", {}, title), extra), body);

// `subject` tells one row's button from the next, for screen readers and for `fill`.
export function button(label, subject, action, kind) {
  const name = subject ? `${label} ${subject}` : label;
  const onclick = () => Promise.resolve().then(action).catch(complain);
  return h("button", { type: "button", class: kind, "aria-label": name, "data-key": name, onclick }, label);
}

export function choice(label, options, chosen, onchange) {
  const items = Object.entries(options).map(([value, text]) => h("option", { value, selected: value === chosen }, text));
  return h("select", { "aria-label": label, onchange: (event) => onchange(event.target.value) }, items);
}

export function search(label, onsearch) {
  let timer;
  const oninput = (event) => {
    clearTimeout(timer);
    timer = setTimeout(onsearch, 250, event.target.value);
  };
  return h("input", { type: "search", placeholder: label, "aria-label": label, oninput });
}

// Each column is [heading, row => content, class].
export function table(rows, columns, whenEmpty) {
  if (!rows.length) return h("p", { class: "empty" }, whenEmpty);
  const heading = ([text, , kind]) =>
    h("th", { scope: "col", class: kind }, text || h("span", { class: "unseen" }, "Actions"));
  const line = (row) => h("tr", {}, columns.map(([, show, kind]) => h("td", { class: kind }, show(row))));
  const head = h("thead", {}, h("tr", {}, columns.map(heading)));
  return h("div", { class: "scroll" }, h("table", {}, head, h("tbody", {}, rows.map(line))));
}

export function facts(entries, kind) {
  const known = Object.entries(entries).filter(([, value]) => value != null && value !== false);
  return h("dl", { class: kind }, known.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

export function gauge(part, whole, text, tone) {
  const share = whole ? Math.min(1, part / whole) : 0;
  const level = h("span", { class: tone ?? (share > 0.95 ? "bad" : share > 0.85 ? "warn" : "blue") });
  level.style.width = `${(100 * share).toFixed(1)}%`;
  return h("span", { class: "gauge" }, h("span", { class: "track" }, level), text);
}

let noticeTimer;

export function notify(text, tone = "good") {
  const notice = document.getElementById("notice");
  notice.className = tone;
  notice.textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => notice.replaceChildren(), tone === "bad" ? 15000 : 5000);
}

export const complain = (error) => notify(error.message, "bad");

// Resolves to true if `action` was chosen. Without one, the dialog only shows its body.
export function ask(title, body, action) {
  const dialog = document.getElementById("dialog");
  const onsubmit = (event) => {
    event.preventDefault();
    dialog.close("yes");
  };
  const buttons = [
    h("button", { type: "button", onclick: () => dialog.close() }, action ? "Cancel" : "Close"),
    action && h("button", { class: "primary" }, action),
  ];
  const heading = h("h2", { id: "dialog-title" }, title);
  dialog.replaceChildren(h("form", { class: "stack", onsubmit }, heading, body, h("footer", {}, buttons)));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true });
  });
}
