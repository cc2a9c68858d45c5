// The charts' time axis. It shrinks each long pause to a stripe, so that the drives fill the width.

const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800].concat(
  [1, 2, 3, 6, 12, 24, 48, 120, 240, 720, 2400, 24000].map((hours) => hours * 3600),
);
const LONG_PAUSE_S = 300;
const STRIPE = { each: 0.015, all: 0.15 }; // at most, as shares of the time with data

const usualStep = (time_s) => spread(time_s.slice(1).map((time, k) => time - time_s[k]))[1] ?? 1;

/** Linear between the points, and with a slope of 1 beyond them. */
function interpolate(x, xs, ys) {
  const k = xs.findLastIndex((each) => each <= x);
  if (k < 0 || k === xs.length - 1) return (ys[Math.max(k, 0)] ?? 0) + x - (xs[Math.max(k, 0)] ?? 0);
  return ys[k] + ((x - xs[k]) / (xs[k + 1] - xs[k])) * (ys[k + 1] - ys[k]);
}

class Timeline {
  constructor(time_s) {
    this.time_s = time_s;
    this.usual_s = usualStep(time_s);
    const steps = time_s.slice(1).map((time, k) => [time_s[k], time]);
    this.pauses = steps.filter(([from, to]) => to - from > Math.max(LONG_PAUSE_S, 3 * this.usual_s));
    const active_s = this.pauses.reduce((sum, [from, to]) => sum - (to - from), time_s.at(-1) - time_s[0]);
    const stripe_s = Math.max(active_s, 1) * Math.min(STRIPE.each, STRIPE.all / this.pauses.length);
    let removed_s = 0;
    this.edges_s = this.pauses.flat();
    this.places = this.pauses.flatMap(([from, to]) => {
      const start = from - removed_s;
      removed_s += Math.max(to - from - stripe_s, 0);
      return [start, to - removed_s];
    });
  }

  /** Where a time lies on the axis, in seconds of data. */
  place(time_s) {
    return interpolate(time_s, this.edges_s, this.places);
  }

  timeAt(place) {
    return interpolate(place, this.places, this.edges_s);
  }

  /** Round times at least `least_s` apart within each drive. A short drive gets its roundest. */
  ticks(from_s, to_s, least_s) {
    const ends_s = [-Infinity, ...this.edges_s, Infinity];
    const steps_s = STEPS_S.filter((_, k) => !(STEPS_S[k - 1] >= least_s));
    return [...this.pauses, null].flatMap((_, k) => {
      const [low, high] = [Math.max(ends_s[2 * k], from_s), Math.min(ends_s[2 * k + 1], to_s)];
      const step_s = steps_s.findLast((each) => Math.ceil(low / each) * each <= high);
      return step_s ? multiples(low, high, step_s) : [];
    });
  }
}
