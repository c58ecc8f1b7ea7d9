// A Plotly chart in the page's colours. Plotly reads markup, so it is never given users' text.

import { ApiError } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";

// Plotly leaves out its inline styles for maps, which the policy would block, if this id exists.
const MAP_STYLES = "9f215cf04c5486422605d13261cb87401f4e7763b6296af81e98efbc0130da53";
const OPTIONS = { displayModeBar: false, showTips: false };
let loading = null;

/** It is large, so only a page with a chart loads it. */
function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const script = h("script", { id: MAP_STYLES, src: "assets/plotly.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      script.remove();
      loading = null;
      reject(new ApiError(0, { detail: "The charts could not be loaded." }));
    };
    document.head.append(script);
  });
  return loading;
}

/**
 * A figure, and a function that draws in it. That takes a function from the colours to
 * `{traces, shapes, yaxis, legend, caption}`, which is called again when the theme or size changes.
 */
export function plot(title, signal) {
  const area = h("div", { class: "plot", role: "img", "aria-label": title });
  const legend = h("ul", { class: "legend" });
  const caption = h("figcaption", { class: "note" });
  let latest = null;

  async function draw(describe) {
    const Plotly = await loadPlotly();
    if (signal.aborted) return;
    latest = describe;
    const style = getComputedStyle(area);
    const colour = (name) => style.getPropertyValue(`--${name}`).trim();
    const chart = describe(colour);
    const keys = chart.legend.filter(Boolean);
    patch(
      legend,
      keys.map(([kind, text]) => h("li", {}, h("span", { class: `key ${kind}` }), text)),
    );
    patch(caption, chart.caption);
    if (!area.clientWidth) return;
    await Plotly.react(area, chart.traces, layout(chart, colour, area, style.fontFamily), OPTIONS);
  }

  const redraw = () => latest && draw(latest);
  const sizes = new ResizeObserver(redraw);
  sizes.observe(area);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw, { signal });
  signal.addEventListener("abort", () => {
    sizes.disconnect();
    window.Plotly?.purge(area);
  });
  return [
    h("figure", { class: "card stack tight" }, h("h2", {}, title), legend, area, caption),
    draw,
  ];
}

function layout({ shapes, yaxis, last }, colour, area, family) {
  const axis = { fixedrange: true, zeroline: false, automargin: true, ticklabelstandoff: 6 };
  return {
    width: area.clientWidth,
    height: area.clientHeight,
    margin: { l: 48, r: 8, t: 8, b: 40 },
    font: { family, size: 12, color: colour("muted") },
    paper_bgcolor: colour("surface"),
    plot_bgcolor: colour("surface"),
    showlegend: false,
    dragmode: false,
    hovermode: "x unified",
    hoverlabel: {
      bgcolor: colour("surface"),
      bordercolor: colour("edge"),
      font: { color: colour("text") },
    },
    xaxis: {
      ...axis,
      range: [0, 1.02 * last],
      title: { text: "Units", standoff: 6, font: { size: 12 } },
      showgrid: false,
      linecolor: colour("edge"),
      hoverformat: ",d",
      spikecolor: colour("edge"),
      spikethickness: -1,
      nticks: Math.min(7, last + 1),
    },
    yaxis: { ...axis, gridcolor: colour("line"), exponentformat: "e", nticks: 6, ...yaxis },
    shapes: shapes.filter(Boolean),
  };
}
