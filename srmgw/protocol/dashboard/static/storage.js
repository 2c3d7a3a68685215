// Mounts, spaces, tape and replicas, for admins.

import { API, call, get } from "./api.js";
import { ask, badge, button, card, facts, gauge, h, table } from "./dom.js";
import { count, moment, rate, sentence, several, share, size, words } from "./format.js";

const fullness = ({ total, free }) => (total == null ? "–" : gauge(total - free, total, share(total - free, total)));
const problem = (text) => text && h("div", { class: "bad" }, text);

async function showMount(path, refresh) {
  const mount = (await get("admin/overview", { seconds: 60 })).mounts.find((one) => one.path === path);
  const text = (value) => (typeof value === "object" ? JSON.stringify(value) : String(value));
  const report = Object.entries(mount.report).map(([name, value]) => [sentence(name), text(value)]);
  const body = facts({
    Backend: mount.backend,
    Problem: mount.problem,
    Checked: moment(mount.checked_at),
    "Answered in": mount.seconds != null && `${count(mount.seconds * 1000)} ms`,
    ...Object.fromEntries(report),
  });
  if (await ask(mount.path, body, mount.read_only ? "Make writable" : "Make read-only")) {
    await call("PATCH", `${API}/admin/mounts`, { path: mount.path, read_only: !mount.read_only });
    refresh();
  }
}

export function mountTable(mounts, refresh) {
  const state = (mount) => [
    mount.problem ? badge("down", "bad") : badge("up", "good"),
    mount.read_only && badge("read-only", "warn"),
    problem(mount.problem),
  ];
  return table(mounts, [
    ["Path", (mount) => button(mount.path, null, () => showMount(mount.path, refresh), "link")],
    ["Backend", (mount) => mount.backend],
    ["State", state, "text"],
    ["Used", fullness],
  ]);
}

export function spaceTable(spaces) {
  const shown = spaces.toSorted((a, b) => Boolean(a.owner) - Boolean(b.owner) || b.total - a.total).slice(0, 20);
  const taken = (space) => space.used + space.allocated;
  const columns = [
    ["Name", (space) => [space.description ?? space.token, space.owner && [" ", badge(space.owner)]], "text"],
    ["Mount", (space) => space.mount],
    ["Files", (space) => count(space.files), "number"],
    ["Used", (space) => gauge(taken(space), space.total, share(taken(space), space.total))],
  ];
  const more = spaces.length - shown.length;
  const rest = more > 0 && h("p", { class: "soft" }, `srmgw admin spaces lists ${count(more)} more.`);
  return [table(shown, columns, "No space is configured or reserved."), rest];
}

export function tapeCard({ path, tape, unarchived, report }) {
  const state = tape.down ? badge("down", "bad") : tape.transfers_allowed ? badge("up", "good") : badge("paused", "warn");
  const cache = tape.cache_size != null && gauge(tape.cache_used, tape.cache_size, share(tape.cache_used, tape.cache_size), "blue");
  const figures = {
    "Queued files": count(tape.queued),
    "On drives": several(tape.transfers_pending, "file"),
    "To archive": unarchived && `${several(unarchived.files, "file")}, ${size(unarchived.bytes)}`,
    "Drives allowed": count(tape.transfers_allowed),
    "Recall rate": rate(tape.transfer_rate),
    "Tape mounts": typeof report.mounts === "number" && count(report.mounts),
    "Disk cache": cache,
  };
  const badges = [report.simulator === true && badge("simulator"), state];
  return card(`Tape of ${path}`, badges, facts(figures, "wide"), tape.down && h("p", {}, tape.down));
}

export function replicaCard({ path, report }) {
  const troubles = [["lost", "bad"], ["degraded", "warn"], ["healing", "blue"]].filter(([name]) => report[name]);
  const badges = troubles.map(([name, tone]) => badge(`${count(report[name])} ${name}`, tone));
  const elements = Object.entries(report.elements).map(([name, element]) => ({ name, ...element }));
  const state = (element) => [
    badge(element.state, element.state === "online" ? "good" : "bad"),
    element.drain && badge(element.drain, "warn"),
    problem(element.problem),
  ];
  const held = ({ replicas }) =>
    Object.entries(replicas).filter(([, number]) => number).map(([name, number]) => `${count(number)} ${words(name)}`);
  const troubled = [["File", (one) => one.paths[0] ?? one.guid, "text"], ["Problem", (one) => one.problem, "text"]];
  return card(
    `Replicas of ${path}`,
    [h("span", { class: "soft" }, several(report.files, "file")), badges.length ? badges : badge("healthy", "good")],
    table(elements, [
      ["Element", (element) => element.name],
      ["State", state, "text"],
      ["Replicas", (element) => held(element).join(", ") || "none", "text"],
      ["Used", fullness],
    ]),
    report.problems.length > 0 && table(report.problems.slice(0, 10), troubled),
  );
}
