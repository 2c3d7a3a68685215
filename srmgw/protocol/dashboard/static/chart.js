// A chart of rates over time. The pointer or the arrow keys read off single values.

import { fill, h } from "./dom.js";
import { moment } from "./format.js";

function ceiling(value) {
  const magnitude = 10 ** Math.floor(Math.log10(value));
  return magnitude * [1, 2, 4, 6, 8, 10].find((factor) => factor * magnitude >= value);
}

// The last step is still filling. It counts for at least half a step, so that one early request makes no spike.
export function rates(history, name) {
  const { start, step, now, [name]: amounts } = history;
  const elapsed = (index) => Math.max(step / 2, Math.min(step, now - start - index * step));
  return amounts.map((amount, index) => amount / elapsed(index));
}

// `series` is a list of [label, name in the history, tone]. `least` is the smallest top of the scale.
export function chart(title, series, show, least) {
  const [legend, levels, times] = ["legend", "levels", "times"].map((kind) => h("div", { class: kind }));
  let [history, values, picked] = [null, [], null];

  const last = () => values[0].length - 1;
  const pick = (index) => {
    picked = index == null ? null : Math.max(0, Math.min(last(), index));
    draw();
  };
  const plot = h("svg", {
    viewBox: "0 0 1000 100",
    preserveAspectRatio: "none",
    tabindex: 0,
    role: "img",
    "aria-label": `${title}. The arrow keys move through time.`,
    onpointermove(event) {
      const box = plot.getBoundingClientRect();
      if (history) pick(Math.round(((event.clientX - box.left) / box.width) * last()));
    },
    onpointerleave: () => history && pick(null),
    onblur: () => history && pick(null),
    onkeydown(event) {
      const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (move && history) pick((picked ?? last()) + move);
    },
  });

  function draw() {
    const top = ceiling(Math.max(least, ...values.flat()));
    const x = (index) => ((1000 * index) / last()).toFixed(1);
    const timeOf = (index) => moment(history.start + index * history.step);
    const curves = values.map((points, number) => {
      const line = points.map((value, index) => `${x(index)},${(100 - (100 * value) / top).toFixed(1)}`).join("L");
      const tone = series[number][2];
      const shown = points.some(Boolean) || !number;
      return shown && [
        h("path", { class: `area ${tone}`, d: `M0,100L${line}L1000,100Z` }),
        h("path", { class: `curve ${tone}`, d: `M${line}` }),
      ];
    });
    const cursor = picked != null && h("path", { class: "cursor", d: `M${x(picked)},0V100` });
    fill(plot, h("path", { class: "grid", d: "M0,0H1000M0,50H1000M0,100H1000" }), curves, cursor);
    fill(levels, [top, top / 2, 0].map((level) => h("span", {}, show(level))));
    const part = history.step * last() > 86400 ? [5, 16] : [11, 16];
    fill(times, [0, 0.25, 0.5, 0.75, 1].map((along) => h("span", {}, timeOf(along * last()).slice(...part))));
    const reading = (number) => (picked == null ? "" : ` ${show(values[number][picked])}`);
    const keys = series.map(([label, , tone], number) => h("span", { class: tone }, label + reading(number)));
    fill(legend, picked != null && timeOf(picked).slice(11), keys);
  }

  return {
    legend,
    element: h("div", { class: "chart" }, levels, plot, times),
    update(latest) {
      history = latest;
      values = series.map(([, name]) => rates(history, name));
      pick(picked);
    },
  };
}
