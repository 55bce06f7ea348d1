// Items as the bars of a chart. One column gives the amount of every bar, and the others its label.

import { isNumeral } from "./format";
import type { Bar } from "./parts/chart";
import { columnsOf, type Row, rowOf } from "./rows";
import type { Value } from "./values";

export interface Series {
  /** The column of the amounts. It is empty if they are the ends of strings. */
  name: string;
  bars: Bar[];
}

const MOST_LABEL_COLUMNS = 2;
const LONGEST_STRING = 200;
const LABEL_AND_WORD = /^(.*?\S):?\s+(\S+)$/;

/** A string such as "oak: 12" is a row too. */
function chartedRow(value: Value): Row {
  const isShortString = value.type === "xs:string" && value.text.length < LONGEST_STRING;
  const [, label, word] = (isShortString && LABEL_AND_WORD.exec(value.text)) || [];
  if (!label || !word) return rowOf(value);
  return new Map([
    ["label", [{ text: label }]],
    ["", [{ text: word, scalar: word }]],
  ]);
}

function barOf(row: Row, column: string): Bar | undefined {
  const [field, ...repeats] = row.get(column) ?? [];
  const written = field?.scalar?.trim() ?? "";
  const count = Number(written);
  const others = [...row].filter(([name]) => name !== column);
  const isAmount = repeats.length === 0 && isNumeral(written) && count >= 0 && Number.isFinite(count);
  if (!isAmount || others.length === 0 || others.length > MOST_LABEL_COLUMNS) return undefined;
  const labels = others.map(([, fields]) => fields.map(({ text, scalar }) => scalar ?? text).join("; "));
  return { label: labels.join(" – "), count, written };
}

/** Higher for what is likelier to be meant as the amount. Years and identifiers are numbers, but seldom amounts. */
function likelihood({ name, bars }: Series): number {
  if (/^@?(count|n|total)$/i.test(name)) return 2;
  const isLabel =
    /^@?(id|year|month|day)$/i.test(name) || bars.every((bar) => /^(1[5-9]|20)\d\d$/.test(`${bar.count}`));
  return isLabel ? 0 : 1;
}

/** One for each column that has a number, not negative, in every item. The likeliest is first, and then the later. */
export function seriesOf(values: Value[]): Series[] {
  const first = values.slice(0, 1).map(chartedRow);
  const candidates = columnsOf(first).filter((name) => first.every((row) => barOf(row, name)));
  const rows = candidates.length ? values.map(chartedRow) : [];
  const all = candidates.map((name) => ({ name, bars: rows.flatMap((row) => barOf(row, name) ?? []) }));
  const whole = all.filter(({ bars }) => bars.length === rows.length);
  return whole.reverse().sort((one, other) => likelihood(other) - likelihood(one));
}
