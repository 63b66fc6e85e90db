// The page's controls: zooming the night, and stepping through its events.

const SHORTEST_VIEW_S = 30;
const BEFORE_EVENT_S = 45;
const AFTER_EVENT_S = 75;
const OXYGEN_LAG_S = 45;

const byId = (id) => document.getElementById(id);

/** A span of the given length about a centre, moved to lie within the night. */
function within(night, centre, length) {
  const span = Math.min(Math.max(length, SHORTEST_VIEW_S), night.duration_s);
  const from = Math.min(Math.max(centre - span / 2, 0), night.duration_s - span);
  return [from, from + span];
}

function startTimeline(night, onPick) {
  const chart = new Chart(byId("timeline"), night, night.lanes.filter((lane) => !lane.close_up));
  const { canvas } = chart;
  const slider = byId("pan");
  const length = () => chart.to - chart.from;
  const middle = () => (chart.from + chart.to) / 2;
  const show = (centre, span) => {
    chart.show(...within(night, centre, span));
    Object.assign(slider, { max: night.duration_s - length(), value: chart.from });
    slider.disabled = byId("zoom-out").disabled = byId("zoom-all").disabled = length() >= night.duration_s;
  };
  const showAll = () => show(0, night.duration_s);

  // Zooming in heads for the event in the viewer, if that is in sight.
  const target = () => (chart.mark?.[0] > chart.from && chart.mark[0] < chart.to ? chart.mark[0] : middle());
  byId("zoom-in").onclick = () => show(target(), length() / 2);
  byId("zoom-out").onclick = () => show(middle(), length() * 2);
  byId("zoom-all").onclick = canvas.ondblclick = showAll;
  slider.oninput = () => show(slider.valueAsNumber + length() / 2, length());

  canvas.addEventListener("wheel", (event) => {
    const pivot = chart.timeAt(event.offsetX);
    if (event.ctrlKey || event.metaKey) {
      const factor = Math.max(Math.exp(event.deltaY / 300), SHORTEST_VIEW_S / length());
      show(pivot + (middle() - pivot) * factor, length() * factor);
    } else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) {
      show(middle() + (event.deltaX / chart.width) * length(), length());
    } else {
      return;
    }
    event.preventDefault();
  }, { passive: false });

  canvas.onpointerdown = (down) => {
    const [start, mark] = [chart.timeAt(down.offsetX), chart.mark];
    const dragged = (event) => [start, chart.timeAt(event.offsetX)].sort((a, b) => a - b);
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = (event) => { chart.mark = dragged(event); };
    canvas.onlostpointercapture = () => {
      canvas.onpointermove = canvas.onpointerup = canvas.onlostpointercapture = null;
    };
    canvas.onpointercancel = () => { chart.mark = mark; };
    canvas.onpointerup = (up) => {
      const [from, to] = dragged(up);
      chart.mark = mark;
      if (Math.abs(up.clientX - down.clientX) > 5) show((from + to) / 2, to - from);
      else onPick(chart.laneAt(up.offsetY), start, (6 * length()) / chart.width);
      chart.draw();
    };
  };

  addEventListener("beforeprint", () => {
    const view = [middle(), length()];
    showAll();
    addEventListener("afterprint", () => show(...view), { once: true });
  });
  showAll();
  return {
    follow(event) {
      chart.mark = event && [event.onset, event.end];
      const hidden = event && (event.end < chart.from || event.onset > chart.to);
      show(hidden ? event.onset : middle(), length());
    },
  };
}

/** A lane marked `backdrop` is drawn, but not stepped through. */
const hasEvents = (lane) => lane.type === "events" && !lane.backdrop && lane.spans.length > 0;

function listEvents(night) {
  const events = night.lanes.filter(hasEvents).flatMap((lane) =>
    lane.spans.map(([onset, duration, state, note]) =>
      ({ lane, onset, duration, end: onset + duration, kind: lane.states[state].name, note })));
  return events.sort((a, b) => a.onset - b.onset);
}

