// Lines and bands over time, as SVG. The stylesheet colours them.
// No maintained Python package carries a small offline chart library: uplot-python brings IPython
// and a uPlot of 2021, youplot has had one release, and XStatic-Rickshaw adds 439 kB to a page.

const PLOT = { height: 170, left: 50, right: 16, top: 10, bottom: 28 };
const SHORTEST_S = 5;

function svg(kind, attributes, ...children) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** The multiples of `step` from `low` to `high`. */
function multiples(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

/** The smallest of 1, 2, 2.5 or 5 times a power of ten that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 2.5, 5, 10].find((digits) => digits * power >= least);
}

/** The rows in unbroken runs. A run ends at an unknown value, and where no tick came. */
function runs({ time_s, usual_s }, values, rows) {
  const found = [];
  for (const k of rows.filter((row) => values[row] != null)) {
    const joins = found.at(-1)?.at(-1) === k - 1 && time_s[k] - time_s[k - 1] <= 3 * usual_s;
    if (joins) found.at(-1).push(k);
    else found.push([k]);
  }
  return found;
}

class Plot {
  /** `view` is shared by plots that move together: { zoom_s, point(time_s), zoom(span_s) }. */
  constructor(view, zoomable) {
    this.view = view;
    this.picture = svg("svg", { width: "100%", height: PLOT.height });
    this.glass = make("canvas"); // for what follows the pointer, so that the picture is left alone
    const over = (this.over = make("div.u-over", this.glass));
    over.style.inset = `${PLOT.top}px ${PLOT.right}px ${PLOT.bottom}px ${PLOT.left}px`;
    this.element = make("div.plot", this.picture, over);
    new ResizeObserver(() => this.content && this.draw(this.content)).observe(this.element);
    over.onpointerdown = (event) => {
      if (zoomable) this.dragged = this.offset(event);
      over.setPointerCapture(event.pointerId);
      this.move(event);
    };
    over.onpointermove = (event) => this.move(event);
    over.onpointerup = (event) => this.release(this.offset(event));
    over.onpointercancel = () => this.release(this.dragged);
    over.onpointerleave = (event) => event.pointerType === "touch" || view.point(null);
    over.ondblclick = () => view.zoom(null);
  }

  offset({ clientX }) {
    return Math.min(Math.max(clientX - this.over.getBoundingClientRect().left, 0), this.width);
  }

  timeAt(offset) {
    return this.content.timeline.timeAt(this.left + offset * this.pixel_s);
  }

  x(time_s) {
    return (this.content.timeline.place(time_s) - this.left) / this.pixel_s;
  }

  move(event) {
    this.view.point(this.timeAt(this.offset(event)));
  }

  release(end) {
    const start = this.dragged;
    this.dragged = null;
    if (start != null && Math.abs(end - start) > 5) {
      this.view.zoom([Math.min(start, end), Math.max(start, end)].map((offset) => this.timeAt(offset)));
    }
  }

  point(time_s) {
    Object.assign(this.glass, { width: this.width ?? 0, height: 1 }); // which also clears it
    if (time_s == null || !this.width) return;
    const [pen, x] = [this.glass.getContext("2d"), Math.floor(this.x(time_s))];
    pen.fillStyle = "#8886";
    pen.fillRect(x, 0, (this.dragged ?? x) - x, 1);
    pen.fillStyle = "#888";
    pen.fillRect(x, 0, 1, 1);
  }

  /** `pairs` are [class, lows, highs]. `range` widens their extremes, and `label` names a step's ticks. */
  draw(content) {
    const { timeline, pairs, marks_s, range, label } = (this.content = content);
    const { time_s } = timeline;
    const [width, height] = [this.over.clientWidth, this.over.clientHeight];
    if (!width || !time_s.length) return;
    const [from_s, to_s] = this.view.zoom_s ?? [time_s[0], time_s.at(-1)];
    Object.assign(this, { width, from_s: Math.min(from_s, to_s - SHORTEST_S), to_s });
    this.left = timeline.place(this.from_s);
    this.pixel_s = (timeline.place(to_s) - this.left) / width;
    // With a row beyond each end, so that lines reach the edges.
    const rows = [...time_s.keys()].filter((k) => !(time_s[k + 1] <= this.from_s || time_s[k - 1] >= to_s));
    const [least, , most] = spread(pairs.flatMap(([, ...sides]) => sides.flatMap((side) => rows.map((k) => side[k]))));
    const [low, high] = range(least, most);
    const y = (value) => ((high - value) / (high - low)) * height;
    const trace = (values, run) => run.map((k) => `${this.x(time_s[k]).toFixed(1)} ${y(values[k]).toFixed(1)}`).join("L");

    const shapes = pairs.map(([kind, lows, highs]) => {
      const parts = runs(timeline, lows, rows);
      const lines = (some) => some.map((run) => `M${trace(lows, run)}h0M${trace(highs, run)}h0`).join("");
      const area = parts.map((run) => `M${trace(lows, run)}L${trace(highs, [...run].reverse())}z`).join("");
      const dots = lines(parts.filter((run) => run.length === 1));
      return svg(`g.${kind}`, {}, svg("path.area", { d: area }), svg("path.line", { d: lines(parts) }), svg("path.line.dot", { d: dots }));
    });
    const step = roundStep(((high - low) * 24) / height);
    let free = -Infinity; // where the last label ended
    const ticks_s = timeline.ticks(this.from_s, to_s, 80 * this.pixel_s).filter((time) => {
      const half = 3.3 * elapsed(time).length + 5;
      const fits = this.x(time) - half >= free && this.x(time) + half <= width + PLOT.right + 12;
      if (fits) free = this.x(time) + half;
      return fits;
    });
    const grid = [
      ...multiples(low, high, step).flatMap((value) => [
        svg("path.rule", { d: `M0 ${y(value)}H${width}` }),
        svg("text", { x: -6, y: y(value) + 4, "text-anchor": "end" }, label(step)(value)),
      ]),
      ...ticks_s.flatMap((time) => [
        svg("path.rule", { d: `M${this.x(time)} 0V${height}` }),
        svg("text", { x: this.x(time), y: height + 17, "text-anchor": "middle" }, elapsed(time)),
      ]),
    ];
    const marks = marks_s
      .filter((time) => time >= this.from_s && time <= to_s)
      .map((time) => svg("path.mark", { d: `M${this.x(time)} ${height}V0h-4l4 -9l4 9h-4` }));
    const stripes = timeline.pauses.map(([from, to]) => svg("path.unseen", { d: `M${this.x(from)} 0H${this.x(to)}V${height}H${this.x(from)}z` }));
    const clipped = svg("svg", { x: -3, width: width + 6, height, viewBox: `-3 0 ${width + 6} ${height}` }, ...stripes, ...shapes);
    this.picture.replaceChildren(svg("g", { transform: `translate(${PLOT.left} ${PLOT.top})` }, ...grid, clipped, ...marks));
  }
}
