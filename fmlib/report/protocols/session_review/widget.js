// The review widget's side in the browser: it draws what Python sends, and needs no library and no network.
// Users' text only ever goes into textContent, values and canvases.

const LEFT = 150, RIGHT = 12, LANE = 18, TRACE = 76, GAP = 10, AXIS = 34, SHORTEST_S = 0.1;
const PATIENCE_MS = 1500, REFRESH_MS = 3000;
const WAITING = "Waiting for Python. If its kernel was restarted, run the notebook again.";
const LINK_CLOSED = "comm:close comm_live_update";
const GONE = "The kernel was restarted or stopped, so nothing here can be saved. Run the notebook again.";
const INK = "#1f2933", GREY = "#8a939b", FAINT = "#f1f3f5", FONT = "11px system-ui, sans-serif";
const GUIDES = { threshold: ["#D55E00", [2, 3]], "minimum level": ["#009E73", [6, 4]] };

const PAGE = `
  <p class="notice simulated"></p><p class="notice read-only"></p>
  <div class="row">
    <label>Session <select name="session"></select></label>
    <label>Rater <select name="rater"></select></label>
    <span class="count"></span>
  </div>
  <canvas class="whole" aria-label="The whole session. Click to go there."></canvas>
  <div class="row">
    <button name="earlier" aria-label="Earlier">◀</button><button name="later" aria-label="Later">▶</button>
    <button name="in">Zoom in</button><button name="out">Zoom out</button><button name="all">Whole session</button>
    <button name="previous">Previous event</button><button name="next">Next event</button>
    <label>Go to (s) <input name="go" type="number" min="0" step="any"></label>
  </div>
  <p class="hint resolution"></p>
  <canvas class="plot" tabindex="0" aria-label="Events and signals" data-lm-suppress-shortcuts="true"></canvas>
  <fieldset><legend>Correct</legend>
    <div class="row">
      <label>From (s) <input name="from" type="number" min="0" step="any"></label>
      <label>To (s) <input name="to" type="number" min="0" step="any"></label>
      <span class="selected"></span>
    </div>
    <div class="row">
      <label>Who <input name="who"></label><label class="wide">Why <input name="why"></label>
    </div>
    <div class="row">
      <label>Label <input name="label" placeholder="movement"></label><datalist></datalist>
      <button name="add">Add</button><button name="relabel">Relabel</button>
      <button name="delete">Delete</button><button name="exclude">Exclude</button>
    </div>
    <p class="hint labels"></p>
  </fieldset>
  <p class="status" role="status"></p><p class="warnings"></p>
  <p class="hint">Click an event to select it, or drag along the lanes to select time. Drag the signals, or press ← and →,
    to pan. Ctrl + wheel, + and − zoom; n and p step through the events.</p>
  <details class="channels"><summary>Signals shown</summary><div></div></details>
  <div class="below">
    <canvas class="histogram" aria-label="Intervals between movements"></canvas>
    <div class="list"><table>
      <thead><tr><th>Correction</th><th>At (s)</th><th>Who</th><th>Why</th><th>Status</th><th></th></tr></thead><tbody></tbody>
    </table></div>
  </div>`;

const make = (tag, properties = {}, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const endOf = (event) => event.onset_s + event.duration_s;
const unique = () => Math.random().toString(36).slice(2);

/** Return a canvas's context, cleared, and as sharp as the screen. */
function prepared(canvas, height) {
  const scale = window.devicePixelRatio || 1;
  canvas.style.height = `${height}px`;
  canvas.width = canvas.clientWidth * scale;
  canvas.height = height * scale;
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  return Object.assign(pen, { font: FONT, textBaseline: "middle" });
}

function write(pen, text, x, y, align, widest) {
  Object.assign(pen, { fillStyle: INK, textAlign: align, globalAlpha: 1 }).fillText(text, x, y, widest);
}

function fill(pen, colour, alpha, ...box) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: alpha }).fillRect(...box);
  pen.globalAlpha = 1;
}

/** Mark round times along an axis, in the seconds that corrections are written in. */
function drawTimes(pen, [start, stop], toX, y) {
  const rough = (stop - start) / 8, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  for (let k = Math.ceil(start / step); k * step <= stop; k++) {
    fill(pen, GREY, 1, toX(k * step), y, 1, 4);
    write(pen, (k * step).toFixed(Math.max(0, -Math.floor(Math.log10(step)))), toX(k * step), y + 12, "center");
  }
}

