// A collection's tree of paths, and writing them in XQuery.

import { stream } from "./api";
import type { PathCount } from "./messages";

export interface Path extends PathCount {
  parent?: Path;
  children: Path[];
}

/** In preorder. */
export async function fetchPaths(collection: string, signal: AbortSignal): Promise<Path[]> {
  const [all, ancestors]: [Path[], Path[]] = [[], []];
  for await (const { paths } of stream<{ paths: PathCount[] }>("ListPaths", { collection }, signal)) {
    for (const count of paths) {
      ancestors.length = count.depth - 1;
      const path: Path = { ...count, parent: ancestors.at(-1), children: [] };
      path.parent?.children.push(path);
      ancestors.push(path);
      all.push(path);
    }
  }
  return all;
}

export function isLeaf(path: Path): boolean {
  return path.children.every((child) => child.attribute);
}

/** From just below `top`, or from the root. */
export function stepsOf(path: Path, top?: Path): Path[] {
  const steps = [];
  for (let step: Path | undefined = path; step && step !== top; step = step.parent) steps.push(step);
  return steps.reverse();
}

export function nameOf(path: Path): string {
  return (path.attribute ? "@" : "") + path.local_name;
}

/** For people: it leaves namespaces out. */
export function labelOf(path: Path, top?: Path): string {
  return (top ? "" : "/") + stepsOf(path, top).map(nameOf).join("/");
}

export function literal(text: string): string {
  return `"${text.replaceAll("&", "&amp;").replaceAll('"', '""').replaceAll("\r", "&#13;")}"`;
}

/**
 * A test that the text of the context node, or of one of `nodes`, equals an expression. `tk:values` counts texts, whereas a bare `=`
 * would compare what a conversion makes of them.
 */
export function textTest(expression: string, nodes?: string): string {
  return `${nodes ? `${nodes}/` : ""}string() = ${expression}`;
}

/** Gives namespaces their prefixes as paths are written, and then declares them. */
export class QueryWriter {
  private readonly prefixes = new Map<string, string>();

  private prefix(namespace: string): string {
    if (namespace === "") return "";
    if (namespace === "http://www.w3.org/XML/1998/namespace") return "xml:";
    if (!this.prefixes.has(namespace)) this.prefixes.set(namespace, `n${this.prefixes.size + 1}`);
    return `${this.prefixes.get(namespace)}:`;
  }

  path(path: Path, top?: Path): string {
    const step = (own: Path): string => (own.attribute ? "@" : "") + this.prefix(own.namespace) + own.local_name;
    return (top ? "" : "/") + stepsOf(path, top).map(step).join("/");
  }

  /** An expression that is false only if no node of `top` has several nodes of `path`. The path index decides it. */
  repeats(path: Path, top?: Path): string {
    const elements = stepsOf(path, top).filter((step) => step.parent && !step.attribute);
    return elements.map((step) => `exists(${this.path(step)}[2])`).join(" or ") || "false()";
  }

  query(body: string): string {
    const declarations = [...this.prefixes].map(([uri, prefix]) => `declare namespace ${prefix} = ${literal(uri)};\n`);
    return declarations.join("") + body;
  }
}
