// The page's loop: it polls the centre, and shows the centre's own alerts above a row for each site.
// The present is always the centre's `time`, since the browser's clock may be wrong.

import { ask } from "./ask.js";
import { byId, element, keyed, setChildren, setText } from "./dom.js";
import { STATES, secondOf, silenceNotes } from "./phrases.js";
import { Row } from "./row.js";
import { drawDays } from "./strip.js";
import { capital, plural, whole } from "./words.js";

const POLL_MS = 2000;
const PATIENCE_MS = 8000;

let heard = null; // the last answer
let rows = new Map(); // by the site's name

function worstState({ sites, alerts, faults, relay_fault: relayFault }) {
  const states = new Set(sites.map(({ state }) => state));
  if (alerts.length) states.add("critical");
  if (faults.length || relayFault) states.add("warning");
  return Object.keys(STATES).find((state) => states.has(state)) ?? "ok";
}

function showTally({ sites }) {
  const counts = Object.entries(STATES).flatMap(([state, { tone, counted }]) => {
    const count = sites.filter((site) => site.state === state).length;
    return count ? [new Text(", "), element("b", tone, `${whole(count)} ${counted}`)] : [];
  });
  setChildren(byId("tally"), [new Text(`${plural(sites.length, "site")}: `), ...counts.slice(1)]);
}

function showAlerts({ alerts, silenced, faults, relay_fault: relayFault }) {
  const active = alerts.filter(({ site }) => !site).map(({ name }) => name);
  // The relay's alert is raised only after a while, and its fault is worth seeing before that.
  const ofRelay = relayFault && !active.includes("relay_failing") ? [`the relay fails: ${relayFault}`] : [];
  setChildren(byId("alerts"), [
    ...alerts.map(({ name, site, since, message, silenced_until: end }) =>
      keyed(`${name} ${site}`, element(
        "li", "critical", element("b", "", name), `: ${message}`,
        element("small", "", `Since ${secondOf(since)}`),
        end === null ? "" : element("span", "badge", `Silenced until ${secondOf(end)}`),
      )),
    ),
    ...[...faults, ...ofRelay].map((text) => element("li", "warning", capital(text))),
    ...silenceNotes(silenced, active, secondOf),
  ]);
}

// A node that is moved loses its selection and its focus, so the others move around the one in use.
function arrange(parent, nodes) {
  const wanted = new Set(nodes);
  for (const node of [...parent.children]) if (!wanted.has(node)) node.remove();
  if (nodes.every((node, index) => parent.children[index] === node)) return;
  const inUse = getSelection().isCollapsed ? document.activeElement : getSelection().anchorNode;
  const held = nodes.findIndex((node) => node.contains(inUse));
  if (held < 0) return parent.append(...nodes);
  nodes[held].before(...nodes.slice(0, held));
  nodes[held].after(...nodes.slice(held + 1));
}

function showSites(centre) {
  const { sites } = centre;
  byId("network").hidden = false;
  for (const column of ["archive", "relay"]) {
    byId("network").classList.toggle(`no-${column}`, !sites.some((site) => site[column]));
  }
  drawDays(byId("days"), centre.time);
  rows = new Map(sites.map(({ name }) => [name, rows.get(name) ?? new Row(name)]));
  for (const site of sites) rows.get(site.name).show(site, centre);
  arrange(byId("sites"), [...rows.values()].map(({ node }) => node));
}

function show(centre) {
  byId("lost").hidden = true;
  document.title = `${worstState(centre).toUpperCase()} · ${centre.name}`;
  setText(byId("name"), centre.name);
  setText(byId("updated"), `Updated ${secondOf(centre.time)}`);
  setText(byId("about"), `emdr20d ${centre.version} · A site with no news answers only every few minutes, ` +
    "and at once when its health, alerts, GPS or silences change. Its values are as of that answer.");
  showTally(centre);
  showAlerts(centre);
  showSites(centre);
}

// Without the centre, nothing is known of the present. Only the names and the past stay.
function showLost(reason) {
  const since = heard ? ` It last answered at ${secondOf(heard.time)}.` : "";
  setText(byId("lost"), `Connection to the centre lost${reason ? ` (${reason})` : ""}.${since} Trying again.`);
  byId("lost").hidden = false;
  document.title = `NO CONTACT · ${heard?.name ?? "emdr20d centre"}`;
  setText(byId("tally"), "The state of the sites is not known.");
  setChildren(byId("alerts"), []);
  for (const row of rows.values()) row.showNothing();
}

async function poll() {
  try {
    heard = await ask("sites.json", PATIENCE_MS);
  } catch (error) {
    return showLost(error.reason);
  } finally {
    setTimeout(poll, POLL_MS);
  }
  show(heard);
}

poll();