function drawLine(pen, line, toX, toY) {
  const [colour, dash] = GUIDES[line.guide] ?? [INK, []];
  Object.assign(pen, { strokeStyle: colour, lineWidth: line.guide ? 1.2 : 0.8, lineJoin: "bevel" }).setLineDash(dash);
  pen.beginPath();
  let lifted = true;
  line.points.forEach((value, k) => {
    if (!Number.isNaN(value)) pen[lifted ? "moveTo" : "lineTo"](toX(line.first_s + k * line.step_s), toY(value));
    lifted = Number.isNaN(value);
  });
  pen.stroke();
  pen.setLineDash([]);
}

function rangeOf(trace, lines) {
  if (trace.role === "score") return [0, 1];
  let low = Infinity, high = -Infinity;
  for (const { points } of lines) for (const value of points) {
    if (value < low) low = value;
    if (value > high) high = value;
  }
  if (low > high) return [0, 1];
  if (trace.role === "integral") low = 0;
  return high > low ? [low, high] : [low - 1, high + 1];
}

class Review {
  constructor(model, element) {
    Object.assign(this, { model, study: model.get("study"), waiting: new Map(), lines: [], state: null, event: null });
    this.root = make("div", { className: "fm-review", innerHTML: PAGE });
    element.append(this.root);
    this.find(".simulated").textContent = this.study.simulated;
    this.find(".read-only").textContent = this.study.read_only;
    const labels = Object.assign(this.find("datalist"), { id: `fm-${unique()}` });
    labels.append(...this.study.labels.map((label) => new Option(label)));
    this.field("label").setAttribute("list", labels.id);
    const counted = this.study.labels.filter((label) => !this.study.not_counted.includes(label));
    this.find(".labels").textContent = `Labels that count: ${counted.join(", ")}. Not counted: ${this.study.not_counted.join(", ")}.`;
    const women = new Map();
    for (const { session, participant, gestational_age: weeks } of this.study.sessions) {
      if (!women.has(participant)) women.set(participant, make("optgroup", { label: participant }));
      women.get(participant).append(new Option(weeks ? `${session} (${weeks.toFixed(1)} weeks)` : session, session));
    }
    this.field("session").append(...women.values());
    this.field("session").value = this.study.session;
    this.listen();
    this.open();
  }

  find(selector) { return this.root.querySelector(selector); }
  field(name) { return this.find(`[name="${name}"]`); }
  get width() { return Math.max(this.find(".plot").clientWidth - LEFT - RIGHT, 50); }
  get span_s() { return this.window_s[1] - this.window_s[0]; }
  get middle_s() { return this.window_s[0] + this.span_s / 2; }
  toX = (time_s) => LEFT + ((time_s - this.window_s[0]) / this.span_s) * this.width;
  toTime = (x) => this.window_s[0] + ((x - LEFT) / this.width) * this.span_s;

  say(text, failed = false) {
    if (this.gone) [text, failed] = [GONE, true];
    this.find(".status").textContent = text;
    this.find(".status").classList.toggle("failed", failed);
  }

  // Talking to Python

  /** Return Python's reply, or null if it was an error or another session has been opened since. */
  async ask(request) {
    if (this.gone) return this.say(GONE);
    const id = unique(), opened = this.opened, status = this.find(".status");
    let said = "";
    const late = request.type !== "refresh" && setTimeout(() => {
      said = status.textContent;
      this.say(WAITING);
    }, PATIENCE_MS);
    const reply = await new Promise((resolve) => {
      this.waiting.set(id, resolve);
      this.model.send({ id, ...opened, ...request });
    });
    clearTimeout(late);
    if (reply.error) this.say(reply.error, true);
    else if (late && status.textContent === WAITING) this.say(said === WAITING ? "" : said);
    return reply.error || opened !== this.opened ? null : reply;
  }

  receive = (reply, buffers) => {
    reply = { ...reply, lines: reply.lines?.map((line, k) => {
      const { buffer, byteOffset, byteLength } = buffers[k];
      return { ...line, points: new Float32Array(buffer.slice(byteOffset, byteOffset + byteLength)) };
    }) };
    this.waiting.get(reply.id)?.(reply);
    this.waiting.delete(reply.id);
  };

  /** The link to the kernel has closed, as it does at a restart. */
  disconnected = () => {
    this.gone = true;
    this.say(GONE);
    this.enable();
  };