function describe(night, event) {
  const length = event.duration < 180 ? `${Math.round(event.duration)} s` : `${Math.round(event.duration / 60)} min`;
  const facts = [event.lane.source, timeText(night, event.onset), length, event.note];
  for (const lane of night.lanes) {
    if (lane.key === "stage" || lane.key === "position") facts.push(readingAt(lane, event.onset));
    if (lane.key !== "spo2") continue;
    const values = samplesBetween(lane, event.onset, event.end + OXYGEN_LAG_S);
    const lowest = values.reduce((least, value) => Math.min(least, value), Infinity);
    if (values.length) facts.push(`lowest SpO₂ by ${OXYGEN_LAG_S} s after: ${lowest}%`);
  }
  return facts.filter(Boolean).join(" · ");
}

function startViewer(night, events, timeline) {
  const lanes = night.lanes.filter((lane) => lane.type !== "states" || lane.key === "predicted" || lane.always);
  const chart = new Chart(byId("close-up"), night, lanes);
  const filters = { source: byId("source"), kind: byId("kind") };
  const passes = (event) =>
    ["", event.lane.source].includes(filters.source.value) && ["", event.kind].includes(filters.kind.value);
  let shown = [];
  let index = 0;

  function go(next) {
    index = Math.min(Math.max(next, 0), shown.length - 1);
    const event = shown[index];
    byId("count").textContent = `${index + 1} of ${shown.length}`;
    byId("previous").disabled = index <= 0;
    byId("next").disabled = index >= shown.length - 1;
    byId("event-kind").textContent = event?.kind ?? "";
    byId("event-facts").textContent = event ? describe(night, event) : "No event passes these filters.";
    chart.canvas.hidden = !event;
    timeline.follow(event);
    if (!event) return;
    chart.mark = [event.onset, event.end];
    const margin = night.margin_s ?? 0;
    const [from, to] = [event.onset - BEFORE_EVENT_S - margin, event.end + AFTER_EVENT_S + margin];
    chart.show(...within(night, (from + to) / 2, to - from));
  }

  // A change of filter keeps the place in the night.
  function filter() {
    const place = shown[index]?.onset ?? 0;
    shown = events.filter(passes);
    const distances = shown.map((event) => Math.abs(event.onset - place));
    go(distances.indexOf(distances.reduce((least, distance) => Math.min(least, distance), Infinity)));
  }

  const sources = night.lanes.filter(hasEvents);
  for (const name of new Set(sources.map((lane) => lane.source))) filters.source.add(new Option(name, name));
  for (const name of new Set(events.map((event) => event.kind))) filters.kind.add(new Option(name, name));
  filters.source.selectedIndex = 1;
  filters.source.onchange = filters.kind.onchange = filter;
  const differing = sources.find((lane) => lane.keyed);
  if (differing) {
    const button = Object.assign(byId("disagreements"), { hidden: false });
    button.textContent = `Disagreements (${differing.spans.length})`;
    button.onclick = () => {
      [filters.source.value, filters.kind.value] = [differing.source, ""];
      filter();
    };
  }
  byId("previous").onclick = () => go(index - 1);
  byId("next").onclick = () => go(index + 1);
  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || event.altKey || event.metaKey || event.target === byId("pan")) return;
    event.preventDefault();
    go(index + step);
  });
  filter();

  return {
    pick(lane, time, slack) {
      const near = events.filter((event) => event.lane === lane && event.onset - slack <= time && time <= event.end + slack);
      const event = near.find(({ onset, end }) => onset <= time && time <= end) ?? near[0];
      if (!event) return;
      filters.source.value = lane.source;
      if (!passes(event)) filters.kind.value = "";
      shown = events.filter(passes);
      go(shown.indexOf(event));
      byId("events").scrollIntoView({ behavior: "smooth", block: "nearest" });
    },
  };
}

const night = JSON.parse(byId("night").textContent);
for (const lane of night.lanes) if (lane.packed) lane.values = unpack(lane);
const events = listEvents(night);
const timeline = startTimeline(night, (...where) => viewer?.pick(...where));
const viewer = events.length ? startViewer(night, events, timeline) : null;
