// The file browser. It has the rights of whoever signed in, and no more.

import { call, get, urlOf } from "./api.js";
import { ask, badge, button, complain, facts, fill, h, notify, search, table } from "./dom.js";
import { count, moment, size, words } from "./format.js";
import { startUpload, uploadList } from "./uploads.js";

const PAGE = 200;
const LOCALITIES = {
  ONLINE: ["disk", "good"],
  ONLINE_AND_NEARLINE: ["disk and tape", "good"],
  NEARLINE: ["tape", "warn"],
  NONE: ["empty", "plain"],
  LOST: ["lost", "bad"],
  UNAVAILABLE: ["unavailable", "bad"],
};
const READABLE = ["ONLINE", "ONLINE_AND_NEARLINE", "NONE"];
const REPLICA_TONES = { alive: "teal", creating: "blue", sentenced: "plain", offline: "warn", invalid: "bad" };
const ICONS = { folder: "M1.5 3h4.5l1.5 2h7v8h-13z", file: "M3.5 1.5h6l3 3v10h-9zM9.5 1.5v3h3" };

// The stage request of each path that this tab has asked for and still waits for.
const staging = new Map();

const join = (directory, name) => `${directory.replace(/\/$/, "")}/${name}`;
const folderLink = (path, text) => h("a", { href: `#files${urlOf(path)}`, "data-key": path }, text);
const icon = (shape, tone) =>
  h("svg", { class: `icon ${tone}`, viewBox: "0 0 16 16", "aria-hidden": "true" }, h("path", { d: ICONS[shape] }));

function crumbs(path) {
  const names = path.split("/").filter(Boolean);
  const links = names.map((name, index) => folderLink(`/${names.slice(0, index + 1).join("/")}`, name));
  return h("h1", { class: "crumbs" }, folderLink("/", "Files"), links);
}

function whereabouts(file) {
  if (file.is_dir) return null;
  if (file.busy) return badge("being written", "blue");
  const replicas = file.replicas?.map(({ element, state }) =>
    badge(state === "alive" ? element : `${element}: ${state}`, REPLICA_TONES[state], `This replica is ${state}`));
  const waits = staging.has(file.path) && file.locality === "NEARLINE";
  return [badge(...LOCALITIES[file.locality]), waits && badge("staging", "blue"), replicas];
}

function showFile(file) {
  const checksums = Object.entries(file.checksums).map(([name, value]) => [name, h("code", {}, value)]);
  const about = { Path: file.path, Size: `${count(file.size)} bytes`, Modified: moment(file.modified_at), Owner: file.owner };
  const keeping = { Kept: words(file.storage_type), Until: file.expires_at && moment(file.expires_at), Space: file.space };
  return ask(file.name, facts({ ...about, Where: whereabouts(file), ...Object.fromEntries(checksums), ...keeping }));
}

async function stage(file) {
  const { requestId } = await call("POST", "/api/v1/stage", { files: [{ path: file.path }] });
  staging.set(file.path, requestId);
}

async function followStaging() {
  for (const [path, id] of staging) {
    const [{ state, error }] = (await call("GET", `/api/v1/stage/${id}`).catch(() => null))?.files ?? [{}];
    if (state === "SUBMITTED" || state === "STARTED") continue;
    staging.delete(path);
    if (state === "COMPLETED") notify(`${path} is on disk.`);
    else if (error) notify(`${path} was not staged: ${error}`, "bad");
  }
}

async function remove(file) {
  const warning = file.is_dir ? "Only an empty folder is deleted." : "This cannot be undone.";
  if (await ask(`Delete ${file.name}?`, h("p", {}, warning), "Delete")) {
    await call("DELETE", urlOf(file.path), null, { Depth: "0" });
  }
}

async function makeFolder(directory) {
  const name = h("input", { required: true, pattern: "(?!\\.\\.?$)[^\\/]+", title: "A name with no slash" });
  if (await ask("New folder", h("label", {}, "Name", name), "Create")) await call("MKCOL", urlOf(join(directory, name.value)));
}

