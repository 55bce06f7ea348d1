// Running a query, and putting its items back together: long ones come in pieces, maps and arrays in parts.

import { cutOff, stream } from "./api";
import type { Item, QueryRequest, QueryStats } from "./messages";

export interface Value {
  type: string;
  text: string;
  /** The members of an array or a sequence; of a map, keys and values in turn. */
  parts?: Value[];
}

export interface Batch {
  values: Value[];
  stats?: QueryStats;
}

const BRACKETS: Record<string, [string, string]> = {
  "map(*)": ["map{", "}"],
  "array(*)": ["[", "]"],
  sequence: ["(", ")"],
};

export function isNumeric(value: Value): boolean {
  return /^xs:(integer|decimal|double|float|long|int|short)$/.test(value.type);
}

export function isMarkup(value: Value): boolean {
  return value.type === "element()" || value.type === "document-node()";
}

function nestedText(value: Value): string {
  const isQuoted = value.type.startsWith("xs:") && !isNumeric(value) && value.type !== "xs:boolean";
  return isQuoted ? `"${value.text.replaceAll('"', '""')}"` : value.text;
}

function joined(type: string, parts: Value[]): Value {
  const [open, close] = BRACKETS[type] ?? ["", ""];
  const separator = (index: number): string => (index === 0 ? "" : type === "map(*)" && index % 2 ? ": " : ", ");
  return { type, parts, text: open + parts.map((part, index) => separator(index) + nestedText(part)).join("") + close };
}

class Assembler {
  private begun = "";
  private readonly open: { type: string; size: number; parts: Value[] }[] = [];

  /** Gives the value that the item completes, if any. */
  take({ type, text, continues }: Item): Value | undefined {
    this.begun += text;
    if (continues) return undefined;
    let value: Value | undefined = { type, text: this.begun };
    this.begun = "";
    if (type in BRACKETS) {
      this.open.push({ type, size: Number(text) * (type === "map(*)" ? 2 : 1), parts: [] });
      value = undefined;
    }
    for (let inner; (inner = this.open.at(-1));) {
      if (value) inner.parts.push(value);
      if (inner.parts.length < inner.size) return undefined;
      value = joined(inner.type, inner.parts);
      this.open.pop();
    }
    return value;
  }
}

export async function* batches(request: QueryRequest, signal?: AbortSignal): AsyncGenerator<Batch> {
  const assembler = new Assembler();
  const responses = stream<{ items: Item[]; stats?: QueryStats }>("Query", { ...request, unfold: true }, signal);
  for await (const { items, stats } of responses) {
    yield { values: items.flatMap((item) => assembler.take(item) ?? []), stats };
    if (stats) return;
  }
  throw cutOff();
}

/** For the console's own queries, whose results are small. */
export async function ask(request: QueryRequest, signal?: AbortSignal): Promise<Value[]> {
  const all: Value[][] = [];
  for await (const batch of batches(request, signal)) all.push(batch.values);
  return all.flat();
}

export function entries(map: Value): [string, string][] {
  return (map.parts ?? []).flatMap((key, index, parts) =>
    index % 2 ? [] : [[key.text, parts[index + 1]?.text ?? ""]],
  );
}

export function entry(map: Value, key: string): string | undefined {
  return entries(map).find(([own]) => own === key)?.[1];
}
