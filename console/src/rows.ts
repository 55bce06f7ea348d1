// Items as the rows of a table.

import { type Content, type Element, isElement, parse, textOf, unescaped } from "./markup";
import { entries, isMarkup, type Value } from "./values";

export interface Field {
  /** All that it holds, for reading. */
  text: string;
  /** Its own text without attributes, unless it is made of other values. */
  scalar?: string;
}

/** For each column its fields, of which a repeated child makes several. */
export type Row = Map<string, Field[]>;

function plain(text: string): Field {
  return { text, scalar: text };
}

function attributesOf(element: Element): [string, string][] {
  const own = element.attributes.filter(([name]) => !/^xmlns(:|$)/.test(name));
  return own.map(([name, text]) => [`@${name}`, unescaped(text)]);
}

/** Whether it is text, perhaps with markup inside, rather than a record of other elements. */
function hasText(element: Element): boolean {
  return element.children.some((child) => !isElement(child) && /^\s*[^<\s]/.test(child));
}

/** The values of an element, each by its name: `@species: oak, size: (height: 13.4, diameter: 16)`. */
function outline(top: Element): string {
  const waiting: Content[] = [top];
  let written = "";
  // A stack, since a document may be deeper than calls can nest.
  for (let next; (next = waiting.pop()) !== undefined;) {
    if (!isElement(next)) {
      written += next;
      continue;
    }
    const attributes = attributesOf(next).map(([name, text]) => `${name}: ${text}`);
    if (hasText(next)) {
      written += textOf(next).trim() + (attributes.length ? ` (${attributes.join(", ")})` : "");
      continue;
    }
    const children = next.children.filter(isElement);
    const isNested = next !== top && attributes.length + children.length > 0;
    written += (isNested ? "(" : "") + attributes.join(", ");
    if (isNested) waiting.push(")");
    for (const [index, child] of [...children.entries()].reverse()) {
      waiting.push(child, `${index + attributes.length > 0 ? ", " : ""}${child.name}: `);
    }
  }
  return written;
}

function fieldOf(element: Element): Field {
  const isLeaf = hasText(element) && !element.children.some(isElement);
  return { text: outline(element), scalar: isLeaf ? textOf(element).trim() : undefined };
}

function fieldsOf(value: Value): [string, Field][] {
  if (value.type === "map(*)") return entries(value).map(([key, text]) => [key, plain(text)]);
  if (value.parts) return value.parts.map((part, index) => [String(index + 1), plain(part.text)]);
  const element = isMarkup(value) ? parse(value.text).find(isElement) : undefined;
  if (!element) return [["value", plain(value.text)]];
  const content = hasText(element) ? [{ ...element, attributes: [] }] : element.children.filter(isElement);
  return [
    ...attributesOf(element).map(([name, text]): [string, Field] => [name, plain(text)]),
    ...content.map((own): [string, Field] => [own.name, fieldOf(own)]),
  ];
}

export function rowOf(value: Value): Row {
  const row: Row = new Map();
  for (const [name, field] of fieldsOf(value)) {
    if (!row.has(name)) row.set(name, []);
    row.get(name)?.push(field);
  }
  return row;
}

export function columnsOf(rows: Row[]): string[] {
  return [...new Set(rows.flatMap((row) => [...row.keys()]))];
}
