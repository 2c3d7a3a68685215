// Signs in, and shows the page that the URL's fragment names.
//
// A page is a function of (refresh, path) that gives {content, load, show}, and perhaps isLive and fail.

import { activity, failures } from "./activity.js";
import { API, call, get } from "./api.js";
import { badge, button, complain, fill, h } from "./dom.js";
import { files } from "./files.js";
import { sentence } from "./format.js";
import { overview } from "./overview.js";

const REFRESH_MS = 3000;
const part = (id) => document.getElementById(id);

let visitor = {};
let page = null;
let timer;
let latest = 0;

async function refresh() {
  clearTimeout(timer);
  const [asking, number] = [page, ++latest];
  try {
    const data = await asking?.load();
    if (number === latest) asking?.show(data);
  } catch (error) {
    if (number === latest && error.status !== 401) (asking.fail ?? complain)(error);
  }
  if (number === latest) timer = setTimeout(tick, REFRESH_MS);
}

function tick() {
  if (!document.hidden && page && (page.isLive?.() ?? true)) refresh();
  else timer = setTimeout(tick, REFRESH_MS);
}

function welcome(problem) {
  const command = (text) => h("pre", {}, h("code", {}, text));
  return h(
    "section",
    { class: "card welcome" },
    h("h1", {}, "Sign in"),
    problem && h("p", { role: "alert" }, badge("not signed in", "bad"), problem),
    h("p", {}, "With a grid proxy or a token, run this and open the link that it prints:"),
    command(`srmgw dashboard ${location.origin}`),
    h("p", {}, "As an admin on the gateway's host:"),
    command("srmgw admin dashboard --config FILE"),
    h("p", { class: "soft" }, "A link works once, within two minutes. A browser that has your grid certificate needs none."),
  );
}

function route() {
  const pages = !visitor.user ? {} : visitor.admin ? { overview, activity, failures, files } : { files };
  const [, wanted, path] = location.hash.match(/^#?([^/]*)(.*)$/s);
  const name = Object.hasOwn(pages, wanted) ? wanted : Object.keys(pages)[0];
  const link = (to) => h("a", { href: `#${to}`, "aria-current": to === name && "page", "data-key": to }, sentence(to));
  fill(part("pages"), Object.keys(pages).map(link));
  const hadFocus = part("main").contains(document.activeElement);
  page = name ? pages[name](refresh, decoded(path) || "/") : null;
  part("main").replaceChildren(...(page?.content ?? [welcome(visitor.problem)]));
  if (hadFocus) part("main").focus({ preventScroll: true });
  document.title = [name && sentence(name), visitor.site ?? "srmgw"].filter(Boolean).join(" · ");
  refresh();
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

async function signOut() {
  await call("DELETE", `${API}/session`);
  location.replace("/_srmgw/");
}

function enter(who) {
  visitor = who;
  fill(part("site"), who.site);
  fill(part("account"), who.user && [h("span", {}, who.user), who.admin && badge("admin", "blue"), button("Sign out", null, signOut)]);
  route();
}

async function start() {
  const code = location.hash.match(/^#sign-in=(.*)/)?.[1];
  if (code !== undefined) history.replaceState(null, "", "/_srmgw/");
  const asked = code === undefined ? get("session") : call("POST", `${API}/session`, { code });
  enter(await asked.catch((error) => ({ problem: error.message })));
}

addEventListener("hashchange", () => (location.hash.startsWith("#sign-in=") ? start() : route()));
addEventListener("signed-out", () => visitor.user && enter({ problem: "the session is over" }));
start();
