// The uploads of this tab. They run one at a time, and go on while other pages are shown.

import { upload } from "./api.js";
import { badge, button, card, fill, gauge, h, table } from "./dom.js";
import { share } from "./format.js";

export const uploadList = h("div", { class: "stack" });

let uploads = [];
let turn = Promise.resolve();

const isOver = (one) => one.result !== undefined;

addEventListener("beforeunload", (event) => uploads.every(isOver) || event.preventDefault());

function draw() {
  const state = (one) => {
    if (!isOver(one)) return gauge(one.sent, one.content.size, share(one.sent, one.content.size), "blue");
    return one.result === null ? badge("stored", "good") : [badge("failed", "bad"), one.result];
  };
  const columns = [
    ["File", (one) => one.path, "text"],
    ["State", state, "text"],
    ["", (one) => !isOver(one) && button("Cancel", `upload ${one.id}`, () => one.stop.abort()), "number"],
  ];
  const clear = button("Clear", "finished uploads", () => {
    uploads = uploads.filter((one) => !isOver(one));
    draw();
  });
  fill(uploadList, uploads.length > 0 && card("Uploads", clear, table(uploads, columns)));
}

export function startUpload(path, content, replaces) {
  const one = { id: crypto.randomUUID(), path, content, replaces, sent: 0, stop: new AbortController() };
  const progress = (sent) => {
    one.sent = sent;
    draw();
  };
  uploads.push(one);
  draw();
  turn = turn.then(async () => {
    try {
      one.stop.signal.throwIfAborted();
      await upload(path, one, progress, one.stop.signal);
      one.result = null;
    } catch (error) {
      one.result = one.stop.signal.aborted ? "it was cancelled" : error.message;
    }
    draw();
  });
  return turn;
}
