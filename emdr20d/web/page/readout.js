// The words under a chart, for the cell that the reader chooses by mouse, touch or keyboard.
//
// A chart describes itself as a grid: `columns` and `rows`, the `first` cell to choose, and the
// functions `cellAt(x, y)`, `outline(column, row)` and `words(column, row)`. Row 0 is the lowest.

import { byId, setText } from "./dom.js";

const HINT = "For values: point, tap or use the arrow keys.";
const clamp = (value, count) => Math.max(0, Math.min(Math.floor(value), count - 1));

export class Readout {
  #grid = null;
  #cell = null;

  constructor(svg, output = byId(`${svg.id}-readout`)) {
    this.svg = svg;
    this.output = output;
    this.cursor = document.createElementNS(svg.namespaceURI, "path");
    this.cursor.setAttribute("class", "cursor");
    svg.setAttribute("tabindex", "0");
    svg.setAttribute("role", "application"); // a screen reader then passes the arrow keys on
    svg.setAttribute("aria-describedby", this.output.id);
    svg.addEventListener("pointerdown", (event) => this.#point(event));
    svg.addEventListener("pointermove", (event) => this.#point(event));
    svg.addEventListener("keydown", (event) => this.#press(event));
    svg.addEventListener("focus", () => this.#choose(this.#cell ?? this.#grid?.first));
  }

  // Call this after each drawing. A chart with nothing to show has no grid.
  attach(grid) {
    const isAlike = grid?.columns === this.#grid?.columns;
    this.#grid = grid;
    this.svg.append(this.cursor);
    this.#choose(isAlike ? this.#cell : null);
  }

  #point({ clientX, clientY }) {
    const { left, top } = this.svg.getBoundingClientRect();
    this.#choose(this.#grid?.cellAt(clientX - left, clientY - top));
  }

  #press(event) {
    if (!this.#grid || event.altKey || event.ctrlKey || event.metaKey) return;
    const { columns, rows, first } = this.#grid;
    const [column, row] = this.#cell ?? first;
    const moves = {
      ArrowLeft: [column - 1, row], ArrowRight: [column + 1, row],
      ArrowDown: [column, row - 1], ArrowUp: [column, row + 1],
      Home: [0, columns > 1 ? row : 0], End: [columns - 1, columns > 1 ? row : rows - 1],
      Escape: null,
    };
    if (!(event.key in moves)) return;
    event.preventDefault();
    this.#choose(moves[event.key]);
  }

  #choose(cell) {
    const grid = this.#grid;
    this.#cell = grid && cell ? [clamp(cell[0], grid.columns), clamp(cell[1], grid.rows)] : null;
    this.cursor.setAttribute("d", this.#cell ? grid.outline(...this.#cell) : "");
    this.output.classList.toggle("chosen", this.#cell !== null);
    setText(this.output, this.#cell ? grid.words(...this.#cell) : grid ? HINT : "");
  }
}