  /** Take in what another reviewer has corrected. One request at a time, so that a busy kernel gets no queue. */
  async refresh() {
    const state = this.state;
    if (!state || this.refreshing || this.saving || this.gone || document.hidden) return;
    this.refreshing = true;
    const reply = await this.ask({ type: "refresh", stamp: state.stamp });
    this.refreshing = false;
    if (!reply?.lanes || this.state !== state) return;
    this.state = reply;
    if (JSON.stringify(reply.corrections) === JSON.stringify(state.corrections)) return this.keepSelection();
    this.say("Someone else has changed this session's corrections. They are shown now.");
    this.keepSelection();
    this.list();
  }

  /** Find the selected event in a new state, or else select nothing. */
  keepSelection() {
    if (!this.event) return this.draw();
    const events = this.state.lanes.flatMap((lane) => (lane.own ? lane.events : []));
    this.select(events.find((event) => JSON.stringify(event) === JSON.stringify(this.event)) ?? null);
  }

  /** A label and a reason belong to one correction. */
  clearForm() {
    for (const name of ["label", "why"]) this.field(name).value = "";
    this.select(null);
  }

  async open() {
    const session = this.field("session").value, choice = this.field("rater");
    const { raters } = this.study.sessions.find((row) => row.session === session);
    const rater = [choice.value, this.study.rater].find((name) => raters.includes(name)) ?? raters[0];
    choice.replaceChildren(...raters.map((name) => new Option(name, name, false, name === rater)));
    const kept_s = this.opened?.session === session && this.window_s;
    Object.assign(this, { opened: { session, rater }, state: null, lines: [], wholeLines: [], window_s: null });
    this.clearForm();
    this.list();
    this.say("Reading the recording…");
    const state = await this.ask({ type: "open" });
    if (!state) return;
    Object.assign(this, { state, traces: state.traces, shown: state.traces.flatMap((trace, k) => (trace.main ? [k] : [])) });
    this.find(".channels div").replaceChildren(...this.traces.map((trace, k) => {
      const box = make("input", { type: "checkbox", checked: trace.main });
      box.onchange = () => {
        this.shown = this.traces.flatMap((_, other) => ((other === k ? box.checked : this.shown.includes(other)) ? [other] : []));
        this.show(...this.window_s);
      };
      return make("label", {}, box, ` ${trace.name}`);
    }));
    this.say(this.traces.length ? "" : "This session has no recording, so only its events are shown.");
    this.list();
    const first_s = Math.max((state.lanes[0].events[0]?.onset_s ?? 0) - 20, 0);
    this.show(...(kept_s || [first_s, first_s + 60]));
    const traces = this.traces.flatMap((trace, k) => (trace.role === "integral" ? [k] : [])).slice(0, 1);
    const whole = await this.ask({ type: "view", window_s: [0, state.duration_s], bins: 1200, traces });
    if (whole) this.wholeLines = whole.lines.filter((line) => !line.guide);
    this.draw();
  }

  /** Move the window. What is at hand is drawn at once, and one request at a time fetches the rest. */
  async show(start_s, stop_s) {
    if (!this.state) return;
    const span_s = Math.min(Math.max(stop_s - start_s, SHORTEST_S), this.state.duration_s);
    start_s = clamp(start_s, 0, this.state.duration_s - span_s);
    this.window_s = [start_s, start_s + span_s];
    this.draw();
    this.stale = true;
    if (this.fetching) return;
    this.fetching = true;
    while (this.stale && this.state) {
      this.stale = false;
      const bins = Math.round(this.width * (window.devicePixelRatio || 1));
      const reply = await this.ask({ type: "view", window_s: this.window_s, bins, traces: this.shown });
      if (reply) this.lines = reply.lines;
      this.draw();
    }
    this.fetching = false;
  }

  async correct(action, more = {}) {
    const [onset_s, stop_s] = this.selection ?? [null, null], value = (name) => this.field(name).value;
    const new_label = value("label").trim() || "movement";
    const request = { type: "correct", action, who: value("who"), why: value("why"), new_label, event: this.event };
    this.saving = true;
    this.say("Saving…");
    this.enable();
    const reply = await this.ask({ ...request, onset_s, duration_s: stop_s - onset_s, ...more });
    this.saving = false;
    if (reply) {
      this.state = reply;
      this.say(reply.message);
      this.clearForm();
      this.list();
    }
    this.enable();
  }

  // Moving about and selecting

  centre(time_s, span_s = this.span_s) { this.show(time_s - span_s / 2, time_s + span_s / 2); }

