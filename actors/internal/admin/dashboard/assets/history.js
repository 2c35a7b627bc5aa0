// The daemon reports only totals. The charts are their differences between polls.

const maxPoints = 120;
const everything = "/"; // the key of the node's totals; no project has it as its ID
const histories = new Map(); // key -> {last, points}

function record(key, { stats, cache }, time) {
  const history = histories.get(key) ?? { points: [] };
  const { last } = history;
  histories.set(key, history);
  history.last = { stats, cache, time };
  if (!last || stats.queries < last.stats.queries) return; // a restart begins the totals anew
  const served = cache.hits + cache.stale - last.cache.hits - last.cache.stale;
  const queries = stats.queries - last.stats.queries;
  const buckets = (stats.latency ?? []).map(({ le, count }, i) => ({ le, count: count - (last.stats.latency?.[i]?.count ?? 0) }));
  history.points.push({
    time,
    rate: queries / ((time - last.time) / 1000),
    p50: quantile(0.5, buckets, queries),
    p99: quantile(0.99, buckets, queries),
    hitRatio: queries > 0 ? Math.min(1, Math.max(0, served / queries)) : null,
  });
  if (history.points.length > maxPoints) history.points.shift();
}

// quantile interpolates within the bucket that holds it, as Prometheus does.
function quantile(q, buckets, total) {
  if (total <= 0 || !buckets.length) return null;
  const rank = q * total;
  let below = { le: 0, count: 0 };
  for (const bucket of buckets) {
    if (bucket.count >= rank) return below.le + ((bucket.le - below.le) * (rank - below.count)) / (bucket.count - below.count);
    below = bucket;
  }
  return below.le;
}

function forgetAllBut(keys) {
  for (const key of histories.keys()) {
    if (!keys.has(key)) histories.delete(key);
  }
}

const pointsOf = (key) => histories.get(key)?.points ?? [];
const latest = (key) => pointsOf(key).at(-1) ?? {};
