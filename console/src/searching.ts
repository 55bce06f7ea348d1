// The queries behind the search box. What the user types reaches them only as variables.

import { isLeaf, literal, type Path, QueryWriter, stepsOf, textTest } from "./paths";
import { ask, entry, type Value } from "./values";

export const HITS_PER_PAGE = 10;
const SNIPPETS_PER_HIT = 2;
const SAMPLE = 400;
const MOST_FACETS = 5;
const VALUES_PER_FACET = 6;

export interface FacetValue {
  path: Path;
  label: string;
}

export interface Search {
  collection: string;
  scope: Path;
  text: string;
  /** A hit has all of these. */
  chosen: FacetValue[];
}

export interface Hit {
  uri: string;
  beginning: string;
  /** Each is texts in turn: plain, marked, plain, and so on. */
  snippets: string[][];
}

export interface Facet {
  path: Path;
  /** Each with the number of hits that have it, which is how many are left once it is chosen. */
  values: { label: string; count: number }[];
}

/** The kinds of record that can be searched, the likeliest first. */
export function scopesOf(paths: Path[]): Path[] {
  const records = paths.filter((path) => !path.attribute && path.depth <= 5 && (path.depth === 1 || !isLeaf(path)));
  const rank = (path: Path): number => (path.nodes > 1 ? path.depth : 9);
  return records.sort((one, other) => rank(one) - rank(other) || other.nodes - one.nodes).slice(0, 100);
}

/** The paths near the scope whose first values are short, and repeat. */
export async function facetPaths(collection: string, scope: Path, signal: AbortSignal): Promise<Path[]> {
  const near = [...scope.children, ...scope.children.flatMap((child) => child.children)];
  const common = near.filter((path) => isLeaf(path) && path.nodes * 4 > scope.nodes);
  const [candidates, writer] = [common.slice(0, 24), new QueryWriter()];
  const probe = (path: Path): string => `(
    let $texts := subsequence(${writer.path(path)}, 1, ${SAMPLE}) ! string()
    let $kinds := count(distinct-values($texts))
    return $kinds > 1 and $kinds <= 60 and $kinds * 2 <= count($texts) and max($texts ! string-length()) <= 50)`;
  const fits = await ask({ collection, text: writer.query(`(${candidates.map(probe).join(",")})`) }, signal);
  const fitting = candidates.filter((_, index) => fits[index]?.text === "true");
  return fitting.sort((one, other) => stepsOf(one).length - stepsOf(other).length).slice(0, MOST_FACETS);
}

/** Runs `tk:hits` with the entries of a map of options, and gives what `body` makes of its result. */
function answer(search: Search, options: string, body: string, signal: AbortSignal): Promise<Value[]> {
  const [writer, chosen] = [new QueryWriter(), search.chosen];
  const tests = chosen.map(({ path }, index) => `[${textTest(`$facet${index}`, writer.path(path, search.scope))}]`);
  const values = [["text", search.text], ...chosen.map(({ label }, index) => [`facet${index}`, label])];
  const declarations = values.map(([name]) => `declare variable $${name} as xs:string external;\n`);
  const hits = `tk:hits(${writer.path(search.scope)}${tests.join("")}, $text, map { ${options} })`;
  const text = writer.query(`${declarations.join("")}${hits} ! (${body})`);
  const variables = values.map(([name = "", text = ""]) => ({ name, values: [{ text }] }));
  return ask({ collection: search.collection, text, variables }, signal);
}

export async function hitsOf(search: Search, page: number, signal: AbortSignal): Promise<Hit[]> {
  const options = `"start": ${page * HITS_PER_PAGE + 1}, "limit": ${HITS_PER_PAGE}, "snippets": ${SNIPPETS_PER_HIT}`;
  const body = `
    for $hit in ?hits?*
    let $beginning := string-join(subsequence($hit?node//text()[normalize-space()], 1, 5) ! normalize-space(), " · ")
    return array {
      string(document-uri(root($hit?node))),
      substring($beginning, 1, 140),
      for $snippet in $hit?snippets?*
      return array {
        $snippet/mark ! (string(preceding-sibling::node()[1]/self::text()), string()),
        string($snippet/node()[last()]/self::text())
      }
    }`;
  return (await answer(search, options, body, signal)).map(({ parts: [uri, beginning, ...snippets] = [] }) => ({
    uri: uri?.text ?? "",
    beginning: beginning?.text ?? "",
    snippets: snippets.map((snippet) => (snippet.parts ?? []).map((part) => part.text)),
  }));
}

export async function countsOf(
  search: Search,
  paths: Path[],
  signal: AbortSignal,
): Promise<{ total: number; facets: Facet[] }> {
  const step = (own: Path): string => `${own.attribute ? "@" : ""}Q{${own.namespace}}${own.local_name}`;
  const facets = paths.map((path, index) => `${index}: ${literal(stepsOf(path, search.scope).map(step).join("/"))}`);
  const options = `"limit": 0, "facet-limit": ${VALUES_PER_FACET}, "facets": map { ${facets.join(", ")} }`;
  const body = `?total, ?facets?(0 to ${paths.length - 1})`;
  const [count, ...lists] = await answer(search, options, body, signal);
  const total = Number(count?.text);
  const facetOf = (path: Path, index: number): Facet => {
    // The chosen values stay in the list whatever ties with them, so that they can be given up.
    const chosen = search.chosen.filter((own) => own.path === path).map(({ label }) => ({ label, count: total }));
    const others = (lists[index]?.parts ?? [])
      .map((map) => ({ label: entry(map, "value") ?? "", count: Number(entry(map, "count")) }))
      .filter(({ label }) => chosen.every((own) => own.label !== label));
    return { path, values: [...chosen, ...others] };
  };
  return { total, facets: paths.map(facetOf) };
}
