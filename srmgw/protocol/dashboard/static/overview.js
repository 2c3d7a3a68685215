// The admin's first page: traffic, storage and what has just failed.

import { failureTable, transferTable } from "./activity.js";
import { get } from "./api.js";
import { chart } from "./chart.js";
import { card, choice, fill, h } from "./dom.js";
import { count, rate, several, size } from "./format.js";
import { mountTable, replicaCard, spaceTable, tapeCard } from "./storage.js";

const SPANS = { 900: "Last 15 minutes", 3600: "Last hour", 21600: "Last 6 hours", 86400: "Last day", 604800: "Last week" };
let span = "900";

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

function tile(label, figure, detail, tone = "") {
  const soft = (text) => h("span", { class: "soft" }, text);
  return h("div", { class: "card" }, soft(label), h("span", { class: `figure ${tone}` }, figure), soft(detail));
}

function tiles({ history, mounts, workers, transfers, waiting, pins }) {
  const down = mounts.filter((mount) => mount.problem).length;
  const failed = sum(history.failures);
  const peak = (name) => `peak ${rate(Math.max(...history[name]) / history.step)}`;
  const serving = several(workers.length, "worker");
  return [
    tile("Mounts up", `${mounts.length - down} of ${mounts.length}`, serving, down ? "bad" : ""),
    tile("Uploaded", size(sum(history.uploaded)), peak("uploaded")),
    tile("Downloaded", size(sum(history.downloaded)), peak("downloaded")),
    tile("Requests", count(sum(history.requests)), `${count(failed)} failed`),
    tile("Transfers now", count(transfers.length), several(pins, "pin")),
    tile("Files waiting", count(waiting), "queued or staging"),
  ];
}

export function overview(refresh) {
  const throughput = chart("Throughput", [["Upload", "uploaded", "blue"], ["Download", "downloaded", "teal"]], rate, 1000);
  const perSecond = (value) => `${count(value)}/s`;
  const requests = chart("Requests", [["All", "requests", "blue"], ["Failed", "failures", "bad"]], perSecond, 1);
  const [figures, storage, traffic] = ["tiles", "pair", "stack"].map((kind) => h("div", { class: kind }));
  const spans = choice("Period", SPANS, span, (value) => {
    span = value;
    refresh();
  });
  const charts = [card("Throughput", throughput.legend, throughput.element), card("Requests", requests.legend, requests.element)];
  return {
    content: [h("div", { class: "bar" }, h("h1", {}, "Overview"), spans), figures, h("div", { class: "pair" }, charts), storage, traffic],
    load: () => Promise.all([get("admin/overview", { seconds: span }), get("admin/failures", { limit: 6 })]),
    show([now, { failures }]) {
      fill(figures, tiles(now));
      throughput.update(now.history);
      requests.update(now.history);
      fill(
        storage,
        card("Mounts", null, mountTable(now.mounts, refresh)),
        card("Spaces", null, spaceTable(now.spaces)),
        now.mounts.filter((mount) => mount.tape).map(tapeCard),
        now.mounts.filter((mount) => mount.backend === "replicated" && mount.report.elements).map(replicaCard),
      );
      fill(
        traffic,
        card("Recent failures", h("a", { href: "#failures", "data-key": "failures" }, "All failures"), failureTable(failures)),
        now.transfers.length > 0 && card("Transfers under way", null, transferTable(now.transfers.slice(0, 10), refresh)),
      );
    },
  };
}
