// What a path's values are like: the commonest of them, or a histogram of its numbers or dates.

import { literal, type Path, QueryWriter } from "./paths";
import { ask, entry } from "./values";

export interface Group {
  label: string;
  count: number;
  /** A predicate that selects the group's nodes. */
  test: string;
}

export interface Distribution {
  commonest: Group[];
  histogram?: Group[];
}

const COMMONEST = 20;
const BUCKETS = 16;
/** Real data is untidy, so not all values need be of a scale's type. */
const LEAST_SHARE = 0.5;

interface Scale {
  type: string;
  least: string;
  bounds: (least: string, most: string) => string[];
  literal: (bound: string) => string;
}

/** Multiples of 1, 2 or 5 times a power of ten, above the least and up to the most. */
function roundBounds(least: number, most: number, finest: number): number[] {
  const rough = Math.max((most - least) / BUCKETS, finest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const all = Array.from({ length: BUCKETS + 1 }, (_, index) =>
    Number(((Math.floor(least / step) + 1 + index) * step).toPrecision(12)),
  );
  return [...new Set(all)].filter((bound) => bound <= most);
}

function dateBounds(least: string, most: string): string[] {
  const [first = 0, last = 0] = [least, most].map(
    (date) => Number(date.slice(0, 4)) * 12 + Number(date.slice(5, 7)) - 1,
  );
  const step = [1, 3, 6, 12, 24, 60, 120, 600, 1200].find((months) => months * BUCKETS > last - first) ?? 12_000;
  const bounds = [];
  for (let month = first - (first % step) + step; month <= last; month += step) {
    bounds.push(`${String(Math.floor(month / 12)).padStart(4, "0")}-${String((month % 12) + 1).padStart(2, "0")}-01`);
  }
  return bounds;
}

const SCALES: Scale[] = [
  {
    type: "xs:double",
    least: "-1e300",
    bounds: (least, most) => {
      const finest = Number.isInteger(Number(least)) && Number.isInteger(Number(most)) ? 1 : 1e-9;
      return roundBounds(Number(least), Number(most), finest).map(String);
    },
    literal: (bound) => bound,
  },
  { type: "xs:date", least: 'xs:date("0001-01-01")', bounds: dateBounds, literal: (bound) => `xs:date("${bound}")` },
];

export async function distributionOf(collection: string, path: Path, signal: AbortSignal): Promise<Distribution> {
  const writer = new QueryWriter();
  const nodes = writer.path(path);
  const answer = (body: string): ReturnType<typeof ask> => ask({ collection, text: writer.query(body) }, signal);
  const values = await answer(`tk:values(${nodes}, map { "order": "frequency", "limit": ${COMMONEST} })`);
  const commonest = values.map((map) => {
    const label = entry(map, "value") ?? "";
    return { label, count: Number(entry(map, "count")), test: `. = ${literal(label)}` };
  });
  for (const scale of commonest.length < COMMONEST ? [] : SCALES) {
    const typed = `${nodes}[. >= ${scale.least}]`;
    const [count] = await answer(`count(${typed})`);
    if (Number(count?.text) < path.nodes * LEAST_SHARE) continue;
    const [least, most] = await answer(`min(${typed} ! ${scale.type}(.)), max(${typed} ! ${scale.type}(.))`);
    const bounds = scale.bounds(least?.text ?? "", most?.text ?? "");
    if (bounds.length === 0) break;
    const buckets = await answer(`tk:values(${nodes}, map { "buckets": (${bounds.map(scale.literal).join(", ")}) })`);
    const histogram = buckets.map((map, index) => {
      const [from, below] = [bounds[index - 1], bounds[index]];
      const tests = [from && `. >= ${scale.literal(from)}`, below && `. < ${scale.literal(below)}`];
      const label = from && below ? `${from} to <${below}` : from ? `${from} and above` : `below ${below}`;
      return { label, count: Number(entry(map, "count")), test: tests.filter(Boolean).join(" and ") };
    });
    return { commonest, histogram };
  }
  return { commonest };
}