  zoom(factor, at_s = this.middle_s) {
    factor = Math.max(factor, SHORTEST_S / this.span_s);
    this.show(...this.window_s.map((edge_s) => at_s + (edge_s - at_s) * factor));
  }

  /** Select the rater's next or previous event, counted or not. */
  step(direction) {
    const events = this.state.lanes.flatMap((lane) => (lane.own ? lane.events : [])).sort((a, b) => a.onset_s - b.onset_s);
    if (direction < 0) events.reverse();
    const inView = this.event && this.event.onset_s >= this.window_s[0] && this.event.onset_s <= this.window_s[1];
    const from_s = this.window_s[0] === 0 && direction > 0 ? -1 : this.middle_s;
    const event = inView ? events[events.indexOf(this.event) + 1] : events.find((e) => direction * (e.onset_s - from_s) > 0);
    if (!event) return this.say("There is no further event.");
    this.select(event);
    this.centre(event.onset_s, Math.min(this.span_s, 120));
  }

  /** Select an event, or else a span of time, or nothing. */
  select(event, span_s = event && [event.onset_s, endOf(event)], text = "") {
    ["from", "to"].forEach((name, k) => (this.field(name).value = span_s ? span_s[k].toFixed(2) : ""));
    this.selected(event, text);
  }

  selected(event, text = "") {
    this.event = event;
    this.find(".selected").textContent = event ? `Selected: ${this.described(event)}` : text;
    this.enable();
    this.draw();
  }

  described({ label, duration_s, reason }) { return `${label}, ${duration_s.toFixed(2)} s${reason ? ` (${reason})` : ""}`; }

  get selection() {
    const from_s = this.field("from").valueAsNumber, to_s = this.field("to").valueAsNumber;
    return Number.isNaN(from_s) || to_s < from_s ? null : [from_s, Number.isNaN(to_s) ? from_s : to_s];
  }

  enable() {
    const span_s = this.selection, locked = !this.state || this.saving || this.gone || Boolean(this.study.read_only);
    const possible = { add: span_s && !this.event, exclude: span_s?.[1] > span_s?.[0], relabel: this.event, delete: this.event };
    for (const [name, can] of Object.entries(possible)) this.field(name).disabled = locked || !can;
    for (const button of this.root.querySelectorAll("tbody .undo")) button.disabled = locked;
  }

  click(x, y) {
    const lane = this.state.lanes[Math.floor(y / LANE)], time_s = clamp(this.toTime(x), 0, this.state.duration_s);
    const away = (event) => Math.max(this.toX(event.onset_s) - x, x - this.toX(endOf(event)), 0);
    const [event] = (lane?.events ?? []).filter((e) => away(e) <= 4).sort((a, b) => away(a) - away(b) || a.duration_s - b.duration_s);
    if (!event) this.select(null, [time_s, time_s]);
    else if (lane.own) this.select(event);
    else this.select(null, [event.onset_s, endOf(event)], `The time of ${lane.name}: ${this.described(event)}`);
  }

