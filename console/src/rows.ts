// Items as the rows of a table, and rows as the bars of a chart.

import { isElement, parse, textOf, unescaped } from "./markup";
import type { Bar } from "./parts/chart";
import { entries, isMarkup, type Value } from "./values";

export type Row = Map<string, string>;

const NUMBER = /^-?\d+(\.\d+)?(E-?\d+)?$/;
const LABEL_AND_NUMBER = /^(.*?\S):?\s+(-?\d+(?:\.\d+)?)$/;

function cellsOf(value: Value): [string, string][] {
  if (value.type === "map(*)") return entries(value);
  if (value.parts) return value.parts.map((part, index) => [String(index + 1), part.text]);
  const element = isMarkup(value) ? parse(value.text).find(isElement) : undefined;
  if (!element) return [["value", value.text]];
  const attributes = element.attributes.filter(([name]) => !/^xmlns(:|$)/.test(name));
  const children = element.children.filter(isElement);
  const isMixed = element.children.some((child) => !isElement(child) && /^\s*[^<\s]/.test(child));
  return [
    ...attributes.map(([name, text]): [string, string] => [`@${name}`, unescaped(text)]),
    ...(isMixed ? [element] : children).map((own): [string, string] => [own.name, textOf(own).trim()]),
  ];
}

export function rowOf(value: Value): Row {
  const row: Row = new Map();
  for (const [name, text] of cellsOf(value)) row.set(name, row.has(name) ? `${row.get(name)}; ${text}` : text);
  return row;
}

function barOf(value: Value): Bar | undefined {
  const [, label, count] =
    (value.type === "xs:string" && value.text.length < 200 && LABEL_AND_NUMBER.exec(value.text)) || [];
  if (label) return { label, count: Number(count) };
  const cells = [...rowOf(value)];
  const numeric = cells.filter(([, text]) => NUMBER.test(text));
  const amount = numeric.find(([name]) => /^@?(count|n|total)$/.test(name)) ?? numeric.at(-1);
  const labels = cells.filter((cell) => cell !== amount).map(([, text]) => text);
  return amount && labels.length > 0 && labels.length <= 2
    ? { label: labels.join(" – "), count: Number(amount[1]) }
    : undefined;
}

/** There are none unless each item is a label with a number that is not negative. */
export function barsOf(values: Value[]): Bar[] | undefined {
  const bars = [];
  for (const value of values) {
    const bar = barOf(value);
    if (!bar || bar.count < 0) return undefined;
    bars.push(bar);
  }
  return bars.length ? bars : undefined;
}
