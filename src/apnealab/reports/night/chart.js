// Lanes of signals, states and events over one time axis, drawn on a canvas.

const INK = "#17222d";
const MUTED = "#5a6875";
const GRID = "#e3e8ed";
const LANE = "#f6f8fa";
const MARK = "#f0e4424a";
const FONT = '-apple-system, BlinkMacSystemFont, "Segoe UI", Roboto, Arial, sans-serif';
const LABEL_WIDTH = 216;
// A narrower chart has each label above its lane, and only the ticks beside it.
const NARROW_WIDTH = 560;
const TICKS_WIDTH = 46;
const LABEL_HEIGHT = 16;
// A page is laid out for paper after its scripts have run, so the chart is drawn at this width, and scaled.
const PRINT_WIDTH = 860;
const AXIS_HEIGHT = 40;
const HEADING_HEIGHT = 24;
const KEY_HEIGHT = 16;
// In a view this short a wave fills its lane, but one far below its usual swing of 10 is not blown up.
const BREATHS_VIEW_S = 600;
const LEAST_WAVE_REACH = 4;
const TICK_STEPS_S = [5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 43200];

/** The clock time, or the time since the start if the files have no clock. */
function timeText(night, time, withSeconds = true) {
  const total = Math.floor(time + (night.clock_s ?? 0));
  const hours = Math.floor(total / 3600);
  const parts = [night.clock_s === null ? hours : hours % 24, Math.floor(total / 60) % 60, total % 60];
  return parts.slice(0, withSeconds ? 3 : 2).map((part) => String(part).padStart(2, "0")).join(":");
}

/** A wave comes as a byte a sample: 0 is missing, and the rest stand for signed square roots. */
function unpack(lane) {
  const levels = Array.from({ length: 256 }, (_, byte) => {
    const root = (byte - 128) / 127;
    return byte ? Math.round(100 * lane.limit * root * Math.abs(root)) / 100 : null;
  });
  return Array.from(atob(lane.packed), (letter) => levels[letter.charCodeAt(0)]);
}

function samplesBetween(lane, from, to) {
  const index = (time) => Math.max(0, Math.floor((time - lane.start_s) * lane.rate_hz));
  return lane.values.slice(index(from), index(to)).filter((value) => value !== null);
}

/** What a lane shows at one time, in words. */
function readingAt(lane, time) {
  if (lane.type === "line") {
    const value = lane.values[Math.floor((time - lane.start_s) * lane.rate_hz)] ?? null;
    return value === null ? "" : `${value} ${lane.unit}`.trim();
  }
  const span = lane.spans.find(([onset, duration]) => onset <= time && time < onset + duration);
  return span ? lane.states[span[2]].name : "";
}

class Chart {
  constructor(canvas, night, lanes) {
    Object.assign(this, { canvas, night, lanes, from: 0, to: night.duration_s });
    this.context = canvas.getContext("2d");
    // A span to shade, and the time under the pointer.
    this.mark = null;
    this.cursor = null;
    this.printing = false;
    canvas.addEventListener("pointermove", (event) => this.point(this.timeAt(event.offsetX)));
    canvas.addEventListener("pointerleave", () => this.point(null));
    new ResizeObserver(() => this.draw()).observe(canvas);
    for (const name of ["beforeprint", "afterprint"]) {
      addEventListener(name, () => {
        this.printing = name === "beforeprint";
        this.point(null);
      });
    }
    this.layOut();
  }

  layOut() {
    let top = 6;
    this.rows = this.lanes.map((lane, index) => {
      const heading = lane.heading === this.lanes[index - 1]?.heading ? null : lane.heading;
      const headingY = top + HEADING_HEIGHT - 11;
      if (heading) top += HEADING_HEIGHT + (lane.type === "events" ? 0 : 6);
      if (this.narrow) top += LABEL_HEIGHT;
      const row = { lane, heading, headingY, top, height: lane.height };
      top += lane.height + (lane.type === "events" ? 3 : 12) + (lane.keyed ? KEY_HEIGHT : 0);
      return row;
    });
    this.bottom = top;
    this.canvas.style.height = this.printing ? "auto" : `${top + AXIS_HEIGHT}px`;
  }