  listen() {
    const moves = {
      earlier: () => this.centre(this.middle_s - 0.8 * this.span_s),
      later: () => this.centre(this.middle_s + 0.8 * this.span_s),
      in: () => this.zoom(0.5),
      out: () => this.zoom(2),
      all: () => this.show(0, this.state.duration_s),
      previous: () => this.step(-1),
      next: () => this.step(1),
    };
    const keys = { ArrowLeft: "earlier", ArrowRight: "later", "+": "in", "=": "in", "-": "out", p: "previous", n: "next" };
    for (const [name, move] of Object.entries(moves)) this.field(name).onclick = () => this.state && move();
    for (const name of ["add", "relabel", "delete", "exclude"]) this.field(name).onclick = () => this.correct(name);
    for (const name of ["session", "rater"]) this.field(name).onchange = () => this.open();
    for (const name of ["from", "to"]) this.field(name).oninput = () => this.selected(null);
    const go = this.field("go");
    go.onchange = () => this.state && go.value && this.centre(go.valueAsNumber, Math.min(this.span_s, 120));
    go.onkeydown = ({ key }) => void (key === "Enter" && go.onchange());
    this.find(".whole").onclick = ({ offsetX }) =>
      this.state && this.centre(((offsetX - LEFT) / this.width) * this.state.duration_s, Math.min(this.span_s, 600));

    const plot = this.find(".plot");
    let drag = null;
    plot.onkeydown = (press) => {
      if (!this.state || !keys[press.key] || press.ctrlKey || press.metaKey) return;
      press.preventDefault();
      press.stopPropagation();
      moves[keys[press.key]]();
    };
    plot.addEventListener("wheel", (turn) => {
      if (!this.state || !(turn.ctrlKey || turn.metaKey)) return;
      turn.preventDefault();
      this.zoom(Math.exp(clamp(turn.deltaY, -100, 100) / 250), this.toTime(turn.offsetX));
    }, { passive: false });
    plot.onpointerdown = ({ offsetX: x, offsetY: y, pointerId, shiftKey, button }) => {
      if (!this.state || x < LEFT || button !== 0) return;
      plot.setPointerCapture(pointerId);
      drag = { x, y, time_s: this.toTime(x), selects: shiftKey || y < LANE * this.state.lanes.length, moved: false };
    };
    plot.onpointermove = ({ offsetX: x }) => {
      if (!drag || !(drag.moved ||= Math.abs(x - drag.x) > 3)) return;
      if (!drag.selects) return this.centre(this.middle_s + drag.time_s - this.toTime(x));
      this.select(null, [drag.time_s, clamp(this.toTime(x), ...this.window_s)].sort((a, b) => a - b));
    };
    plot.onpointerup = () => {
      if (drag && !drag.moved) this.click(drag.x, drag.y);
      drag = null;
    };
    plot.onpointercancel = () => (drag = null);
    this.model.on("msg:custom", this.receive);
    this.model.on(LINK_CLOSED, this.disconnected);
    this.refreshes = setInterval(() => this.refresh(), REFRESH_MS);
    this.resizes = new ResizeObserver(() => {
      if (plot.clientWidth !== this.lastWidth && this.window_s) this.show(...this.window_s);
      this.lastWidth = plot.clientWidth;
    });
    this.resizes.observe(plot);
  }

  close() {
    this.model.off("msg:custom", this.receive);
    this.model.off(LINK_CLOSED, this.disconnected);
    clearInterval(this.refreshes);
    this.resizes.disconnect();
  }

  // Drawing

  list() {
    const { count = "", warnings = [], corrections = [] } = this.state ?? {};
    this.find(".count").textContent = count;
    this.find(".warnings").textContent = warnings.join(" ");
    this.find("tbody").replaceChildren(...[...corrections].reverse().map((row) => {
      const what = [row.action, row.action !== "exclude" && row.label, row.new_label && `→ ${row.new_label}`];
      const go = make("button", { title: "Show it", onclick: () => this.centre(row.onset_s, 60) }, row.onset_s.toFixed(2));
      const undo = make("button", { className: "undo", onclick: () => this.correct("undo", { undoes: row.id }) }, "Undo");
      const status = row.detail ? `${row.status}. ${row.detail}` : row.status;
      const cells = [what.filter(Boolean).join(" "), go, row.who, row.why, status, row.status === "undone" ? "" : undo];
      return make("tr", { title: `${row.id}, ${row.when}` }, ...cells.map((cell) => make("td", {}, cell)));
    }));
    this.enable();
  }

  draw() {
    if (!this.state || !this.window_s) {
      for (const canvas of this.root.querySelectorAll("canvas")) canvas.getContext("2d").clearRect(0, 0, 1e5, 1e5);
      return;
    }
    this.drawWhole();
    this.drawPlot();
    this.drawHistogram();
    const exact = this.lines.every((line) => line.exact) ? "every sample" : "lowest and highest per pixel";
    const times = this.window_s.map((time_s) => time_s.toFixed(1)).join("–");
    this.find(".resolution").textContent = `${times} s${this.lines.length ? `, ${exact}` : ""}`;
  }

  drawWhole() {
    const pen = prepared(this.find(".whole"), 76), { duration_s, lanes } = this.state;
    const toX = (time_s) => LEFT + (time_s / duration_s) * this.width;
    write(pen, "whole session", LEFT - 8, 28, "right");
    fill(pen, FAINT, 1, LEFT, 0, this.width, 56);
    for (const line of this.wholeLines) {
      const [, high] = rangeOf({}, [line]);
      drawLine(pen, line, toX, (value) => 38 - 12 * clamp(3 + Math.log10(value / high), 0, 3));
    }
    lanes.forEach((lane, k) => lane.own && lane.events.forEach((event) => {
      const width = Math.max(toX(endOf(event)) - toX(event.onset_s), 0.7);
      fill(pen, lane.colour, 1, toX(event.onset_s), k ? 49 : 40, width, 7);
    }));
    const [left, right] = this.window_s.map(toX);
    Object.assign(pen, { strokeStyle: "#D55E00", lineWidth: 2 }).strokeRect(left, 1, Math.max(right - left, 2), 55);
    drawTimes(pen, [0, duration_s], toX, 56);
  }