async function send(directory, chosen, refresh) {
  for (const content of chosen) {
    const path = join(directory, content.name);
    const taken = await call("HEAD", urlOf(path)).then(() => true, () => false);
    if (!taken || (await ask(`Replace ${content.name}?`, h("p", {}, "This folder has a file of that name."), "Replace"))) {
      startUpload(path, content, taken).then(refresh);
    }
  }
}

function columnsOf(folder, refresh) {
  const act = (label, action, file) => button(label, file.name, () => action(file).then(refresh));
  const name = (file) => file.is_dir
    ? [icon("folder", "blue"), folderLink(file.path, file.name)]
    : [icon("file", "plain"), button(file.name, null, () => showFile(file), "link")];
  const download = (file) => {
    const label = `Download ${file.name}`;
    return h("a", { class: "button", href: urlOf(file.path), download: file.name, "aria-label": label, "data-key": label }, "Download");
  };
  const modified = (file) => h("span", { title: moment(file.modified_at) }, moment(file.modified_at).slice(0, 16));
  const actions = (file) => [
    !file.busy && READABLE.includes(file.locality) && download(file),
    file.locality === "NEARLINE" && !staging.has(file.path) && act("Stage", stage, file),
    folder.writable && act("Delete", remove, file),
  ];
  return [
    ["Name", name, "path"],
    ["Size", (file) => !file.is_dir && size(file.size), "number"],
    ["Modified", (file) => folder.backend && modified(file)],
    ["Owner", (file) => file.owner],
    ["Where", whereabouts],
    ["", actions, "number"],
  ];
}

export function files(refresh, path) {
  const query = { path, containing: "", offset: 0, limit: PAGE };
  const change = (changes) => {
    Object.assign(query, changes);
    refresh();
  };
  const picker = h("input", { type: "file", multiple: true, hidden: true });
  picker.onchange = () => send(path, [...picker.files], refresh).catch(complain).finally(() => (picker.value = ""));
  const [tools, list] = [h("span", { class: "bar" }), h("div", { class: "card" })];
  const dragging = (over) => (event) => {
    event.preventDefault();
    area.classList.toggle("dropping", over);
    if (event.type === "drop") send(path, [...event.dataTransfer.files], refresh).catch(complain);
  };
  const area = h("div", { ondragover: dragging(true), ondragleave: dragging(false), ondrop: dragging(false) }, list);

  function pager(folder) {
    const end = query.offset + folder.children.length;
    const turn = (label, offset) => button(label, "page", () => change({ offset }));
    const place = h("span", { class: "soft" }, `${count(query.offset + 1)} to ${count(end)} of ${count(folder.count)}`);
    const turns = [query.offset > 0 && turn("Previous", query.offset - PAGE), end < folder.count && turn("Next", end)];
    return turns.some(Boolean) && h("div", { class: "bar" }, place, turns);
  }

  const filter = search("Filter by name", (containing) => change({ containing, offset: 0 }));
  return {
    content: [h("div", { class: "bar" }, crumbs(path), filter, tools, picker), uploadList, area],
    // A listing may be costly, so it is repeated only while files are on their way from tape.
    isLive: () => staging.size > 0,
    load: () => followStaging().then(() => get("browse", query)),
    fail: (error) => fill(list, h("p", { class: "empty" }, error.message)),
    show(folder) {
      const children = folder.children.map((child) => ({ ...child, path: join(folder.path, child.name) }));
      fill(tools, button("Refresh", null, refresh), folder.writable && [
        button("New folder", null, () => makeFolder(path).then(refresh)),
        button("Upload", null, () => picker.click(), "primary"),
      ]);
      const whenEmpty = query.containing ? "No name matches." : "There is nothing here.";
      fill(list, table(children, columnsOf(folder, refresh), whenEmpty), pager(folder));
    },
  };
}
