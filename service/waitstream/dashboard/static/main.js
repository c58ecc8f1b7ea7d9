// Shows the page that the address names. A page fills `view`, and stops when `signal` aborts.

import { h } from "./lib/dom.js";
import { setConnection } from "./lib/live.js";
import { beginVisit } from "./lib/visits.js";
import { showMetrics } from "./pages/metrics.js";
import { showNew } from "./pages/new/page.js";
import { showOverview } from "./pages/overview/page.js";
import { showPlanner } from "./pages/planner.js";
import { showSimulation } from "./pages/simulation.js";
import { showSimulations } from "./pages/simulations.js";
import { showCopy } from "./pages/test/copy.js";
import { showDetails } from "./pages/test/details.js";
import { showTest } from "./pages/test/page.js";
import { showAdd } from "./pages/upload/add.js";
import { showUpload } from "./pages/upload/page.js";
import { showWebhooks } from "./pages/webhooks.js";

const ID = "(?<id>[A-Za-z0-9][\\w.-]*)";
const TEST = `(?<path>(?:streams|experiments)/${ID})`;
// Each is a path, its page, its place in the menu and its title.
const ROUTES = [
  ["/", showOverview, "#/", "Tests"],
  [`/${TEST}`, showTest, "#/"],
  [`/(?<path>streams/${ID})/details`, showDetails, "#/"],
  [`/(?<path>experiments/${ID})/comparisons/(?<index>\\d+)`, showDetails, "#/"],
  [`/${TEST}/add`, showAdd, "#/"],
  [`/${TEST}/copy`, showCopy, "#/"],
  ["/new", showNew, "#/new", "New test"],
  ["/metrics", showMetrics, "#/metrics", "Metrics"],
  ["/upload", showUpload, "#/upload", "Upload"],
  ["/planner", showPlanner, "#/planner", "Planner"],
  ["/simulations", showSimulations, "#/simulations", "Simulations"],
  [`/simulations/${ID}`, showSimulation, "#/simulations", "Simulation"],
  ["/webhooks", showWebhooks, "#/webhooks", "Webhooks"],
  [".*", showMissing, null, "No such page"],
].map(([path, ...rest]) => [new RegExp(`^${path}$`), ...rest]);

const main = document.querySelector("main");
let leaving = new AbortController();

function showMissing(view) {
  view.append(h("h1", {}, "No such page"), h("a", { href: "#/" }, "Go to the tests"));
}

function route() {
  leaving.abort();
  leaving = new AbortController();
  setConnection(null);
  const [, address, search] = location.hash.match(/^#?([^?]*)\??(.*)$/);
  const path = address || "/";
  const [pattern, show, section, title] = ROUTES.find(([pattern]) => pattern.test(path));
  const named = path.match(pattern).groups;
  document.title = `${title ?? named.id} · waitstream`;
  for (const link of document.querySelectorAll(".top a:not(.brand)")) {
    link.ariaCurrent = link.getAttribute("href") === section ? "page" : null;
  }
  const view = h("div", { class: "stack" });
  main.replaceChildren(view);
  const { signal } = leaving;
  show(view, { ...named, query: new URLSearchParams(search), signal, keep: beginVisit(signal) });
}

document.querySelector("#skip").onclick = () => main.focus();
addEventListener("hashchange", () => {
  route();
  main.focus({ preventScroll: true });
});
route();