  drawPlot() {
    const { lanes } = this.state, top = LANE * lanes.length + GAP, bottom = top + this.shown.length * (TRACE + GAP);
    const pen = prepared(this.find(".plot"), bottom + AXIS), [start_s, stop_s] = this.window_s;
    const across = ([from_s, to_s]) => {
      const [left, right] = [from_s, to_s].map((time_s) => clamp(this.toX(time_s), LEFT - 3, LEFT + this.width + 3));
      return [left, Math.max(right - left, this.span_s > 600 ? 1 : 2)];
    };
    const clipped = (y, height, paint) => {
      pen.save();
      pen.beginPath();
      pen.rect(LEFT, y, this.width, height);
      pen.clip();
      paint();
      pen.restore();
    };
    lanes.forEach((lane, k) => {
      write(pen, lane.name, LEFT - 8, (k + 0.5) * LANE, "right", LEFT - 10);
      fill(pen, FAINT, 1, LEFT, k * LANE + 1, this.width, LANE - 2);
      clipped(0, bottom, () => lane.events.forEach((event) => {
        if (event.onset_s > stop_s || endOf(event) < start_s) return;
        const [x, width] = across([event.onset_s, endOf(event)]);
        fill(pen, lane.colour, 1, x, k * LANE + 3, width, LANE - 6);
        if (lane.own && this.span_s <= 1800) fill(pen, lane.colour, 0.18, x, top, width, bottom - top - GAP);
      }));
    });
    this.shown.forEach((index, k) => {
      const trace = this.traces[index], y = top + k * (TRACE + GAP), lines = this.lines.filter((line) => line.trace === index);
      const [low, high] = rangeOf(trace, lines), toY = (value) => y + TRACE - 2 - ((value - low) / (high - low)) * (TRACE - 4);
      const digits = clamp(1 - Math.floor(Math.log10(high - low)), 0, 12);
      write(pen, `${trace.name} (${trace.unit})`, LEFT - 8, y + TRACE / 2, "right", LEFT - 10);
      write(pen, high.toFixed(digits), LEFT - 8, y + 6, "right");
      write(pen, low.toFixed(digits), LEFT - 8, y + TRACE - 6, "right");
      fill(pen, GREY, 1, LEFT - 1, y, 1, TRACE);
      clipped(y, TRACE, () => lines.forEach((line) => drawLine(pen, line, this.toX, toY)));
      lines.filter((line) => line.guide).forEach(({ guide }, row) => {
        Object.assign(pen, { fillStyle: GUIDES[guide][0], textAlign: "left" }).fillText(guide, 2, y + 12 * row + 8);
      });
    });
    if (this.selection) clipped(0, bottom, () => {
      const [x, width] = across(this.selection);
      Object.assign(pen, { strokeStyle: INK, lineWidth: 1.5 }).setLineDash([5, 3]);
      pen.strokeRect(x - 1, 1, width + 2, bottom - GAP - 1);
    });
    fill(pen, GREY, 1, LEFT, bottom - GAP, this.width, 1);
    drawTimes(pen, this.window_s, this.toX, bottom - GAP);
    write(pen, "Time from the start (s)", LEFT + this.width / 2, bottom + 20, "center");
  }

  drawHistogram() {
    const pen = prepared(this.find(".histogram"), 130), counts = this.state.histogram, most = Math.max(...counts, 5);
    const toX = (interval_s) => 30 + (interval_s + 0.5) * 5.4;
    fill(pen, "#999933", 0.25, toX(1.5), 6, 5.4, 86);
    fill(pen, "#E69F00", 0.25, toX(2.5), 6, 3 * 5.4, 86);
    counts.forEach((count, k) => fill(pen, this.state.lanes[0].colour, 1, toX(k) - 2.2, 92, 4.4, (-86 * count) / most));
    fill(pen, GREY, 1, 30, 92, 222, 1);
    write(pen, most, 26, 8, "right");
    write(pen, 0, 26, 90, "right");
    drawTimes(pen, [0, 40], toX, 92);
    write(pen, "Intervals between movements (s)", 140, 122, "center");
  }
}

export default {
  render({ model, el }) {
    const review = new Review(model, el);
    return () => review.close();
  },
};
