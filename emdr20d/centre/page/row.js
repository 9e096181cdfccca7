// One site's row, and the history that it opens. A row lasts as long as its site is listed.

import { Feed } from "./ask.js";
import { byId, element, setChildren, setText } from "./dom.js";
import { showEpisodes } from "./episodes.js";
import { STATES, ago, answers, cellsOf, notesOf } from "./phrases.js";
import { Strip } from "./strip.js";
import { minuteOf, plural } from "./words.js";

const COLUMNS = ["gps", "record", "count", "version", "archive", "relay"];
const NOT_KNOWN = { tone: "silenced", sign: "?", word: "Not known" };

let rowsMade = 0; // a site's name may hold anything, so a number makes the ids

export class Row {
  node = byId("row").content.firstElementChild.cloneNode(true);
  #site = null; // as the centre last gave it
  #now = null; // null while the centre is lost
  #feed;
  #strip;
  #drawn = {}; // what the list of episodes was last made from

  constructor(name) {
    const id = `site-${(rowsMade += 1)}`;
    this.#find(".history").id = `${id}-history`;
    this.#find(".readout").id = `${id}-readout`;
    this.#find("button").setAttribute("aria-controls", `${id}-history`);
    this.#find(".strip").setAttribute("aria-label", `The last seven days of ${name}`);
    setText(this.#find("button"), name);
    this.#strip = new Strip(this.#find(".strip"), this.#find(".readout"));
    this.#feed = new Feed(`history.json?${new URLSearchParams({ site: name })}`, 0, () => this.#showHistory());
    this.#find(".cells").addEventListener("click", ({ target }) => {
      // A tap on the strip reads an hour, and a drag over text selects it. Neither opens the row.
      const isSelecting = !getSelection().isCollapsed && this.node.contains(getSelection().anchorNode);
      if (target.closest("button") || !(target.closest(".week") || isSelecting)) this.#toggle();
    });
  }

  show(site, centre) {
    [this.#site, this.#now] = [site, centre.time];
    try {
      this.#fill(STATES[site.state], cellsOf(site, centre), notesOf(site, centre.time), answers(site));
      this.#strip.show(site.week, centre.time);
      this.#refreshHistory();
    } catch (error) {
      // Whatever one site sends, the other rows must still be shown.
      this.#fill(NOT_KNOWN, {}, [element("li", "warning", `This site cannot be shown: ${error.message}`)], false);
    }
  }

  showNothing() {
    this.#now = null;
    this.#fill(NOT_KNOWN, {}, [], false);
    this.#showHistory();
  }

  #find(selector) {
    return this.node.querySelector(selector);
  }

  #fill({ tone, sign, word }, cells, notes, isCurrent) {
    this.#find(".brief").className = `brief is-${tone}${isCurrent ? "" : " past"}`;
    const icon = Object.assign(element("i", "", sign), { ariaHidden: "true" });
    setChildren(this.#find(".state"), [icon, element("b", "", word)]);
    for (const column of COLUMNS) {
      const cell = cells[column] ?? { text: "–" };
      const detail = cell.detail ? [element("small", "", cell.detail)] : [];
      setChildren(this.#find(`.${column} > span`), [element("span", `value ${cell.tone ?? ""}`, cell.text), ...detail]);
    }
    setChildren(this.#find(".notes"), notes);
  }

  #toggle() {
    const history = this.#find(".history");
    history.hidden = !history.hidden;
    this.#find("button").setAttribute("aria-expanded", !history.hidden);
    this.#refreshHistory();
  }

  // The history is asked for only while the row is open, and again only when the centre has a new week.
  #refreshHistory() {
    const { week } = this.#site;
    if (week && !this.#find(".history").hidden) this.#feed.refresh(`${week.time} ${week.fault}`);
    this.#showHistory();
  }

  #showHistory() {
    const history = this.#find(".history");
    if (history.hidden) return;
    const [site, now, { data }] = [this.#site, this.#now, this.#feed];
    // A week that has a fault and no hours was never fetched, so its lack of entries says nothing.
    const week = site.week && data && (data.hours || !data.fault) ? data : null;
    const fault = data?.fault ? `${week ? "This could not be renewed" : "There is no history"}: ${data.fault}` : "";
    const trouble = site.week ? this.#feed.trouble("the history") || fault : "The centre has no history of this site yet.";
    setText(history.querySelector(".trouble"), trouble);

    const unended = now !== null && answers(site) && !data?.fault ? "still lasts" : "had not ended";
    if (this.#drawn.week !== week || this.#drawn.unended !== unended) {
      this.#drawn = { week, unended };
      // An empty severity keeps an entry's kind, which is the site's text, from becoming a class.
      const entries = week?.entries.map((entry) => ({ ...entry, severity: "" }));
      showEpisodes(history, week && { ...week, entries }, unended);
    }
    setText(history.querySelector(".caption"), week ? caption(week, now) : "");
  }
}

function caption({ time, entries_left_out: leftOut }, now) {
  const fetched = `Fetched from the site at ${minuteOf(time)} UTC${now === null ? "" : ` (${ago(time, now)})`}.`;
  return leftOut ? `${fetched} ${plural(leftOut, "older entry is", "older entries are")} left out.` : fetched;
}
