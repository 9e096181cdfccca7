// Asking the daemon or the centre. A feed is one of its answers, and is asked for no more often than it needs.

const PATIENCE_MS = 32000;

export async function ask(path, patience) {
  const response = await fetch(`page/${path}`, { signal: AbortSignal.timeout(patience) });
  if (response.ok) return response.json();
  const reason = (await response.text()).trim().slice(0, 200) || `status ${response.status}`;
  throw Object.assign(new Error(reason), { reason });
}

export class Feed {
  data = null; // the last answer
  failure = null; // why the last request failed
  #isAsking = false;
  #asked = { at: -Infinity };

  constructor(path, restSeconds, onAnswer) {
    Object.assign(this, { path, restSeconds, onAnswer });
  }

  // A change of `news` has the feed asked at once. A change of `routine` waits for the feed's rest.
  async refresh(news, routine) {
    const hasRested = performance.now() - this.#asked.at >= 1000 * this.restSeconds;
    const hasChanged = news !== this.#asked.news || (hasRested && routine !== this.#asked.routine);
    if (this.#isAsking || !(hasChanged || this.failure || this.data?.is_counting)) return;
    this.#isAsking = true;
    this.#asked = { news, routine, at: performance.now() };
    try {
      this.data = await ask(this.path, PATIENCE_MS);
      this.failure = null;
    } catch (error) {
      this.failure = error.reason ?? "no answer came";
    }
    this.#isAsking = false;
    this.onAnswer();
  }

  // These are the words for a feed that is not whole or not fresh. `what` names its content.
  trouble(what) {
    const old = this.data ? " What is shown may be old." : "";
    if (this.failure) return `Could not load ${what}: ${this.failure}.${old} Trying again.`;
    if (!this.data) return `Loading ${what}.`;
    return this.data.is_counting ? `The daemon is still counting, so ${what} may not be complete.` : "";
  }
}
