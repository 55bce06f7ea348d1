// Completing functions, and the names and paths of the collection.

import type { Completion, CompletionContext, CompletionResult } from "@codemirror/autocomplete";
import { figure } from "./format";
import { type Path, stepsOf } from "./paths";

const WORD = /[\p{L}\p{N}_.:@*$-]*$/u;
/** A step with its predicates, and then a slash or the start of a predicate. */
const STEP_BEFORE = /([\p{L}\p{N}_.-]+)(?:\[[^[\]]*\])*[/[]$/u;
const MOST_WHOLE_PATHS = 500;

let functions: Completion[] = [];

async function knownFunctions(): Promise<Completion[]> {
  if (functions.length === 0) {
    const fetched = fetch("functions.json").then((response) => response.json());
    const listed: { name: string; signature: string }[] = await fetched.catch(() => []);
    functions = listed.map(({ name, signature }) => ({ label: name, detail: signature, apply: `${name}(` }));
  }
  return functions;
}

/** It needs no declaration of a prefix. */
function step(path: Path): string {
  return (path.attribute ? "@" : "") + (path.namespace ? "*:" : "") + path.local_name;
}

function options(paths: Path[], label: (path: Path) => string, boost: number): Completion[] {
  const counts = new Map<string, number>();
  for (const path of paths) counts.set(label(path), (counts.get(label(path)) ?? 0) + path.nodes);
  return [...counts].map(([label, nodes]) => ({ label, detail: figure(nodes), boost }));
}

export async function complete(context: CompletionContext, paths: Path[]): Promise<CompletionResult | null> {
  const typed = context.state.sliceDoc(Math.max(0, context.pos - 300), context.pos);
  const word = WORD.exec(typed)?.[0] ?? "";
  const before = typed.slice(0, typed.length - word.length);
  const isStep = before.endsWith("/");
  if (/^[$\d.]/.test(word) || (!word && !isStep && !context.explicit)) return null;
  const parent = STEP_BEFORE.exec(before)?.[1];
  const children = paths.filter((path) => parent && path.parent?.local_name === parent);
  let found = options(children.length ? children : paths, step, 1);
  if (/(^|[\s(,])\/$/.test(before)) {
    const shallow = paths.filter((path) => path.depth <= 6).slice(0, MOST_WHOLE_PATHS);
    found = options(shallow, (path) => stepsOf(path).map(step).join("/"), 1);
  }
  return { from: context.pos - word.length, options: isStep ? found : [...found, ...(await knownFunctions())] };
}