  get fullWidth() { return this.printing ? PRINT_WIDTH : this.canvas.clientWidth; }
  get narrow() { return this.fullWidth < NARROW_WIDTH; }
  get left() { return this.narrow ? TICKS_WIDTH : LABEL_WIDTH; }
  get width() { return this.fullWidth - this.left - 6; }
  x(time) { return this.left + ((time - this.from) / (this.to - this.from)) * this.width; }
  timeAt(x) { return this.from + ((x - this.left) / this.width) * (this.to - this.from); }
  laneAt(y) { return this.rows.find((row) => row.top - 2 <= y && y < row.top + row.height + 2)?.lane; }

  show(from, to) {
    Object.assign(this, { from, to });
    Object.assign(this.canvas.dataset, { from, to });
    this.draw();
  }

  point(time) {
    this.cursor = time !== null && this.from <= time && time <= this.to ? time : null;
    this.draw();
  }

  draw() {
    const { canvas, context } = this;
    const density = this.printing ? 3 : devicePixelRatio;
    this.layOut();
    canvas.width = this.fullWidth * density;
    canvas.height = (this.bottom + AXIS_HEIGHT) * density;
    context.scale(density, density);
    context.textBaseline = "middle";
    for (const row of this.rows) this.fill(this.from, this.to, row.top, row.height, LANE);
    this.drawAxis();
    if (this.mark) this.fill(...this.mark, 0, this.bottom, MARK, 3);
    for (const row of this.rows) {
      if (row.lane.type === "line") this.drawLine(row);
      else this.drawSpans(row);
      this.drawLabel(row);
    }
    const [lightsOff, lightsOn] = this.night.span_s;
    this.fill(this.from, lightsOff, 0, this.bottom, "#ffffffb0");
    this.fill(lightsOn, this.to, 0, this.bottom, "#ffffffb0");
    if (this.cursor !== null) this.drawCursor();
  }

  fill(from, to, top, height, colour, leastWidth = 0) {
    if (to < this.from || from > this.to || to < from) return;
    const [left, right] = [this.x(Math.max(from, this.from)), this.x(Math.min(to, this.to))];
    this.context.fillStyle = colour;
    this.context.fillRect(left, top, Math.max(right - left, leastWidth), height);
  }

  text(words, x, y, { align = "left", colour = MUTED, size = 11, bold = false, room } = {}) {
    Object.assign(this.context, { textAlign: align, fillStyle: colour });
    this.context.font = `${bold ? 600 : 400} ${size}px ${FONT}`;
    this.context.fillText(words, x, y, room);
  }

  drawAxis() {
    const clock = this.night.clock_s ?? 0;
    const step = TICK_STEPS_S.find((seconds) => (seconds / (this.to - this.from)) * this.width >= (this.narrow ? 54 : 72)) ?? 86400;
    for (let time = Math.ceil((this.from + clock) / step) * step - clock; time <= this.to; time += step) {
      for (const row of this.rows) this.fill(time, time, row.top, row.height, GRID, 1);
      const x = this.x(time);
      if (x > this.fullWidth - 22) break;
      this.text(timeText(this.night, time, step < 60), x, this.bottom + 10, { align: "center" });
    }
    const title = this.night.clock_s === null ? "Time since the start" : "Clock time";
    const unit = step < 60 ? "h:min:s" : "h:min";
    this.text(`${title} (${unit})`, this.left + this.width / 2, this.bottom + 30, { align: "center" });
  }

  drawLabel({ lane, heading, headingY, top, height }) {
    const reading = this.cursor === null ? "" : readingAt(lane, this.cursor);
    const room = this.left - (lane.type === "events" ? 10 : 46);
    if (heading) this.text(heading, 0, headingY, { colour: INK, size: 13, bold: true });
    if (lane.keyed) this.drawKey(lane, top + height + KEY_HEIGHT / 2 + 2);
    if (this.narrow) {
      const signal = lane.type !== "events";
      const words = [lane.label, signal && (reading || lane.unit)].filter(Boolean).join(", ");
      const style = { colour: signal ? INK : MUTED, size: 12, bold: signal, room: this.width };
      this.text(words, this.left, top - LABEL_HEIGHT / 2, style);
    } else if (lane.type === "events") {
      this.text(lane.label, 0, top + height / 2, { size: 12, room });
    } else {
      this.text(lane.label, 0, top + 8, { colour: INK, size: 13, bold: true, room });
      this.text(reading || lane.unit, 0, top + 24, { colour: reading ? INK : MUTED, size: 12, room });
    }
  }

