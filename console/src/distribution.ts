// What a path's values are like: the commonest of them, or a histogram of its numbers or dates.

import { literal, type Path, QueryWriter, textTest } from "./paths";
import { ask, entry, type Value } from "./values";

export interface Group {
  label: string;
  count: number;
  /** A predicate that selects the group's nodes. */
  test: string;
}

export interface Histogram {
  buckets: Group[];
  /** The nodes that are in no bucket. The label names what the others are, such as "numbers". */
  leftOut: Group;
}

export interface Distribution {
  nodes: number;
  /** Whether some parent has several of the nodes. */
  isRepeated: boolean;
  commonest: Group[];
  histogram?: Histogram;
}

const COMMONEST = 20;
const BUCKETS = 16;
/** Real data is untidy, so not all values need be of a scale's type. */
const LEAST_SHARE = 0.5;

interface Scale {
  type: string;
  plural: string;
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
    plural: "numbers",
    least: "-1e300",
    bounds: (least, most) => {
      const finest = Number.isInteger(Number(least)) && Number.isInteger(Number(most)) ? 1 : 1e-9;
      return roundBounds(Number(least), Number(most), finest).map(String);
    },
    literal: (bound) => bound,
  },
  {
    type: "xs:date",
    plural: "dates",
    least: 'xs:date("0001-01-01")',
    bounds: dateBounds,
    literal: (bound) => `xs:date("${bound}")`,
  },
];

type Answer = (body: string) => Promise<Value[]>;

async function histogramOf(nodes: string, scale: Scale, answer: Answer): Promise<Histogram | undefined> {
  const typed = `${nodes}[. >= ${scale.least}]`;
  const [count, all] = await answer(`count(${typed}), count(${nodes})`);
  if (Number(count?.text) < Number(all?.text) * LEAST_SHARE) return undefined;
  const [least, most] = await answer(`min(${typed} ! ${scale.type}(.)), max(${typed} ! ${scale.type}(.))`);
  const bounds = scale.bounds(least?.text ?? "", most?.text ?? "");
  const literals = bounds.map(scale.literal);
  if (bounds.length === 0) return undefined;
  // One query sees one snapshot, so the buckets and the rest add up to the total.
  const [total, ...maps] = await answer(
    `count(${nodes}), tk:values(${nodes}, map { "buckets": (${literals.join(", ")}) })`,
  );
  const buckets = maps.map((map, index) => {
    const [from, below] = [bounds[index - 1], bounds[index]];
    const tests = [from && `. >= ${scale.literal(from)}`, below && `. < ${scale.literal(below)}`];
    const label = from && below ? `${from} to <${below}` : from ? `${from} and above` : `below ${below}`;
    return { label, count: Number(entry(map, "count")), test: tests.filter(Boolean).join(" and ") };
  });
  const test = `not(. < ${literals[0]} or . >= ${literals[0]})`;
  return { buckets, leftOut: { label: scale.plural, count: Number(total?.text) - totalOf(buckets), test } };
}

export function totalOf(groups: Group[]): number {
  return groups.reduce((sum, { count }) => sum + count, 0);
}

export async function distributionOf(collection: string, path: Path, signal: AbortSignal): Promise<Distribution> {
  const writer = new QueryWriter();
  const nodes = writer.path(path);
  const answer: Answer = (body) => ask({ collection, text: writer.query(body) }, signal);
  const [total, isRepeated, ...values] = await answer(`
    count(${nodes}),
    ${writer.repeats(path, path.parent)},
    tk:values(${nodes}, map { "order": "frequency", "limit": ${COMMONEST} })`);
  const commonest = values.map((map) => {
    const label = entry(map, "value") ?? "";
    return { label, count: Number(entry(map, "count")), test: textTest(literal(label)) };
  });
  let histogram;
  for (const scale of commonest.length < COMMONEST ? [] : SCALES) histogram ??= await histogramOf(nodes, scale, answer);
  return { nodes: Number(total?.text), isRepeated: isRepeated?.text === "true", commonest, histogram };
}
