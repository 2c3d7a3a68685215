// Transfers, requests and failures, for admins.

import { API, call, get } from "./api.js";
import { ask, badge, button, card, choice, facts, fill, gauge, h, notify, search, table } from "./dom.js";
import { moment, recent, share, size, words } from "./format.js";

const TONES = {
  good: ["success", "done", "pinned"],
  blue: ["queued", "in_progress", "staging", "open", "committing"],
  warn: ["partial_success", "suspended", "expired"],
  bad: ["failure", "failed", "ended"],
};
const WHICH = { active: "Active", failed: "With a failure", all: "All" };

const stateBadge = (state) => badge(words(state), Object.keys(TONES).find((tone) => TONES[tone].includes(state)));

function abortButton(what, id, subject, refresh) {
  return button("Abort", `${what} ${id}`, async () => {
    if (!(await ask(`Abort this ${what}?`, h("p", {}, subject), "Abort"))) return;
    await call("POST", `${API}/admin/${what}s/${id}/abort`);
    notify(`The ${what} was aborted.`);
    refresh();
  });
}

async function showRequest(token) {
  const { request, files } = await get(`admin/requests/${token}`);
  const about = { Token: request.token, User: request.user, DN: request.dn, Description: request.description };
  const columns = [
    ["Path", (file) => (file.source ? `${file.source} → ${file.path}` : file.path), "path"],
    ["State", (file) => stateBadge(file.state)],
    ["Size", (file) => size(file.size), "number"],
    ["Cause", (file) => file.cause, "text"],
  ];
  const shown = files.toSorted((a, b) => Boolean(b.cause) - Boolean(a.cause)).slice(0, 200);
  const rest = files.length > shown.length && h("p", { class: "soft" }, `${shown.length} of ${files.length} files`);
  const body = [facts({ ...about, Made: moment(request.created_at), Cause: request.cause }), table(shown, columns, "No files."), rest];
  await ask(`A ${words(request.kind)} request`, body);
}

const requestLink = (token, key) => token && button(token.slice(0, 8), key, () => showRequest(token), "link");

export function transferTable(transfers, refresh) {
  const progress = (one) => (one.size ? gauge(one.bytes, one.size, share(one.bytes, one.size), "blue") : size(one.bytes));
  const columns = [
    ["Started", (one) => recent(one.started_at)],
    ["Kind", (one) => badge(one.kind, one.kind === "download" ? "teal" : "blue")],
    ["User", (one) => one.user],
    ["Path", (one) => one.path, "path"],
    ["Progress", progress],
    ["", (one) => abortButton("transfer", one.id, `${one.user}: ${one.path}`, refresh), "number"],
  ];
  return table(transfers, columns, "No transfer is under way.");
}

export function failureTable(failures, whenEmpty = "Nothing has failed.") {
  const columns = [
    ["Time", (one) => recent(one.time)],
    ["User", (one) => h("span", { title: [one.dn, one.peer].filter(Boolean).join(" at ") }, one.user ?? one.dn ?? one.peer ?? "–")],
    ["Operation", (one) => [badge(one.door), one.op]],
    ["Path", (one) => one.path, "path"],
    ["Result", (one) => badge(one.result, "bad")],
    ["Cause", (one) => [one.cause, " ", requestLink(one.request, `of ${one.time}`)], "path"],
  ];
  return table(failures, columns, whenEmpty);
}

export function activity(refresh) {
  const query = { which: "active", user: "" };
  const narrow = (name) => (value) => {
    query[name] = value;
    refresh();
  };
  const [transfers, requests] = [h("div"), h("div")];
  const columns = [
    ["Made", (one) => recent(one.created_at)],
    ["Token", (one) => requestLink(one.token)],
    ["Kind", (one) => words(one.kind)],
    ["User", (one) => one.user],
    ["State", (one) => stateBadge(one.phase)],
    ["Files", (one) => Object.entries(one.states).map(([state, number]) => `${number} ${state}`).join(", ")],
    ["First path", (one) => [one.path, one.cause && h("div", { class: "soft" }, one.cause)], "path"],
    ["", (one) => !one.finished_at && abortButton("request", one.token, `${one.user}: ${one.path}`, refresh), "number"],
  ];
  return {
    content: [
      h("div", { class: "bar" }, h("h1", {}, "Activity"), search("User", narrow("user"))),
      card("Transfers under way", null, transfers),
      card("Requests", choice("Which requests", WHICH, query.which, narrow("which")), requests),
    ],
    load: () => Promise.all([get("admin/overview", { seconds: 60 }), get("admin/requests", query)]),
    show([now, found]) {
      const theirs = now.transfers.filter((one) => !query.user || one.user === query.user);
      fill(transfers, transferTable(theirs.slice(0, 200), refresh));
      fill(requests, table(found.requests, columns, "There is no such request."));
    },
  };
}

export function failures(refresh) {
  const query = { containing: "", limit: 200 };
  const list = h("div", { class: "card" });
  const filter = search("User, path or cause", (text) => {
    query.containing = text;
    refresh();
  });
  return {
    content: [h("div", { class: "bar" }, h("h1", {}, "Failures"), filter), list],
    load: () => get("admin/failures", query),
    show: (found) => fill(list, failureTable(found.failures, query.containing ? "No failure matches." : undefined)),
  };
}