  drawKey(lane, y) {
    let x = 0;
    for (const { name, colour } of lane.states) {
      this.context.fillStyle = colour;
      this.context.fillRect(x, y - 4, 8, 8);
      this.text(name, x + 11, y);
      x += 21 + this.context.measureText(name).width;
    }
  }

  rangeOf(lane) {
    if (!lane.packed || this.to - this.from > BREATHS_VIEW_S) return lane.range;
    const reach = 1.05 * Math.max(LEAST_WAVE_REACH, ...samplesBetween(lane, this.from, this.to).map(Math.abs));
    return [-reach, reach];
  }

  drawCursor() {
    const x = Math.min(this.x(this.cursor), this.fullWidth - 34);
    this.fill(this.cursor, this.cursor, 0, this.bottom, INK, 1);
    this.context.fillRect(x - 34, this.bottom, 68, 19);
    this.text(timeText(this.night, this.cursor), x, this.bottom + 10, { align: "center", colour: "#fff" });
  }

  drawLine({ lane, top, height }) {
    const { context } = this;
    const [low, high] = this.rangeOf(lane);
    const y = (value) => top + height * (1 - (Math.min(Math.max(value, low), high) - low) / (high - low));
    for (const tick of lane.ticks) {
      this.fill(this.from, this.to, Math.round(y(tick)), 1, GRID);
      this.text(String(tick).replace("-", "−"), this.left - 6, y(tick), { align: "right" });
    }
    // Where samples outnumber pixels, a column shows their mean over their range, so that no dip is lost.
    const step = Math.max(1, Math.round(((this.to - this.from) * lane.rate_hz) / this.width));
    const first = Math.max(0, Math.floor(((this.from - lane.start_s) * lane.rate_hz) / step - 1) * step);
    const last = Math.min(lane.values.length, (this.to - lane.start_s) * lane.rate_hz + step);
    const columnWidth = this.x(step / lane.rate_hz) - this.x(0);
    const [line, spread] = [new Path2D(), new Path2D()];
    let joined = false;
    for (let index = first; index < last; index += step) {
      let [count, sum, least, most] = [0, 0, Infinity, -Infinity];
      for (let at = index; at < index + step; at++) {
        const value = lane.values[at] ?? null;
        if (value === null) continue;
        count += 1;
        sum += value;
        least = Math.min(least, value);
        most = Math.max(most, value);
      }
      if (count) {
        const x = this.x(lane.start_s + (index + step / 2) / lane.rate_hz);
        spread.rect(x - columnWidth / 2, y(most), columnWidth, y(least) - y(most));
        line[joined ? "lineTo" : "moveTo"](x, y(sum / count));
      }
      joined = count > 0;
    }
    context.save();
    context.beginPath();
    context.rect(this.left, top - 1, this.width, height + 2);
    context.clip();
    Object.assign(context, { fillStyle: `${lane.colour}55`, strokeStyle: lane.colour, lineJoin: "round" });
    context.lineWidth = step > 1 ? 1 : 1.5;
    context.fill(spread);
    context.stroke(line);
    context.restore();
  }

  /** Events share one line. A lane of states gives each state a line of its own, as a hypnogram does. */
  drawSpans({ lane, top, height }) {
    const stacked = lane.type === "states";
    const each = stacked ? height / lane.states.length : height;
    for (const [onset, duration, state] of lane.spans) {
      const y = top + (stacked ? state * each : 0);
      this.fill(onset, onset + duration, y + 1, each - 2, lane.states[state].colour, stacked ? 0.6 : 1.2);
    }
    if (!stacked) return;
    lane.states.forEach(({ name }, index) => {
      const room = Math.min(70, this.left - 6);
      this.text(name, this.left - 6, top + (index + 0.5) * each, { align: "right", size: 10, room });
    });
  }
}
