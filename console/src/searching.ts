// The queries behind the search box. What the user types reaches them only as variables.

import { isLeaf, type Path, QueryWriter, stepsOf, textTest } from "./paths";
import { ask, entry, type Value } from "./values";

export const HITS_PER_PAGE = 10;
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

export interface FacetPath {
  path: Path;
  /** Whether a hit may have several of its nodes. */
  isRepeated: boolean;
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
export async function facetPaths(collection: string, scope: Path, signal: AbortSignal): Promise<FacetPath[]> {
  const near = [...scope.children, ...scope.children.flatMap((child) => child.children)];
  const common = near.filter((path) => isLeaf(path) && path.nodes * 4 > scope.nodes);
  const [candidates, writer] = [common.slice(0, 24), new QueryWriter()];
  const probe = (path: Path): string => `(
    let $texts := subsequence(${writer.path(path)}, 1, ${SAMPLE}) ! string()
    let $kinds := count(distinct-values($texts))
    return $kinds > 1 and $kinds <= 60 and $kinds * 2 <= count($texts) and max($texts ! string-length()) <= 50)`;
  const fits = await ask({ collection, text: writer.query(`(${candidates.map(probe).join(",")})`) }, signal);
  const fitting = candidates.filter((_, index) => fits[index]?.text === "true");
  const nearest = fitting.sort((one, other) => stepsOf(one).length - stepsOf(other).length).slice(0, MOST_FACETS);
  const tests = nearest.map((path) => writer.repeats(path, scope));
  const repeats = await ask({ collection, text: writer.query(`(${tests.join(",")})`) }, signal);
  return nearest.map((path, index) => ({ path, isRepeated: repeats[index]?.text === "true" }));
}

function answer(
  search: Search,
  signal: AbortSignal,
  body: (scope: string, writer: QueryWriter) => string,
): Promise<Value[]> {
  const [writer, chosen] = [new QueryWriter(), search.chosen];
  const tests = chosen.map(({ path }, index) => `[${textTest(`$facet${index}`, writer.path(path, search.scope))}]`);
  const values = [["text", search.text], ...chosen.map(({ label }, index) => [`facet${index}`, label])];
  const declarations = values.map(([name]) => `declare variable $${name} as xs:string external;\n`);
  const text = writer.query(declarations.join("") + body(writer.path(search.scope) + tests.join(""), writer));
  const variables = values.map(([name = "", text = ""]) => ({ name, values: [{ text }] }));
  return ask({ collection: search.collection, text, variables }, signal);
}

export async function hitsOf(search: Search, page: number, signal: AbortSignal): Promise<Hit[]> {
  const mark = "Q{urn:tamarack:console}mark";
  const body = (scope: string): string => `
    for $hit in subsequence(tk:search(${scope}, $text), ${page * HITS_PER_PAGE + 1}, ${HITS_PER_PAGE})
    let $marked := tk:highlight($hit, $text, QName("urn:tamarack:console", "mark"))
    let $beginning := string-join(subsequence($hit//text()[normalize-space()], 1, 5) ! normalize-space(), " · ")
    return array {
      string(document-uri(root($hit))),
      substring($beginning, 1, 140),
      for $holder in subsequence($marked//${mark}/.., 1, 2)
      return array {
        for tumbling window $run in $holder/node()[self::* or self::text()]
          start $own previous $before when empty($before) or ($own, $before)/self::${mark}
        count $number
        where $number <= 9
        let $words := string-join($run)
        return (
          if ($own/self::${mark} and (empty($before) or $before/self::${mark})) then "" else (),
          if (string-length($words) <= 130) then $words
          else (if ($before) then substring($words, 1, 60) else "") || " … "
            || (if ($run[last()]/following-sibling::${mark}) then substring($words, string-length($words) - 60) else ""))
      }
    }`;
  return (await answer(search, signal, body)).map(({ parts: [uri, beginning, ...snippets] = [] }) => ({
    uri: uri?.text ?? "",
    beginning: beginning?.text ?? "",
    snippets: snippets.map((snippet) => (snippet.parts ?? []).map((part) => part.text)),
  }));
}

export async function countsOf(
  search: Search,
  paths: FacetPath[],
  signal: AbortSignal,
): Promise<{ total: number; facets: Facet[] }> {
  const [count, ...lists] = await answer(search, signal, (scope, writer) => {
    const hits = `${scope}[tk:matches(., $text)]`;
    const facet = ({ path, isRepeated }: FacetPath): string => {
      const steps = writer.path(path, search.scope);
      // The shards tally nodes themselves, which is quicker, but a hit must count once for a value that it repeats.
      const items = isRepeated
        ? `for $hit in ${hits} return distinct-values($hit/${steps}/string())`
        : `${hits}/${steps}`;
      return `array { tk:values(${items}, map { "order": "frequency", "limit": ${VALUES_PER_FACET} }) }`;
    };
    return [`count(${hits})`, ...paths.map(facet)].join(",\n");
  });
  const total = Number(count?.text);
  const facetOf = ({ path }: FacetPath, index: number): Facet => {
    // The chosen values stay in the list whatever ties with them, so that they can be given up.
    const chosen = search.chosen.filter((own) => own.path === path).map(({ label }) => ({ label, count: total }));
    const others = (lists[index]?.parts ?? [])
      .map((map) => ({ label: entry(map, "value") ?? "", count: Number(entry(map, "count")) }))
      .filter(({ label }) => chosen.every((own) => own.label !== label));
    return { path, values: [...chosen, ...others] };
  };
  return { total, facets: paths.map(facetOf) };
}
